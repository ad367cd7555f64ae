"""Radiona ULX3S, LFE5U-12F, within its data sheet's sizes. nextpnr shows those of the 25F."""

from dataclasses import replace

from tauscope.boards.catalog import ulx3s_25f

BOARD = replace(
    ulx3s_25f.BOARD, name="ulx3s-12f", platform="ulx3s:ULX3S_12F_Platform", rams=32, luts=12144
)
