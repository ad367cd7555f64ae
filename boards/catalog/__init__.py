"""One file a board. Each defines `BOARD`, and is found by being here."""

import importlib
import pkgutil

from tauscope.boards.board import Board

_FOUND: list[Board] = [
    importlib.import_module(f"{__name__}.{module.name}").BOARD
    for module in pkgutil.iter_modules(__path__)
]
_FOUND.sort(key=lambda board: (board.multipliers, board.luts, board.oscillator))
BOARDS = {board.name: board for board in _FOUND}
