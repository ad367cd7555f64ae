"""[sweep]: docs/sweeps.md explains each key."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Number, Table

LIGHT_SPEED = 299_792_458.0
_KEYS_OF_A_SWEEP = {"format", "paths", "speed", "round_trip", "sweep", "timing", "background"}


class SweepTable(Table):
    variable: str | None = None
    band: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    velocity_factor: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _the_band_rises(self) -> Self:
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("`band` is [from, to] in Hz; give the lower frequency first")
        return self


def with_stand_ins(keys: dict[str, Any], known: set[str]) -> dict[str, Any]:
    """A sweep is as if an impulse had been sent and sampled ideally. Raises ValueError."""
    timing = keys["timing"] if isinstance(keys.get("timing"), dict) else {}
    unused = [key for key in keys if key in known - _KEYS_OF_A_SWEEP]
    if unused := unused + [f"timing.{key}" for key in timing if key != "window"]:
        raise ValueError(f"{unused[0]}: a setup with [sweep] has no use for it; remove one of them")
    return keys | {"pulse": {"shape": "dirac"}, "sampler": {"channels": 1, "samples": "complex"}}
