"""LambdaConcept ECPIX-5, LFE5UM5G-85F."""

from dataclasses import replace

from tauscope.boards.catalog import ecpix5_45f

BOARD = replace(
    ecpix5_45f.BOARD,
    name="ecpix5-85f",
    platform="ecpix5:ECPIX585Platform",
    multipliers=156,
    rams=208,
    luts=83640,
)
