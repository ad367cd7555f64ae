"""The two kinds of core. They have the same ports, so whatever holds one can hold the other."""

from tauscope.hdl.core.folding import Folding
from tauscope.hdl.core.top import Core
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.window.top import WindowCore

AnyCore = Core | WindowCore


def make_core(folding: Folding | WindowFolding) -> AnyCore:
    if isinstance(folding, WindowFolding):
        return WindowCore(folding)
    return Core(folding.shape, folding)
