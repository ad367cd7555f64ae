"""A capture as a source: its samples go through the Verilog, and the model checks each block."""

from collections.abc import Iterator

from tauscope.host.sources.capture import Capture
from tauscope.host.sources.samples import capture_source, lengths_of
from tauscope.host.sources.source import Source, SourceBlock
from tauscope.model.design import Design
from tauscope.sim.blocks import simulate_blocks, simulated_folding
from tauscope.sim.core import CoreSimulation


def simulated_source(design: Design, capture: Capture, block: int | None, simulator: str) -> Source:
    """A block that is not `bit_exact` says why in its first warning."""
    lengths = lengths_of(design, capture, block)

    def blocks() -> Iterator[SourceBlock]:
        simulation = CoreSimulation(simulated_folding(design.bank.shape), simulator)
        for sums, faults in simulate_blocks(simulation, design.bank, capture.codes(), lengths):
            wrong = [f"the gateware differs from the model: {fault}" for fault in faults]
            yield SourceBlock(sums, [*wrong, *capture.warnings], {"bit_exact": not faults})

    return capture_source(design, capture, blocks())
