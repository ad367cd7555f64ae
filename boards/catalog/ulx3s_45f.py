"""Radiona ULX3S, LFE5U-45F."""

from dataclasses import replace

from tauscope.boards.board import ECP5
from tauscope.boards.catalog import ulx3s_25f

BOARD = replace(
    ulx3s_25f.BOARD,
    name="ulx3s-45f",
    platform="ulx3s:ULX3S_45F_Platform",
    chip=ECP5,
    multipliers=72,
    rams=108,
    luts=43848,
)
