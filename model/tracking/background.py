"""Takes what is always there out of a block's sums: a room's clutter, a probe's ring-down."""

from collections import deque
from dataclasses import replace

import numpy as np
from numpy import fft

from tauscope.model.core.band_map import BandMap, unscaled
from tauscope.model.core.response import Response
from tauscope.model.core.sums import Sums
from tauscope.model.notices import Notice, notice

_SLOTS = 15  # of a memory; their median has a tenth of one slot's noise
_LEAST_SLOTS = 3  # from which a median leaves out an echo that passed through
_DISPUTED = 3  # times the usual difference of two slots, which noise hardly reaches
_MEDIAN_NOISE = np.pi / 2  # over a mean's
_RICH = 8  # cells: no new echo is then mistaken for a change of the background's level
_RESIDUE = 3e-5  # of its strongest echo: no two recordings agree to better than 45 dB
_LEFT_OVER = 0.5  # of what is left, in the shape of the background


class Memory:
    """What has stood still for about so many `periods`: in each cell, the median of twice as long.

    A mean would keep a trail of each echo that has passed through. The `phases` are the pulse's.
    """

    def __init__(self, phases: np.ndarray | None, periods: float) -> None:
        self._span, self._phases = 2 * periods, phases
        self._slots: deque[tuple[np.ndarray, int]] = deque()
        self._total, self._periods = np.zeros(()), 0
        self._median: np.ndarray | None = None

    @property
    def is_ready(self) -> bool:
        return len(self._slots) > 1

    def recalled(self, outputs: np.ndarray) -> tuple[np.ndarray, float]:
        """The background of a block with these mean outputs, and the periods that it is worth."""
        if not self._slots:
            return outputs, np.inf
        lengths = np.array([length for _, length in self._slots])
        if self._median is None or len(lengths) == 2:
            traces = np.array([trace for trace, _ in self._slots])
            if len(traces) == 2:  # where they disagree, the block itself has the casting vote
                apart = np.abs(traces[0] - traces[1])
                is_disputed = apart > _DISPUTED * np.median(apart)
                vote = np.where(is_disputed, self._trace(outputs), traces.mean(axis=0))
                traces = np.vstack([traces, vote])
            median = np.median(traces.view(float), axis=0).view(traces.dtype)
            self._median = median if self._phases is None else fft.fft(median) * self._phases
        return self._median, len(lengths) ** 2 / np.sum(1 / lengths) / _MEDIAN_NOISE

    def add(self, outputs: np.ndarray, periods: int) -> None:
        self._total, self._periods = self._total + periods * outputs, self._periods + periods
        slots, held = self._slots, sum(length for _, length in self._slots)
        # At first the slots are short, so that there soon is a background.
        if self._periods < min(self._span, held) / _SLOTS:
            return
        slots.append((self._trace(self._total / self._periods), self._periods))
        held += self._periods
        while len(slots) > _LEAST_SLOTS and (held > self._span or len(slots) > 2 * _SLOTS):
            held -= slots.popleft()[1]
        self._total, self._periods, self._median = np.zeros(()), 0, None

    def _trace(self, outputs: np.ndarray) -> np.ndarray:
        return outputs if self._phases is None else fft.ifft(outputs / self._phases)


class Background:
    """From the `outputs` of the empty scene, which are the mean of `periods`; or else from a
    memory that long. What it leaves of itself in the last block has less power than `residue`."""

    def __init__(self, response: Response, outputs: np.ndarray | None, periods: float) -> None:
        self._response, self._outputs, self._periods = response, outputs, periods
        self._memory: Memory | None = None
        self.residue = 0.0
        self._is_locked = response.front_end.setup.timing.sync == "signal"

    def taken_from(self, sums: Sums) -> tuple[Sums, list[Notice]]:
        """The sums are then worth fewer periods, since the background has noise of its own."""
        response, notices = self._response, []
        sums = unscaled(response, sums)
        bands, mean, known, worth = BandMap(response, sums), sums.mean, self._outputs, self._periods
        if known is None:
            phases = np.exp(1j * np.angle(response.pulse)) if bands.is_identity else None
            memory = self._memory = self._memory or Memory(phases, self._periods)
            notices += [notice("background-unknown")] * (not memory.is_ready)
            known, worth = memory.recalled(mean)
            memory.add(mean, sums.periods)
        # A change of level, and where the outputs are the bands, a small one of timing.
        changes = (
            known * np.linspace(-1, 1, len(known)) ** np.arange(1 + bands.is_identity)[:, None]
        )
        weights = response.compressor.filter * response.taper
        *traces, seen = (fft.ifft(bands.to_bands(each) * weights) for each in (*changes, mean))
        sizes, is_changed = self._sizes(np.array(traces).T, seen)
        unit = np.mean(response.compressor.shape * response.taper)
        self.residue = _RESIDUE * float(abs(sizes[0]) * np.abs(traces[0]).max() / unit) ** 2
        notices += [notice("background-changed")] * is_changed
        steady = sizes @ changes if np.iscomplexobj(mean) else sizes.real @ changes
        steady = mean if known is mean else steady
        periods = max(round(1 / (1 / sums.periods + 1 / worth)), 1 + response.needs_scatter)
        less = sums.about(mean - steady).worth(min(periods, sums.periods))
        return replace(less, shots=tuple(each - steady for each in sums.shots)), notices

    def _sizes(self, traces: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, bool]:
        """Of the background's changes, where those can be told from a new echo. If they cannot,
        whether most of what is left looks like one."""
        size, unchanged = np.abs(traces[:, 0]).max(), np.eye(traces.shape[1])[0]
        if not size:
            return unchanged, False
        traces, seen = traces / size, seen / size
        power, sizes = np.abs(traces[:, 0]) ** 2, np.linalg.lstsq(traces, seen)[0]
        if not self._is_locked and power.sum() ** 2 < _RICH * power @ power:
            along, left = (np.linalg.norm(each - traces[:, 0]) for each in (traces @ sizes, seen))
            return unchanged, bool(along**2 > max(_LEFT_OVER * left**2, _RESIDUE * power.sum()))
        for _ in range(3):  # a cell that holds a new echo has little say
            misses = np.abs(seen - traces @ sizes) ** 2
            trust = (misses + np.average(misses, weights=power) / 4 + 1e-30) ** -0.5
            sizes = np.linalg.lstsq(traces * trust[:, None], seen * trust)[0]
        return sizes, False
