"""[adc]: docs/adcs.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Table

PARALLEL_MODULES = ("ad9226", "ad9238", "parallel")


class AdcTable(Table):
    """[adc]: the converter module and how it is wired."""

    module: Literal["ad9226", "ad9238", "parallel", "pmod-ad1", "ad7606", "replay"]
    number_format: Literal["offset-binary", "twos-complement"] = "offset-binary"
    bit_order: Literal["normal", "reversed"] = "normal"
    latency: Annotated[int, Field(ge=0, le=64)] | None = None
    data_delay: Annotated[float, Field(ge=0, le=100e-9)] = 10e-9
    clock: Literal["internal", "external"] = "internal"

    @model_validator(mode="after")
    def _keys_suit_the_module(self) -> Self:
        given = sorted(self.model_fields_set - {"module"})
        if given and self.module not in PARALLEL_MODULES:
            raise ValueError(f"`{given[0]}` is for parallel ADCs, not {self.module}; remove it")
        if self.module == "parallel" and self.latency is None:
            raise ValueError(
                "a parallel ADC needs `latency`; add the pipeline delay, in clocks, "
                "from its data sheet"
            )
        return self
