"""Times paths again from the delays that nextpnr writes as SDF. Needs no Amaranth."""

import re
from collections import defaultdict
from functools import cache
from math import inf

_DELAY = r"\(\d+:\d+:(\d+)\)"  # the slowest of three, in picoseconds
_INSTANCE = re.compile(r'"(\w+)"\)\s*\(INSTANCE (\S*)\)')
_WIRE = re.compile(rf"\(INTERCONNECT (\S+) (\S+) {_DELAY}")
_ARC = re.compile(rf"\(IOPATH (\S+) (\S+) {_DELAY}")
_SETUP = re.compile(rf"\(SETUPHOLD \(posedge (\S+)\) \(\w+ (\S+)\) {_DELAY}")


def longest_path(sdf: str, cell_type: str) -> float:
    """Seconds from the `CLK` of any cell of this type to a register's setup; 0 if there is none."""
    onward: dict[str, list[tuple[str, int]]] = defaultdict(list)
    wire_to: dict[str, int] = defaultdict(int)
    for source, sink, delay in _WIRE.findall(sdf):
        onward[source].append((sink, int(delay)))
        wire_to[sink] = int(delay)
    setups, clocks = {}, []
    for cell in sdf.split("(CELLTYPE ")[1:]:
        kind, name = _INSTANCE.findall(cell)[0]
        for source, sink, delay in _ARC.findall(cell):
            onward[f"{name}/{source}"].append((f"{name}/{sink}", int(delay)))
        for pin, clock, delay in _SETUP.findall(cell):
            setups[f"{name}/{pin}"] = int(delay) - wire_to[f"{name}/{clock}"]
        if kind == cell_type:
            clocks.append(f"{name}/CLK")

    @cache
    def remaining(pin: str) -> float:
        further = (delay + remaining(sink) for sink, delay in onward[pin])
        return max([setups.get(pin, -inf), *further])

    return max([0, *(wire_to[clock] + remaining(clock) for clock in clocks)]) * 1e-12
