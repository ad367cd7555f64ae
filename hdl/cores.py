"""The two kinds of core. They have the same ports, so whatever holds one can hold the other."""

from tauscope.hdl.core.top import Core
from tauscope.hdl.window.folding import WindowFolding
from tauscope.hdl.window.top import WindowCore
from tauscope.hdl.workload import AnyFolding

AnyCore = Core | WindowCore


def make_core(folding: AnyFolding) -> AnyCore:
    if isinstance(folding, WindowFolding):
        return WindowCore(folding)
    return Core(folding.shape, folding)
