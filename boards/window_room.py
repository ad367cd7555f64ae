"""What a doubled clock and the link's packer leave of a chip for a window's core."""

from dataclasses import replace

from tauscope.boards.board import Board
from tauscope.hdl.core.folding import Budget, ram_blocks
from tauscope.hdl.window.folding import packer_rams
from tauscope.model.instrument.sampling import crossing_depth
from tauscope.model.window.fixed_point import parts
from tauscope.model.window.shape import WindowShape

# An iCE40's cells, from builds of the steel gauge. Fuller than this share, placing can fail.
_CELLS = {"instrument": 2780, "lane": 300, "transmitter": 400, "doubled": 350, "packer": 490}
_PLACEABLE = 0.85


def window_budget(
    budget: Budget,
    shape: WindowShape,
    board: Board,
    *,
    transmitter: bool,
    doubled: bool,
    packer: bool,
) -> Budget:
    rams = packer * packer_rams(board.ram_bits)
    if doubled:
        width = parts(shape) * shape.sample_bits
        rams += ram_blocks(width, crossing_depth(shape.samples), board.ram_bits)
    multipliers = budget.multipliers
    if board.family == "ice40":
        built = {"instrument": 1, "transmitter": transmitter, "doubled": doubled, "packer": packer}
        free = _PLACEABLE * board.luts - sum(_CELLS[name] * count for name, count in built.items())
        multipliers = min(multipliers, 2 * int(free / _CELLS["lane"]))
    return replace(budget, rams=budget.rams - rams, multipliers=multipliers)
