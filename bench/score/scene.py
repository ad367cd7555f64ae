"""A scene of echoes, and the samples that an instrument takes of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import tauscope

Waveform = Callable[[np.ndarray], np.ndarray]
Fault = Callable[[np.ndarray], np.ndarray]


@dataclass
class Echo:
    """`delay` and `gain` are one number, or one for each period. With no `pulse` of its own, it
    has the scene's."""

    delay: Any
    gain: Any
    pulse: Waveform | None = None


@dataclass
class Scene:
    """The `pulse` lasts from `support[0]` to `support[1]`, and a `cell` is what it resolves.

    `truth` is what a right reading says: delays, or one thickness. It may miss that by `slack`.
    `noise` is a deviation, beside gains of about 1. `faults` spoil the samples in turn, and
    `clock` is the ADC's true rate over the setup's. `is_exact` says that the bound applies.
    """

    rng: np.random.Generator
    period: float
    rate: float
    periods: int
    pulse: Waveform
    support: tuple[float, float]
    cell: float
    setup: str
    noise: float
    is_complex: bool = False
    echoes: list[Echo] = field(default_factory=list)
    truth: list[Any] = field(default_factory=list)
    paths: int | None = None
    slack: float = 0.0
    clock: float = 1.0
    is_triggered: bool = False
    faults: list[Fault] = field(default_factory=list)
    is_exact: bool = False

    @property
    def width(self) -> int:
        return round(self.period * self.rate)

    @property
    def progress(self) -> np.ndarray:
        """From -1/2 to 1/2 over the periods."""
        return np.linspace(-0.5, 0.5, self.periods)

    def phase(self) -> complex:
        """A random phase, or a random sign for real samples."""
        turn = np.exp(2j * np.pi * self.rng.random())
        return turn if self.is_complex else np.sign(turn.real)

    def gaussian(self, *shape: int) -> np.ndarray:
        values = self.rng.standard_normal(shape)
        return (
            (values + 1j * self.rng.standard_normal(shape)) / 2**0.5 if self.is_complex else values
        )

    def shift(self, seconds: Any) -> None:
        for echo in self.echoes:
            echo.delay = echo.delay + seconds

    def scale(self, factor: Any) -> None:
        for echo in self.echoes:
            echo.gain = echo.gain * factor

    def clean(self, echoes: list[Echo] | None = None) -> np.ndarray:
        """x(t) at the ADC's instants. The periods before the first were like it."""
        rate, count = self.rate * self.clock, self.periods * self.width
        numbers = np.arange(-int(self.support[1] / self.period) - 2, 1.3 * self.periods + 2, 1)
        within = np.clip(numbers, 0, self.periods - 1).astype(int)
        period = self.period / self.clock if self.is_triggered else self.period
        offsets = np.arange(int(np.ptp(self.support) * rate) + 2)
        samples = np.zeros(count, complex)
        for echo in self.echoes if echoes is None else echoes:
            delay, gain = (
                np.broadcast_to(x, self.periods)[within] for x in (echo.delay, echo.gain)
            )
            arrivals = (numbers * period + delay)[:, None]
            places = np.floor((arrivals + self.support[0]) * rate).astype(int) + offsets
            values = gain[:, None] * (echo.pulse or self.pulse)(places / rate - arrivals)
            is_taken = (places >= 0) & (places < count)
            for unit, part in ((1, values.real), (1j, values.imag)):
                samples += unit * np.bincount(places[is_taken], part[is_taken], count)
        return samples if self.is_complex else samples.real

    def recorded(self) -> np.ndarray:
        """Whole numbers of a 12-bit ADC, whose gain is set by the largest sample."""
        samples = self.clean() + self.noise * self.gaussian(self.periods * self.width)
        for fault in self.faults:
            samples = fault(samples)
        parts = np.ascontiguousarray(samples).view(float)
        return np.rint(parts * 1800 / np.abs(parts).max()).view(samples.dtype)

    def bound(self) -> np.ndarray:
        """The least deviation of each delay, from the waveform's own slopes and unknown gains."""
        step = 1e-4 * self.cell
        alone = [self.clean([Echo(each.delay, 1)]) for each in self.echoes]
        slopes = [
            self.clean([Echo(e.delay + step, e.gain), Echo(e.delay - step, -e.gain)]) / (2 * step)
            for e in self.echoes
        ]
        rows = np.array(slopes + alone + [1j * each for each in alone if self.is_complex])
        sizes = np.linalg.norm(rows, axis=1)
        rows = rows / sizes[:, None]
        information = (rows.conj() @ rows.T).real * (1 + self.is_complex) / self.noise**2
        return (np.sqrt(np.diagonal(np.linalg.inv(information))) / sizes)[: len(self.echoes)]

    def result(self, samples: np.ndarray, folder: Path) -> Any:
        """tauscope's, or None if it refuses the input with a message."""
        setup = folder / "setup.toml"
        setup.write_text(f"paths = {self.paths}\n" * bool(self.paths) + self.setup)
        try:
            return next(tauscope.measure(setup, samples))
        except tauscope.InputError:
            return None


def tabulated(times: np.ndarray, values: np.ndarray) -> Waveform:
    return lambda at: np.interp(at, times, values, 0, 0)


def through(scene: Scene, medium: Callable[[np.ndarray], np.ndarray]) -> Waveform:
    """The scene's pulse behind a medium, which is given as a gain at frequencies in Hz."""
    times = np.linspace(*scene.support, int(np.ptp(scene.support) * scene.rate * 32))
    values = scene.pulse(times)
    spectrum = np.fft.fft(values, 2 * len(times))
    passed = np.fft.ifft(spectrum * medium(np.fft.fftfreq(len(spectrum), times[1] - times[0])))
    return tabulated(times, (passed if np.iscomplexobj(values) else passed.real)[: len(times)])
