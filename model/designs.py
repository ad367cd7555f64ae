"""The one place that chooses between the front ends: a bank with taps, a window, or a sweep."""

from functools import lru_cache

from tauscope.model.bank.design import Design, design_bank
from tauscope.model.bank.response import BankResponse
from tauscope.model.core.response import Response
from tauscope.model.front_end import FrontEnd
from tauscope.model.sweep.design import SweepDesign
from tauscope.model.sweep.response import SweepResponse
from tauscope.model.window.design import WindowDesign, design_window
from tauscope.model.window.response import WindowResponse

AnyDesign = Design | WindowDesign  # for samples, which a board can take too
SourceDesign = AnyDesign | SweepDesign


def design_for(front_end: FrontEnd) -> AnyDesign:
    return design_window(front_end) if front_end.setup.is_windowed else design_bank(front_end)


@lru_cache(maxsize=4)
def response_of(design: SourceDesign) -> Response:
    if isinstance(design, SweepDesign):
        return SweepResponse(design)
    return WindowResponse(design) if isinstance(design, WindowDesign) else BankResponse(design)


def history_of(design: AnyDesign) -> int:
    """The response's `history`, without the time that it takes to make one."""
    return 0 if isinstance(design, WindowDesign) else design.bank.shape.taps - 1
