"""What the pipeline says of one block. docs/commands.md explains each key."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tauscope.host.sources.source import SourceBlock
from tauscope.model.core.profile import Profile
from tauscope.model.estimator.tail import Tail
from tauscope.model.notices import Notice, notice_keys, warnings_of
from tauscope.model.thickness import Reading


# Frozen classes take three times as long to make, and a gauge makes thousands a second.
@dataclass(unsafe_hash=True, kw_only=True)
class PathResult:
    """One path. A key that its JSON leaves out is None."""

    delay: float
    delay_std: float
    power: float
    track: int
    unwrapped_delay: float
    phase: float | None = None
    return_loss: float | None = None
    distance: float | None = None
    distance_std: float | None = None
    doppler: float | None = None
    velocity: float | None = None


@dataclass(frozen=True, eq=False)
class Basis:
    """What a result was made from, for outputs that draw it. Delays count from `origin`."""

    block: SourceBlock
    origin: float
    profile: Profile
    wall: Reading | None = None
    tail: Tail | None = None


@dataclass(kw_only=True)
class Result:
    """One block. A key that its JSON leaves out is None."""

    paths: list[PathResult]
    notices: list[Notice]
    block: int
    time: float
    periods: int
    unexplained: float
    first_arrival: float | None = None
    first_arrival_std: float | None = None
    delay_spread: float | None = None
    thickness: float | None = None
    thickness_std: float | None = None
    thickness_mode: int | None = None
    thinnest: float | None = None
    alarm: Literal["low", "high"] | None = None
    drift_ppm: float | None = None
    drift_ppm_std: float | None = None
    place: list[int] | None = None
    truth: list[float] | None = None
    bit_exact: bool | None = None
    sequence: int | None = None
    dropped: int | None = None
    overruns: int | None = None
    slips: int | None = None
    faults: int | None = None
    basis: Basis = field(repr=False, compare=False)

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.notices)

    @property
    def status(self) -> Literal["good", "doubtful", "lost"]:
        """Of the reading: the thickness if the setup asks for one, else the paths."""
        if not (self.thickness if self.basis.wall else self.paths):
            return "lost"
        return "doubtful" if self.warnings else "good"

    @property
    def main_path(self) -> PathResult | None:
        """The strongest but the one that delays count from."""
        paths = [path for path in self.paths if path.delay or path.delay_std]
        return max(paths, key=lambda path: path.power, default=None)

    def json_keys(self) -> dict[str, Any]:
        keys = _present(self) | {"paths": [_present(path) for path in self.paths]}
        del keys["basis"]
        keys |= {"status": self.status, **notice_keys(self.notices)}
        if self.basis.wall:  # asked for, so null where the echoes do not fix it
            keys |= self.basis.wall.keys
        return keys


def _present(record: Result | PathResult) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if value is not None}
