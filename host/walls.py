"""The pipeline's step for a setup with [thickness]."""

from collections.abc import Callable
from dataclasses import replace

from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.core.profile import Profile
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimate
from tauscope.model.thickness import Gauge, Reading
from tauscope.model.thickness.gauge import beside_a_wall


class Walls:
    def __init__(self, source: Source) -> None:
        self._gauge = Gauge(response_of(source.design))

    def read(
        self, block: SourceBlock, profile: Profile, fit: Callable[[], Estimate]
    ) -> tuple[Estimate, Reading]:
        """The block's paths with all that there is to say of it, and its wall."""
        estimate, wall = fit(), self._gauge.measure(profile)
        return replace(estimate, notices=beside_a_wall(estimate.notices) + wall.notices), wall
