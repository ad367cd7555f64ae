"""[bank]: the correction bank's size and word widths."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Table

MAX_BANDS = 256
MAX_TAPS = 129
MAX_HARMONIC = 1 << 18


class BankTable(Table):
    method: Literal["fit", "truncated"] = "fit"
    structure: Literal["full", "diagonal", "polyphase"] | None = None
    bands: Annotated[int, Field(ge=2, le=MAX_BANDS)] | None = None
    first_band: Annotated[int, Field(ge=-MAX_HARMONIC, le=MAX_HARMONIC)] | None = None
    taps: Annotated[int, Field(ge=1, le=MAX_TAPS)] | None = None
    tap_bits: Annotated[int, Field(ge=4, le=18)] = 16
    output_bits: Annotated[int, Field(ge=4, le=18)] = 16

    @model_validator(mode="after")
    def _a_first_band_needs_a_count(self) -> Self:
        if self.first_band is not None and self.bands is None:
            raise ValueError("`first_band` needs `bands` beside it; add the number of bands")
        return self
