"""What a block's fit takes from the blocks before it: the background, the pulse, and the motion."""

from dataclasses import replace
from typing import NamedTuple

from tauscope.host.background import background_for
from tauscope.host.fitter import Fit, Fitter, Job
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.core.profile import Profile
from tauscope.model.core.sums import Sums
from tauscope.model.estimator import Estimate
from tauscope.model.sync.shape import suits
from tauscope.model.tracking.speeds import Speeds
from tauscope.model.window.design import WindowDesign


class Prepared(NamedTuple):
    """The `block` has the sums as they were heard."""

    block: SourceBlock
    fitter: Fitter
    job: Job


class Fitting:
    """Blocks may be `prepared` well ahead of being `finished`, but both go in order."""

    def __init__(self, source: Source) -> None:
        self._design, self._background = source.design, background_for(source)
        self._fitter = Fitter(source.design)
        # Separate shots share no clock, so what moves between them has no speed.
        has_speeds = source.has_clock or source.design.setup.motion
        self.speeds = Speeds(self._fitter.response) if has_speeds else None

    def prepared(self, block: SourceBlock) -> Prepared:
        sums, faintest = block.sums, 0.0
        if self._background:
            sums, notices = self._background.taken_from(sums)
            block = replace(block, notices=[*block.notices, *notices], trace=None)
            faintest = self._background.residue
        if block.lock:
            block = self._with_its_shape(block, sums)
        profile = self._fitter.response.profile(sums)
        job = Job(sums, block.sums.periods, profile, faintest, block.trace)
        return Prepared(block, self._fitter, job)

    def _with_its_shape(self, block: SourceBlock, sums: Sums) -> SourceBlock:
        """From here on, its first path's shape may stand in for the pulse."""
        design, lock, gains, in_use = self._design, block.lock, None, self._fitter.colouring
        # A thin wall's ringing would pass for the first path's shape.
        if not (lock and isinstance(design, WindowDesign)) or design.setup.thickness:
            return block
        if (shape := lock.shape) and suits(design, shape, sums.mean, in_use is not None):
            gains, lock = shape.gains, replace(lock, origin=shape.delay, origin_std=shape.deviation)
            notices = [each for each in block.notices if each.code != "first-path-unlike"]
            block = replace(block, lock=lock, notices=notices)
        if gains != in_use:
            self._fitter = Fitter(design, gains)
        return block

    def steady(self, sums: Sums) -> Estimate:
        """The paths in any sums of the source, as if nothing moved."""
        return self._fitter.estimator.estimate(sums)

    def finished(self, prepared: Prepared, fit: Fit, time: float) -> tuple[Estimate, Profile]:
        """With [motion], the profile becomes that of the paths as if they stood still."""
        _, fitter, job = prepared
        if fit.focused or fit.wall:
            return fit.estimate, fitter.response.profile(
                fit.focused
            ) if fit.focused else job.profile
        estimate = self._sharpened(fitter, job, fit.estimate, time)
        if job.sums.shots and job.periods > 1:
            missed = fitter.focusing.missed(job.sums, job.profile, estimate)
            estimate = replace(estimate, notices=[*missed, *estimate.notices])
        return estimate, job.profile

    def _sharpened(self, fitter: Fitter, job: Job, estimate: Estimate, time: float) -> Estimate:
        bands = job.profile.sums
        if not (self.speeds and estimate.unexplained) or fitter.response.needs_scatter:
            return estimate
        if (mean := self.speeds.sharpened(bands.mean, estimate, time)) is None:
            return estimate
        sharp = fitter.estimator.estimate(bands.about(mean), faintest=job.faintest)
        return sharp if sharp.paths and sharp.unexplained < estimate.unexplained else estimate
