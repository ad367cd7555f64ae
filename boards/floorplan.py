"""Fixed places for the multipliers and RAMs of a long accumulator on the ECP5 85F.

Each lane joins its multipliers to its RAMs by some 300 wires. nextpnr leaves them far apart, and
then cannot route the chip in any useful time. Here the lanes lie side by side, in a line that winds
through the three bands where a row of RAMs is next to a row of multipliers.
"""

import json
import re
from collections import defaultdict
from math import ceil
from pathlib import Path

_DEVICES = ("LFE5U-85F", "LFE5UM-85F", "LFE5UM5G-85F")
_LEAST_LANES = 12  # fewer are placed well without help

_BANDS = (10, 34, 58)  # the rows of multipliers
_GROUPS = (*range(4, 59, 9), *range(69, 115, 9))  # the first column of every four cells
# For each kind of cell: its row within a band, and the column and name of each one in a group.
_SITES = {
    "MULT18X18D": (0, [(x, f"MULT18_{x}") for x in (0, 1, 4, 5)]),
    "DP16KD": (12, [(2 * index, f"EBR{index}") for index in range(4)]),
}
_BAND_SITES = 4 * len(_GROUPS)
_LANE_CELL = re.compile(r"(?:\.way(\d+))?\.lane(\d+)_(?:product|sums)")


def pin_lanes(netlist: Path, device: str) -> None:
    """Writes the places into Yosys's JSON, if this design and chip need them."""
    if device not in _DEVICES:
        return
    design = json.loads(netlist.read_text())
    cells = design["modules"]["top"]["cells"]
    places = lane_places({name: cell["type"] for name, cell in cells.items()})
    for name, place in places.items():
        cells[name]["attributes"]["BEL"] = place
    if places:
        netlist.write_text(json.dumps(design))


def lane_places(kinds: dict[str, str]) -> dict[str, str]:
    """The site of each lane's cells, given every cell's kind by its name; or none at all."""
    members = defaultdict(list)
    for name, kind in sorted(kinds.items()):
        if kind in _SITES and (found := _LANE_CELL.search(name)):
            members[(int(found[1] or 0), int(found[2])), kind].append(name)
    # The ways follow each other in the line.
    order = sorted({lane for lane, _ in members})
    lanes = len(order)
    in_band = max(ceil(lanes / len(_BANDS)), _LEAST_LANES - 1)
    if lanes < _LEAST_LANES or max(map(len, members.values())) > _BAND_SITES // in_band:
        return {}
    places = {}
    for (lane, kind), names in members.items():
        band, position = divmod(order.index(lane), in_band)
        # The line turns back only where a way goes on into the next band.
        if band % 2 and order[band * in_band][1]:
            position = in_band - 1 - position
        row, sites = _SITES[kind]
        for index, name in enumerate(names, position * _BAND_SITES // in_band):
            offset, site = sites[index % 4]
            places[name] = f"X{_GROUPS[index // 4] + offset}/Y{_BANDS[band] + row}/{site}"
    return places
