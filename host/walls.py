"""The pipeline's step for a setup with [thickness]."""

from collections.abc import Callable
from dataclasses import replace

from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.checks.shots import at_the_rails
from tauscope.model.core.profile import Profile
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimate
from tauscope.model.estimator.arrival import arrival_of
from tauscope.model.thickness import Gauge, Reading


class Walls:
    def __init__(self, source: Source) -> None:
        self._response = response_of(source.design)
        self._gauge, self._fits_paths = Gauge(self._response), bool(source.design.setup.paths)

    def read(
        self, block: SourceBlock, profile: Profile, fit: Callable[[], Estimate]
    ) -> tuple[Estimate, Reading]:
        """The block's paths with all that there is to say of it, and its wall.

        The paths are the gauge's own echoes, unless the setup asks for so many.
        """
        wall, sums = self._gauge.measure(profile, block.trace), block.sums
        if self._fits_paths:
            estimate = fit()
            # Doubts about that fit leave the thickness be.
            notes = [
                each if each.code == "paths-missing" else each.as_note()
                for each in estimate.notices
            ]
            return replace(estimate, notices=wall.notices + notes), wall
        notices = wall.notices + [
            each.as_note() if each.code == "clipped" else each
            for each in at_the_rails(self._response, sums)
        ]
        arrival = arrival_of(wall.paths, self._response.resolution)
        return Estimate(wall.paths, notices, wall.unexplained, arrival), wall
