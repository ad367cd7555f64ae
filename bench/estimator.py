"""The estimator's time on hard blocks, and its accuracy and time beside hlsvdpropy.

Every figure is a ratio within one run. `make bench` runs this, and it fails if one is missed.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from hlsvdpropy import hlsvdpro
from timing import Row, report

from tauscope.model.bank.design import Design, design_bank
from tauscope.model.core.sums import Sums
from tauscope.model.datapath import accumulate, to_codes
from tauscope.model.estimator import Estimator
from tauscope.model.front_end import FrontEnd
from tauscope.model.setup.messages import parse_setup
from tauscope.model.synthetic import jakes, unit_noise

PERIODS = 500
SNR = 30
THREE = np.array([0.131, 0.412, 0.783])
BLOCKS_OF_A_KIND = 3
ROUNDS = 10
TRIALS = 150


def design_for(bands: int, samples: str, paths: int | None = None) -> Design:
    sampler = {"channels": bands + 2, "samples": samples}
    keys = {"period": 1.0, "pulse": {"shape": "dirac"}, "filter": {"kind": "ideal"}}
    keys |= {"sampler": sampler, "bank": {"bands": bands}} | ({"paths": paths} if paths else {})
    return design_bank(FrontEnd(parse_setup(keys)))


def samples_of(
    rng: np.random.Generator,
    design: Design,
    delays: np.ndarray,
    gains: np.ndarray,
    loss: float = 0.0,
    drift: float = 0.0,
) -> np.ndarray:
    """Each period's Fourier series, for gains of (periods, paths). `loss` is in nepers at the top
    of the band for the longest delay, and brings dispersion that leaves the peak in place.
    `drift` is over the block."""
    bands, channels = design.bands, design.bank.shape.channels
    height = bands[:, None] / np.abs(bands).max()
    spectra = np.exp(-2j * np.pi * np.outer(bands, delays))
    spectra *= np.exp(-loss * delays * (np.abs(height) + 0.5j * (height**3 - 0.6 * height)))
    moved = np.exp(-2j * np.pi * drift * np.outer(np.linspace(0, 1, len(gains)), bands))
    waves = np.exp(2j * np.pi * np.outer(bands, np.arange(channels) / channels))
    clean = (gains @ spectra.T * moved) @ waves
    is_complex = design.bank.shape.complex_input
    clean = clean if is_complex else clean.real
    return clean + clean.std() * 10 ** (-SNR / 20) * unit_noise(rng, clean.shape, is_complex)


def block_of(design: Design, samples: np.ndarray) -> Sums:
    codes = to_codes(samples * 1600 / np.abs(samples).max(), 12)
    return next(accumulate(design.bank, [codes], [len(codes) - design.bank.shape.taps + 1]))


def scenes(rng: np.random.Generator, design: Design) -> dict[str, np.ndarray]:
    bands, steady = len(design.bands), np.ones((PERIODS, 1))
    three, crowd = steady * [1, -0.7, 0.5], rng.standard_normal(2 * bands)
    train = (np.arange(bands // 4) + 0.3 * rng.random(bands // 4)) / (bands // 4)
    fading = jakes(rng, PERIODS, len(crowd), 0.02)
    fading = fading if design.bank.shape.complex_input else fading.real
    made = partial(samples_of, rng, design)
    return {
        "clean": made(THREE, three),
        "three lossy echoes": made(THREE, three, loss=1.0),
        "a lossy train": made(train, steady * 0.8 ** np.arange(len(train)), loss=1.0),
        "dense multipath": made(rng.random(len(crowd)), steady * crowd),
        "a dense cluster": made(0.3 * rng.random(len(crowd)), steady * crowd),
        "dense fading": made(rng.random(len(crowd)), fading * crowd),
        "a fading cluster": made(0.3 * rng.random(len(crowd)), fading * crowd),
        "a wrong period": made(THREE, three, drift=2 / bands),
    }


def least_times(jobs: list[tuple[Estimator, Sums]]) -> np.ndarray:
    """Each block's processor time.

    A shared machine slows down for seconds at a time, so the runs of one block lie far apart.
    """
    times = np.full(len(jobs), np.inf)
    for _ in range(ROUNDS):
        for index, (estimator, block) in enumerate(jobs):
            for _ in range(2):  # the first fills the caches
                began = time.process_time()
                estimator.estimate(block)
                times[index] = min(times[index], time.process_time() - began)
    return times


def bounded_time(bands: int, samples: str, paths: int | None) -> Iterator[Row]:
    design, rng = design_for(bands, samples, paths), np.random.default_rng(0)
    fresh, jobs = Estimator(design), []
    for _ in range(BLOCKS_OF_A_KIND):
        for made in (kinds := scenes(rng, design)).values():
            jobs.append((fresh, block_of(design, made[: PERIODS // 2])))
    times = dict(zip(kinds, least_times(jobs).reshape(BLOCKS_OF_A_KIND, -1).T, strict=True))
    clean, worst = float(np.median(times["clean"])), max(times, key=lambda name: max(times[name]))
    size = f"{bands} {samples} bands, paths {'given' if paths else 'detected'}"
    yield f"{size}: {worst} over a clean {clean * 1e3:.1f} ms", max(times[worst]) / clean, "", None


def beside_the_peer(gap: float, loss: float) -> Iterator[Row]:
    """Two steady paths `gap` cells apart. The peer gets the mean of the bands, and their number."""
    design, rng = design_for(17, "complex", 2), np.random.default_rng(0)
    fresh, bands = Estimator(design), len(design.bands)
    errors: dict[str, list[np.ndarray]] = {"tauscope": [], "hlsvdpropy": []}
    times = dict.fromkeys(errors, 0.0)
    for _ in range(TRIALS):
        delays = 0.2 + 0.5 * rng.random() + np.array([0, gap / bands])
        gains = np.array([1, 0.7]) * np.exp(2j * np.pi * rng.random(2))
        samples = samples_of(rng, design, delays, np.tile(gains, (100, 1)), loss)
        block = block_of(design, samples)
        mean = design.to_bands @ block.total

        def ours(block: Sums = block) -> list[float]:
            return [path.delay for path in fresh.estimate(block).paths]

        def theirs(mean: np.ndarray = mean) -> list[float]:
            return sorted(-hlsvdpro(mean, 2)[2] % 1)

        for name, method in zip(errors, (ours, theirs), strict=True):
            began = time.process_time()
            errors[name].append(method() - delays)
            times[name] += time.process_time() - began
    case = f"{gap} cells apart, {'lossy' if loss else 'exact'} echoes"
    rms = {name: float(np.sqrt(np.mean(np.square(found)))) for name, found in errors.items()}
    yield f"{case}: hlsvdpropy's RMS error over ours", rms["hlsvdpropy"] / rms["tauscope"], "≥", 1
    each = ", ".join(f"{1e3 * total / TRIALS:.1f} ms" for total in times.values())
    yield (
        f"  our time over hlsvdpropy's ({each})",
        times["tauscope"] / times["hlsvdpropy"],
        "",
        None,
    )


if __name__ == "__main__":
    sizes = [(17, "real", None), (17, "real", 3), (64, "complex", None), (64, "complex", 3)]
    peers = [beside_the_peer(0.5, 0.0), beside_the_peer(3, 0.0), beside_the_peer(3, 1.0)]
    sys.exit(report(chain(*(bounded_time(*size) for size in sizes), *peers)))
