"""The pipeline's step from a block to its paths: the background, the pulse, and the motion."""

from dataclasses import replace

from tauscope.host.background import background_for
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.core.profile import Profile
from tauscope.model.core.sums import Sums
from tauscope.model.designs import response_of
from tauscope.model.estimator import Estimate, Estimator
from tauscope.model.sync.shape import suits
from tauscope.model.tracking.focusing import Focusing
from tauscope.model.tracking.speeds import Speeds
from tauscope.model.window.design import WindowDesign


class Fitting:
    def __init__(self, source: Source) -> None:
        self._plain = self._design = source.design
        self._background = background_for(source)
        self.response, self._estimator = response_of(source.design), Estimator(source.design)
        self._focusing: Focusing | None = None
        # Separate shots share no clock, so what moves between them has no speed.
        has_speeds = source.has_clock or source.design.setup.motion
        self.speeds = Speeds(self.response) if has_speeds else None

    def prepared(self, block: SourceBlock) -> SourceBlock:
        """Less its background. From here on, its first path's shape may stand in for the pulse."""
        if self._background:
            sums, notices = self._background.taken_from(block.sums)
            block = replace(block, sums=sums, notices=[*block.notices, *notices], trace=None)
        plain, design, lock = self._plain, self._design, block.lock
        if not (lock and isinstance(plain, WindowDesign) and isinstance(design, WindowDesign)):
            return block
        if plain.setup.thickness:  # a thin wall's ringing would pass for the first path's shape
            return block
        gains, is_in_use = None, design.colouring is not None
        if (shape := lock.shape) and suits(plain, shape, block.sums.mean, is_in_use):
            gains, lock = shape.gains, replace(lock, origin=shape.delay, origin_std=shape.deviation)
            notices = [each for each in block.notices if each.code != "first-path-unlike"]
            block = replace(block, lock=lock, notices=notices)
        if gains != design.colouring:
            self._design = replace(plain, colouring=gains) if gains else plain
            self.response, self._estimator = response_of(self._design), Estimator(self._design)
            self._focusing = None
        return block

    def steady(self, sums: Sums, profile: Profile | None = None) -> Estimate:
        """The paths in a block's sums, as if nothing moved."""
        return self._estimator.estimate(sums, profile, faintest=self._faintest)

    @property
    def _faintest(self) -> float:
        return self._background.residue if self._background else 0.0

    def fit(
        self, sums: Sums, profile: Profile, periods: int, time: float
    ) -> tuple[Estimate, Profile]:
        """With [motion], the profile becomes that of the paths as if they stood still."""
        focusing = None
        if sums.shots and periods > 1:
            focusing = self._focusing = self._focusing or Focusing(self._design)
        if (
            focusing
            and self._design.setup.motion
            and (found := focusing.estimate(sums, periods, self._faintest))
        ):
            return found[0], self.response.profile(found[1])
        estimate = self._sharpened(self.steady(sums, profile), profile, time)
        if focusing and (missed := focusing.missed(sums, profile, estimate)):
            estimate = replace(estimate, notices=[*missed, *estimate.notices])
        return estimate, profile

    def _sharpened(self, estimate: Estimate, profile: Profile, time: float) -> Estimate:
        bands = profile.sums
        if not (self.speeds and estimate.unexplained) or self.response.needs_scatter:
            return estimate
        if (mean := self.speeds.sharpened(bands.mean, estimate, time)) is None:
            return estimate
        sharp = self.steady(bands.about(mean))
        return sharp if sharp.paths and sharp.unexplained < estimate.unexplained else estimate
