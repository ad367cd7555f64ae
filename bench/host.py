"""The host's speed and memory, each as a ratio within this run. Exits with 1 if a target is missed.

Times are processor time on one thread. The captures take 2.2 GB in the temporary folder.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import signal
from timing import ROOT, Row, Run, beside, report, seconds, tauscope

from tauscope.host.load import load_design
from tauscope.model import api
from tauscope.model.bank.design import Design
from tauscope.model.datapath import accumulate
from tauscope.model.estimator import Estimator
from tauscope.model.instrument import protocol
from tauscope.model.instrument.cores import core_of
from tauscope.model.synthetic import synthesize, unit_noise

DEMO = ROOT / "examples" / "demo.toml"
POLYPHASE = ROOT / "bench" / "setups" / "polyphase-9.6.toml"
SAMPLES = 100_000_000


def run_estimate(design: Design, capture: Path, setup: Path = DEMO) -> Run:
    run = tauscope("estimate", setup, capture, "--json")
    delays = [path["delay"] for path in json.loads(run.output.read_text())["paths"]]
    truth = design.setup.channel.delays if design.setup.channel else []
    np.testing.assert_allclose(delays, truth, atol=3e-4 * design.setup.period)
    return run


def write_capture(design: Design, path: Path, samples: int) -> None:
    piece = synthesize(design.front_end).samples.astype("<i2").ravel()
    pieces = -(-samples // len(piece))
    with path.open("wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": (pieces * len(piece),)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(pieces):
            piece.tofile(file)


def plain_scipy(design: Design, capture: Path) -> np.ndarray:
    """A polyphase filter for each band from 0 up, their conjugates, and a covariance."""
    samples, channels = np.load(capture), design.bank.shape.channels
    taps = np.tensordot(design.to_bands, design.taps, 1)[design.bands >= 0]
    filters = taps[:, ::-1].swapaxes(1, 2).reshape(len(taps), -1)
    upper = np.array(
        [signal.upfirdn(each, samples[channels - 1 :], down=channels) for each in filters]
    )
    bands = np.concatenate([upper[:0:-1].conj(), upper])
    return bands @ bands.conj().T


def tuned_scipy(design: Design, capture: Path) -> np.ndarray:
    """The same with the bank's own real filters, on which SciPy is much faster."""
    channels = design.bank.shape.channels
    samples = np.load(capture)[channels - 1 :].astype(float)
    filters = design.taps[:, ::-1].swapaxes(1, 2).reshape(len(design.taps), -1)
    outputs = np.array([signal.upfirdn(each, samples, down=channels) for each in filters])
    return outputs @ outputs.T


def files(design: Design) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder) / "capture.npy"
        write_capture(design, capture, SAMPLES)
        estimate = partial(run_estimate, design, capture)
        # A short command suffers most from a slow spell, so it gets five tries in each turn.
        quick, plain = beside(
            lambda: min((estimate(POLYPHASE) for _ in range(5)), key=lambda run: run.seconds),
            partial(plain_scipy, design, capture),
            turns=2,
        )
        full, tuned = beside(estimate, partial(tuned_scipy, design, capture), turns=3)
        for what, ours, theirs, target in (
            ("estimate against plain SciPy", full.seconds, plain, 3),
            ("the same with the polyphase bank", quick.seconds, plain, 15),
            ("estimate against SciPy with real filters", full.seconds, tuned, 1),
        ):
            yield f"{what} ({ours:.1f} s, {theirs:.1f} s)", theirs / ours, "≥", target
        yield "peak memory at 100 M samples, MB", full.megabytes, "≤", 300
        write_capture(design, capture, 10 * SAMPLES)
        yield "peak memory at 1000 M over that", estimate().megabytes / full.megabytes, "≤", 1.1


def batched_esprit() -> Iterator[Row]:
    from doa_py.algorithm import esprit
    from doa_py.arrays import C, UniformLinearArray

    rng, delays = np.random.default_rng(0), np.array([0.1, 0.3])
    steering = np.exp(-2j * np.pi * np.outer(delays, range(8)))
    snapshots = unit_noise(rng, (2000, 100, 2), True) @ steering
    snapshots += 0.1 * unit_noise(rng, snapshots.shape, True)
    array = UniformLinearArray(8, 0.5)

    def ours() -> np.ndarray:
        return api.esprit(api.covariance(snapshots), 2)

    def theirs() -> np.ndarray:
        return np.sin([esprit(each.T, 2, array, C, "rad") for each in snapshots]) / 2

    np.testing.assert_allclose(ours(), theirs(), atol=1e-3)
    yield "batched ESPRIT against doa-py, p = 8", seconds(theirs) / seconds(ours), "≥", 3


def link(design: Design) -> Iterator[Row]:
    """The link's time for the bare words of a block, over the estimator's time for it."""
    on_the_wire = 10 * protocol.block_bytes(core_of(design)) / protocol.BAUD
    codes = synthesize(design.front_end).samples + 40  # an ADC's offset
    blocks = list(accumulate(design.bank, [codes], [90] * 20)) * 10
    for paths in (design.setup.paths, None):
        design.front_end.setup = design.setup.model_copy(update={"paths": paths})
        estimate = Estimator(design).estimate
        each = seconds(partial(lambda run: list(map(run, blocks)), estimate)) / len(blocks)
        what = f"estimator against the link, paths {'given' if paths else 'detected'}"
        yield (
            f"{what} ({each * 1e3:.1f} ms, {on_the_wire * 1e3:.1f} ms)",
            on_the_wire / each,
            "≥",
            1,
        )


if __name__ == "__main__":
    demo = load_design(DEMO)
    sys.exit(report(chain(batched_esprit(), files(demo), link(demo))))
