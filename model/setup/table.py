"""What all tables of a setup file have in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Table(BaseModel):
    """Unknown keys, wrong types and NaN are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def _beside_setup(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    # A setup written on Windows separates folders with backslashes.
    return folder / str(path).replace("\\", "/")


def _physical(value: float) -> float:
    if value and not 1e-30 <= abs(value) <= 1e30:
        raise ValueError(f"{value:g} is beyond any physical size; check its exponent")
    return value


Number = Annotated[float, AfterValidator(_physical)]
Positive = Annotated[float, Field(gt=0), AfterValidator(_physical)]
SetupPath = Annotated[Path, Field(strict=False), AfterValidator(_beside_setup)]
