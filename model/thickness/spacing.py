"""Mode 3: a train's spacing from its envelopes, and then to a small part of a carrier cycle."""

from dataclasses import dataclass

import numpy as np

from tauscope.model.notices import Notice, notice
from tauscope.model.thickness.echoes import MOVED, Echoes
from tauscope.model.thickness.terms import Spacing, Terms
from tauscope.model.thickness.wall import Wall

# A couplant and the beam's spreading turn each echo of a real wall by some tens of degrees.
_TURN_ALIKE, _TURN_ALTERNATING = 0.55, 0.25  # radians
_ALTERNATING_COST = 3.0  # nats: it takes a wall between a harder and a softer medium
_SURE_CYCLE = 8.0  # nats: the next cycle is then 3000 times less likely
_CLEAR_TURN, _LARGE_TURN = 2.5, 1.0  # deviations, and radians an echo
_SHARED_MISFIT = 0.8  # of the least: what all echoes have in common moves them alike
_DRIFT = 0.05  # radians an echo, over the misfit: a loss turns echoes that are unlike the pulse
_WANDERING = 0.4  # radians off the line: such echoes are no one wall's
_TURNS = np.linspace(-np.pi, np.pi, 96, endpoint=False)


@dataclass(frozen=True)
class _Line:
    """`scatter` is what the points lie off it beyond their own deviations."""

    start: float
    slope: float
    deviation: float
    scatter: float
    weights: np.ndarray


def _line(numbers: np.ndarray, values: np.ndarray, variances: np.ndarray) -> _Line:
    """A point that lies far off the others weighs little."""
    more = np.zeros(len(numbers))
    for _ in range(3):
        weights = 1 / (variances + more)
        middle = weights @ numbers / weights.sum()
        spread = weights @ (numbers - middle) ** 2
        slope = weights @ ((numbers - middle) * values) / spread
        start = weights @ values / weights.sum() - slope * middle
        if len(numbers) == 2:
            return _Line(start, slope, spread**-0.5, 0.0, weights)
        share = weights * (1 / weights.sum() + (numbers - middle) ** 2 / spread)
        squares = (values - start - slope * numbers) ** 2 / np.maximum(1 - share, 0.02)
        if (excess := squares - 4 * variances).max() <= 0:
            break
        more = np.maximum(excess, 0) / 2 + np.maximum(excess, 0) @ weights / weights.sum() / 2
    misses = weights @ (values - start - slope * numbers) ** 2 / (len(numbers) - 2)
    scatter = np.sqrt(np.maximum(excess, 0) @ (1 / variances) / np.sum(1 / variances))
    return _Line(start, slope, np.sqrt(max(misses, 1) / spread), scatter, weights)


def train_spacing(echoes: Echoes, wall: Wall, terms: Terms) -> Spacing:
    band, backs, numbers = echoes.trace.band, list(wall.backs), np.array(wall.numbers)
    heights, times, clips = echoes.heights[backs], echoes.times[backs], echoes.may_clip[backs]
    own = (echoes.spectra[backs] + echoes.residual) * band.shape
    noises = _clutter(echoes, backs) / heights**2 / echoes.trace.profile.parts
    misfits = echoes.misfits[backs] - _SHARED_MISFIT * echoes.misfits[backs].min()
    moved = MOVED * np.where(clips, 2 * echoes.misfits[backs], misfits)
    variances = noises / (2 * np.pi * band.width) ** 2 + moved**2
    coarse = _line(numbers, times, variances)
    if not band.turn:
        return Spacing(coarse.slope, coarse.deviation)

    def carriers(spacing: float) -> np.ndarray:
        at = spacing * numbers + np.average(times - spacing * numbers, weights=coarse.weights)
        return np.sum(own * band.delays(-at), axis=1) * np.exp(2j * np.pi * band.carrier * at)

    variances = noises + (MOVED * misfits * np.where(clips, 0.1, 1)) ** 2
    seen = carriers(coarse.slope)
    sums = np.exp(-1j * np.outer(_TURNS, numbers)) @ (seen / np.abs(seen) / (variances + 0.02))
    turn = _TURNS[np.argmax(np.abs(sums))]
    turn += _line(numbers, _phases(seen, numbers, turn), variances).slope
    doubt = abs(band.turn) * coarse.deviation
    halves, likelihoods = _cycles(turn, doubt, terms.table.alternating)
    spacings = coarse.slope - (turn - np.pi * halves) / band.turn
    # The range chooses among the cycles that the envelopes allow.
    is_within = (terms.least <= spacings) & (spacings <= terms.most)
    if np.any(is_within & (likelihoods > likelihoods.max() - _SURE_CYCLE)):
        likelihoods = np.where(is_within, likelihoods, -np.inf)
    best, rival = np.argsort(-likelihoods)[:2]

    fine = _line(
        numbers, _phases(carriers(spacings[best]), numbers, np.pi * halves[best]), variances
    )
    value, left = spacings[best] - fine.slope / band.turn, abs(turn - np.pi * halves[best])
    # Which of the two is right is unknown, where carrier and envelopes clearly disagree.
    bias = max(left - _CLEAR_TURN * doubt, 0) / 2
    deviation = float(
        np.linalg.norm([fine.deviation, bias, _DRIFT * echoes.misfits[backs].min()])
        / abs(band.turn)
    )
    slip = abs(spacings[rival] - spacings[best])
    # Two real echoes may seem to differ in sign only because they differ in shape.
    is_unproven = len(backs) == 2 and halves[best] % 2 and terms.table.alternating is None
    if likelihoods[best] - likelihoods[rival] < _SURE_CYCLE or (is_unproven and is_within[rival]):
        return Spacing(value, max(deviation, slip / 2), [cycle_slip(terms, spacings[rival])])
    if bias and left > _LARGE_TURN:
        shift = left / abs(band.turn)
        turns = notice("carrier-turns", degrees=np.degrees(left), shift=terms.text(shift))
        return Spacing(value, max(deviation, shift), [turns])
    if fine.scatter > _WANDERING:
        return Spacing(value, max(deviation, slip / 2), [notice("echoes-differ")])
    return Spacing(value, deviation)


def cycle_slip(terms: Terms, rival: float) -> Notice:
    is_whole = terms.table.alternating is not None
    cycles, keys = ("a", "`range`") if is_whole else ("half a", "`range` or `alternating`")
    return notice("cycle-slip", cycles=cycles, rival=terms.text(rival), keys=keys)


def _clutter(echoes: Echoes, backs: list[int]) -> np.ndarray:
    """Grain lies under these echoes as it does between them."""
    is_grain = echoes.is_inside & ~echoes.is_clear
    is_grain[backs] = False
    if not is_grain.any():
        return np.full(len(backs), echoes.noise)
    rest = echoes.residual + echoes.spectra[is_grain].sum(axis=0)
    return np.maximum(echoes.trace.band.clutter(rest, echoes.times[backs]), echoes.noise)


def _phases(carriers: np.ndarray, numbers: np.ndarray, turn: float) -> np.ndarray:
    turned = carriers * np.exp(-1j * turn * numbers)
    return np.angle(turned * turned.sum().conj())


def _cycles(turn: float, doubt: float, alternating: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """The half turns an echo that the measured one may stand for, and their log likelihoods."""
    halves = np.arange(-3, 4)
    if alternating is not None:
        halves = halves[halves % 2 == alternating]
    is_rare = (halves % 2 == 1) & (alternating is None)
    variances = doubt**2 + np.where(is_rare, _TURN_ALTERNATING, _TURN_ALIKE) ** 2
    likelihoods = -((turn - np.pi * halves) ** 2 / variances + np.log(variances)) / 2
    return halves, likelihoods - is_rare * _ALTERNATING_COST
