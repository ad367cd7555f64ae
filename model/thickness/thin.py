"""A wall so thin that its echoes overlap: one fading train is fitted to the trace itself."""

import numpy as np
from numpy import fft

from tauscope.model.notices import notice
from tauscope.model.thickness.echoes import Echoes, by_height
from tauscope.model.thickness.paths import Measured, Timed
from tauscope.model.thickness.spacing import cycle_slip
from tauscope.model.thickness.terms import Spacing, Terms

OVERLAPPING = 3.3  # cells of spacing, below which the echoes' peaks pull on each other
LEAST_SPACING = 0.95  # cells: closer echoes are one that rings
_TRIED = np.arange(0.25, OVERLAPPING + 0.3, 0.05)
_LENGTH, _SPAN = 32, 96  # cells that are fitted, and that a train may fill
_FREQUENCIES, _RUN = fft.fftfreq(_SPAN), 8  # a run of so many is evenly spaced
_MISFIT, _CLIPPED_MISFIT = 0.03, 0.3  # of the trace, that no fit is expected to explain
_EXPLAINED = 0.8  # of the ringing's energy
_LASTING = 0.4  # from one echo to the next: a probe's own ringing fades faster
_STEADY = 0.85  # and no wall's as slowly as this, over half of the fitted cells
_RIVAL = 2.0  # times the best fit's misses
_ALTERNATING = 1.3  # likewise, against echoes that change sign
_OWN_TONE = 0.08  # of the probe's frequency
_NAMES = _START, _SPACING, _DECAY, _LOSS = range(4)
_STEPS = np.vstack([np.zeros(4), 1e-4 * np.eye(4)])
_SPREADS = np.array([0.5, 0.5, 1.0, 0.5])


def _delayed(times: np.ndarray, cycles: float | np.ndarray) -> np.ndarray:
    """exp(j2π (`cycles` - f `times`)) at the frequencies, as products of a few exponentials."""
    coarse = np.exp(2j * np.pi * (cycles - times * _FREQUENCIES[::_RUN]))
    fine = np.exp(-2j * np.pi * times * _FREQUENCIES[:_RUN])
    products = coarse[..., None] * fine[..., None, :]
    return products.reshape(*products.shape[:-2], _SPAN)


class _Ringing:
    """A lead with a gain of its own, and `count` echoes after it, of one `sign` or alternating."""

    def __init__(
        self, echoes: Echoes, lead: float, end: float, has_onset: bool, clips: float
    ) -> None:
        band, noise = echoes.band, echoes.trace_noise
        self.first = int(lead) - 4
        cells = np.arange(self.first, int(min(lead + _LENGTH, end)))
        self.after, self.carrier = cells - lead, band.carrier
        self.values = band.delays(-1.0 * cells) @ echoes.spectrum / band.shape.sum()
        shape = np.interp(_FREQUENCIES, band.frequencies, band.shape, period=1)
        self.shape = shape / shape.mean()
        self.noise = noise * band.cell_noise / band.shape.sum() ** 2
        sizes = np.sqrt(np.convolve(np.abs(self.values) ** 2, [0.25, 0.5, 0.25], "same"))
        spoilt = np.convolve(sizes > clips, np.ones(3), "same") > 0
        misfits = np.where(spoilt, _CLIPPED_MISFIT, _MISFIT) * sizes
        self.weights = (self.noise + misfits**2) ** -0.5 * (has_onset | (self.after > 4))

    def columns(
        self, values: np.ndarray, signs: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For rows of `values`: the lead and the train, in each cell."""
        start, spacing, decay, loss = (values[..., name, None] for name in _NAMES)
        nepers = np.minimum(decay + loss * _FREQUENCIES, -1e-3)
        cycles = (signs < 0)[..., None] / 2 - self.carrier * spacing

        def after(trips: float | np.ndarray) -> np.ndarray:
            return np.exp(nepers * trips) * _delayed(spacing * trips, cycles * trips)

        lead, ratio = self.shape * _delayed(start - self.first, 0.0), after(1.0)
        train = lead * ratio / (1 - ratio) * (1 - after(counts[..., None]))
        return fft.ifft(lead)[..., : len(self.values)], fft.ifft(train)[..., : len(self.values)]

    def misses(self, *model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the best two gains leave, in deviations, and those gains."""
        lead, train = (each * self.weights for each in self.columns(*model))
        seen, shared = self.values * self.weights, np.vecdot(lead, train)
        of_lead, of_train = np.vecdot(lead, lead).real, np.vecdot(train, train).real
        ridge = 1e-9 * (of_lead + of_train) + 1e-300
        of_lead, of_train, in_lead = of_lead + ridge, of_train + ridge, np.vecdot(lead, seen)
        rest = np.vecdot(train, seen) - shared.conj() * (in_lead / of_lead)
        later = rest / (of_train - np.abs(shared) ** 2 / of_lead)
        first = (in_lead - shared * later) / of_lead
        left = seen - first[..., None] * lead - later[..., None] * train
        return left, np.stack([first, later], axis=-1)

    def costs(self, *model: np.ndarray) -> np.ndarray:
        return np.sum(np.abs(self.misses(*model)[0]) ** 2, axis=-1)

    def refined(
        self, values: np.ndarray, signs: np.ndarray, counts: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Newton for all rows at once. Gives them, and the variances of their spacings."""
        for _ in range(steps):
            misses = self.misses(values[:, None] + _STEPS, signs[:, None], counts[:, None])[0]
            slopes = (misses[:, :1] - misses[:, 1:]) / _STEPS.max()
            curvature = (slopes @ slopes.conj().swapaxes(1, 2)).real + np.diag(_SPREADS**-2)
            covariance = np.linalg.inv(curvature)
            change = (covariance @ (slopes.conj() @ misses[:, 0, :, None]).real)[..., 0]
            values = (
                values + change / np.maximum(np.abs(change / _SPREADS).max(axis=1) * 3, 1)[:, None]
            )
            values[:, _SPACING] = np.maximum(values[:, _SPACING], _TRIED[0] / 2)
            values[:, _DECAY] = np.clip(values[:, _DECAY], -5, -1e-2)
        return values, covariance[:, _SPACING, _SPACING] / 2


def thin_wall(echoes: Echoes, terms: Terms) -> tuple[Spacing | None, Measured] | None:
    """None if the first strong echo does not ring on as a wall does. A tone has no spacing."""
    band, height_at = echoes.band, echoes.height_at
    top = max(map(by_height, echoes.inside), default=0)
    lead = band.first - 3
    if has_onset := height_at(band.first) < top / 2:
        lead = next(echo.arrival for echo in echoes.inside if echo.height >= top / 2)
    level = min(max(height_at(lead + each), height_at(lead + each + 0.7)) for each in (3.5, 5))
    if level**2 < max(20 * echoes.trace_noise, (0.01 * top) ** 2):
        return None
    # A delay line's repeat ends what can be fitted.
    later = [e for e in echoes.reflectors if e.time > lead + 12 and e.height > level / 2]
    end = min([band.last, *(echo.arrival - 3 for echo in later)])
    if end < lead + 9:
        return None
    clips = 0.6 * max(top, height_at(band.first)) if echoes.profile.sums.clipped else np.inf
    ringing = _Ringing(echoes, lead, end, has_onset, clips)
    values, signs = _starts(ringing, lead, terms.table.alternating)
    counts = np.floor(2 * _LENGTH / values[:, _SPACING])
    values, _ = ringing.refined(values, signs, counts, 5)
    # A train may end before it has faded.
    ends = np.linspace(6, _LENGTH + 4, 31)[None] // values[:, _SPACING, None]
    costs = ringing.costs(values[:, None], signs[:, None], ends)
    is_cut = _RIVAL * costs.min(axis=1) < ringing.costs(values, signs, counts)
    counts = np.where(is_cut, ends[np.arange(len(ends)), costs.argmin(axis=1)], counts)
    values, variances = ringing.refined(values, signs, counts, 3)
    misses, gains = ringing.misses(values, signs, counts)
    costs, spacings = np.sum(np.abs(misses) ** 2, axis=1), values[:, _SPACING]

    freedom = np.count_nonzero(ringing.weights) - 4
    odds = costs * np.where(signs < 0, _ALTERNATING, 1)
    # Only its beginning tells which harmonic of a wall the band holds, and clipping spoils that.
    is_spoilt = height_at(lead) > clips and spacings[odds.argmin()] < 2
    is_near = odds < max(_RIVAL ** (1 + is_spoilt) * odds.min(), odds.min() + 8)
    allowed = (spacings >= max(terms.least, LEAST_SPACING)) & (spacings <= terms.most)
    if not (is_near & allowed).any():
        return None
    best = int(np.argmin(np.where(allowed, odds, np.inf)))
    is_late = ringing.after > 2.5
    heard = np.sum(np.abs(ringing.values * ringing.weights)[is_late] ** 2)
    fading, spacing = np.exp(values[best, _DECAY]), float(spacings[best])
    missed = np.sum(np.abs(misses[best, is_late]) ** 2) / heard
    if missed > 1 - _EXPLAINED or fading < _LASTING:
        return None

    numbers = np.arange(int(min(counts[best], (end - values[best, _START]) / spacing)) + 1)
    times = values[best, _START] + spacing * numbers
    sizes = np.where(numbers, gains[best, 1] * (signs[best] * fading) ** numbers, gains[best, 0])
    sizes = sizes * np.exp(2j * np.pi * band.carrier * times[0])
    is_heard = (np.abs(sizes) ** 2 > 9 * ringing.noise) & (times > band.first)
    ratio = gains[best, 0] / gains[best, 1]
    has_surface = bool(has_onset and not (0.4 < abs(ratio) < 2.5 and ratio.real > 0))
    # What the fit misses is no white noise.
    deviation = float(np.sqrt(variances[best] * max(costs[best] / freedom, 0.1)) * 3)
    rows = np.column_stack([times, deviation * (numbers + 1), np.abs(sizes), np.angle(sizes)])
    measured = Measured([Timed(*row) for row in rows[is_heard].tolist()], has_surface, spacing)
    _, early, _, late = (np.abs(each).mean() for each in np.array_split(ringing.values, 4))
    if is_heard.sum() < 3:
        return None
    if late > _STEADY * early and not has_onset:
        return None, measured
    is_rival = is_near & (np.abs(spacings - spacing) > 0.15)
    may_ring = np.any((spacings < LEAST_SPACING) & (costs < _RIVAL**0.5 * costs[best] + 2))
    if may_ring and has_onset and not has_surface:
        return None
    doubts = []
    if (is_rival & allowed).any():
        rivals = spacings[is_rival & allowed]
        deviation = max(deviation, np.abs(rivals - spacing).max() / 2, may_ring * spacing / 4)
        doubts = [cycle_slip(terms, rivals[np.argmin(costs[is_rival & allowed])])]
    elif may_ring:
        # A probe rings too, at its own frequency. One tone does not tell the two apart.
        cycles = spacing * band.turn / (2 * np.pi) - (signs[best] < 0) / 2
        is_own = abs(cycles - round(cycles)) < _OWN_TONE * abs(spacing * band.turn) / (2 * np.pi)
        if is_own or terms.least < LEAST_SPACING:
            deviation, doubts = max(deviation, spacing / 4), [notice("overlapping-train")]
    elif missed > (1 - _EXPLAINED) / 2:
        deviation, doubts = max(deviation, spacing / 4), [notice("overlapping-train")]
    return Spacing(spacing, deviation, doubts), measured


def _starts(
    ringing: _Ringing, lead: float, alternating: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each spacing and sign that fits better than those beside it."""
    signs = np.array([1.0, -1.0] if alternating is None else [1.0 - 2 * alternating])
    values = np.zeros((len(signs), len(_TRIED), 4))
    values[..., _START], values[..., _SPACING], values[..., _DECAY] = (
        lead,
        _TRIED,
        -0.2 * _TRIED**0.5,
    )
    costs = ringing.costs(values, signs[:, None], np.floor(2 * _LENGTH / _TRIED))
    padded = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    rows, columns = np.nonzero((costs < padded[:, :-2]) & (costs <= padded[:, 2:]))
    return values[rows, columns], signs[rows]
