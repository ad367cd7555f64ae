"""The costly step from blocks to their paths and walls. It keeps nothing of a block, so it can
take a batch of them, and run in any process."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from tauscope.model.checks.shots import at_the_rails
from tauscope.model.core.profile import Profile
from tauscope.model.core.sums import Sums
from tauscope.model.designs import SourceDesign, response_of
from tauscope.model.estimator import Estimate, Estimator
from tauscope.model.estimator.arrival import arrival_of
from tauscope.model.thickness import Gauge, Reading, Samples
from tauscope.model.tracking.focusing import Focusing
from tauscope.model.window.design import WindowDesign

Colouring = tuple[complex, ...] | None


class Job(NamedTuple):
    """The `sums` of a block of so many `periods`, less any background, and their `profile`. No path
    is shown below the power `faintest`."""

    sums: Sums
    periods: int
    profile: Profile
    faintest: float
    samples: Samples | None


class Fit(NamedTuple):
    """With [motion], `focused` has the sums as if the paths stood still."""

    estimate: Estimate
    wall: Reading | None = None
    focused: Sums | None = None


class Fitter:
    """For a design, or for a window's design with that `colouring`."""

    def __init__(self, design: SourceDesign, colouring: Colouring = None) -> None:
        if colouring and isinstance(design, WindowDesign):
            design = replace(design, colouring=colouring)
        self.colouring = colouring
        self.design, self.response = design, response_of(design)
        self._gauge = Gauge(self.response) if design.setup.thickness else None

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.design)

    @cached_property
    def focusing(self) -> Focusing:
        return Focusing(self.design)

    def fits(self, jobs: Sequence[Job]) -> Iterable[Fit]:
        if not self._gauge:
            return map(self._of_paths, jobs)
        walls = self._gauge.measure([job.profile for job in jobs], [job.samples for job in jobs])
        return map(self._of_wall, jobs, walls)

    def _of_paths(self, job: Job) -> Fit:
        may_move = self.design.setup.motion and job.sums.shots and job.periods > 1
        if may_move and (found := self.focusing.estimate(job.sums, job.periods, job.faintest)):
            return Fit(found[0], focused=found[1])
        return Fit(self._steady(job))

    def _steady(self, job: Job) -> Estimate:
        return self.estimator.estimate(job.sums, job.profile, faintest=job.faintest)

    def _of_wall(self, job: Job, wall: Reading) -> Fit:
        """The paths are the gauge's own echoes, unless the setup asks for so many."""
        if self.design.setup.paths:
            estimate = self._steady(job)
            # Doubts about that fit leave the thickness be.
            notes = [
                each if each.code == "paths-missing" else each.as_note()
                for each in estimate.notices
            ]
            return Fit(replace(estimate, notices=wall.notices + notes), wall)
        notices = wall.notices + [
            each.as_note() if each.code == "clipped" else each
            for each in at_the_rails(self.response, job.sums)
        ]
        arrival = arrival_of(wall.paths, self.response.resolution)
        return Fit(Estimate(wall.paths, notices, wall.unexplained, arrival), wall)
