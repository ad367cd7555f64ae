"""[pulse] and [filter]: what is sent, and what it passes before the ADC."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tauscope.model.setup.table import Number, Positive, SetupPath, Table

_PULSE_KEYS: dict[str | None, tuple[set[str], set[str]]] = {
    # shape: (required, optional)
    None: ({"file"}, {"variable", "sample_rate"}),
    "dirac": (set(), set()),
    "gaussian": ({"width"}, {"carrier"}),
    "rectangular": ({"width"}, {"carrier"}),
    "raised-cosine": ({"bandwidth"}, {"rolloff", "carrier"}),
    "chirp": ({"width", "bandwidth"}, {"carrier"}),
}
_FILTER_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "ideal": (set(), {"cutoff"}),
    "butterworth": ({"order", "cutoff"}, set()),
    "bessel": ({"order", "cutoff"}, set()),
    "chebyshev": ({"order", "cutoff"}, {"ripple"}),
    "measured": ({"file"}, set()),
}


def _check_keys(given: set[str], keys: tuple[set[str], set[str]], what: str) -> None:
    required, optional = keys
    if missing := sorted(required - given):
        raise ValueError(f"{what} needs `{missing[0]}`; add it")
    if unused := sorted(given - required - optional):
        raise ValueError(f"{what} does not use `{unused[0]}`; remove it")


class PulseTable(Table):
    shape: Literal["dirac", "gaussian", "rectangular", "raised-cosine", "chirp"] | None = None
    width: Positive | None = None
    bandwidth: Positive | None = None
    rolloff: Annotated[float, Field(ge=0.05, le=1)] = 0.35
    carrier: Number = 0.0
    file: SetupPath | None = None
    variable: str | None = None
    sample_rate: Positive | None = None
    error: Annotated[float, Field(ge=-120, le=-6)] | None = None  # dB of an echo's energy

    @model_validator(mode="after")
    def _keys_suit_the_shape(self) -> Self:
        if (self.shape is None) == (self.file is None):
            raise ValueError('give one of `file = "pulse.csv"` and `shape = "gaussian"`')
        what = f"a {self.shape} pulse" if self.shape else "a pulse from a file"
        _check_keys(self.model_fields_set - {"shape", "error"}, _PULSE_KEYS[self.shape], what)
        return self


class FilterTable(Table):
    kind: Literal["ideal", "butterworth", "bessel", "chebyshev", "measured"]
    order: Annotated[int, Field(ge=1, le=16)] | None = None
    cutoff: Positive | None = None
    ripple: Annotated[float, Field(ge=0.001, le=6)] = 0.5
    file: SetupPath | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        given = self.model_fields_set - {"kind"}
        _check_keys(given, _FILTER_KEYS[self.kind], f"the {self.kind} filter")
        return self
