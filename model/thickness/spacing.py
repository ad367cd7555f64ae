"""Mode 3: a train's spacing from its envelopes, and then to a small part of a carrier cycle."""

from collections import defaultdict
from collections.abc import Sequence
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
_UNTURNED = np.exp(-1j * np.outer(np.arange(len(_TURNS)), _TURNS))  # for each number of trips


@dataclass(frozen=True)
class _Lines:
    """A column of each. `scatter` is what the points lie off one beyond their own deviations."""

    slope: np.ndarray
    deviation: np.ndarray
    scatter: np.ndarray
    weights: np.ndarray


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=1, keepdims=True)


def _lines(numbers: np.ndarray, values: np.ndarray, variances: np.ndarray) -> _Lines:
    """Through each row. A point that lies far off the others weighs little."""
    more, count = np.zeros(values.shape), values.shape[1]
    for _ in range(3):
        weights = 1 / (variances + more)
        total = _total(weights)
        centred = numbers - _total(weights * numbers) / total
        spread = _total(weights * centred**2)
        slope = _total(weights * centred * values) / spread
        if count == 2:
            return _Lines(slope, spread**-0.5, 0 * slope, weights)
        squares = (values - _total(weights * values) / total - slope * centred) ** 2
        share = weights * (1 / total + centred**2 / spread)
        excess = np.maximum(squares / np.maximum(1 - share, 0.02) - 4 * variances, 0)
        if not (is_off := excess.any(axis=1, keepdims=True)).any():
            break
        more = np.where(is_off, (excess + _total(excess * weights) / total) / 2, more)
    misses = np.maximum(_total(weights * squares) / (count - 2), 1)
    scatter = np.sqrt(_total(excess / variances) / _total(1 / variances))
    return _Lines(slope, np.sqrt(misses / spread), scatter, weights)


def train_spacings(trains: Sequence[tuple[Echoes, Wall]], terms: Terms) -> list[Spacing]:
    """Trains of one length are timed together."""
    alike, found = defaultdict(list), dict[int, Spacing]()
    for index, (_, wall) in enumerate(trains):
        alike[len(wall.backs)].append(index)
    for some in alike.values():
        found.update(zip(some, _spacings([trains[each] for each in some], terms), strict=True))
    return [found[index] for index in range(len(trains))]


def _spacings(trains: list[tuple[Echoes, Wall]], terms: Terms) -> list[Spacing]:
    band, numbers = trains[0][0].band, np.array([wall.numbers for _, wall in trains])
    backs = [echo for _, wall in trains for echo in wall.backs]
    columns = np.array([(e.time, e.height, e.misfit, e.may_clip) for e in backs]).T
    times, heights, whole_misfits, clips = columns.reshape(-1, *numbers.shape)
    residuals = np.array([echoes.residual for echoes, _ in trains])
    own = np.array([echo.spectrum for echo in backs]).reshape(*numbers.shape, -1)
    own = (own + residuals[:, None]) * band.shape
    noises = _clutter(trains, times) / heights**2 / band.parts
    least_misfit = whole_misfits.min(axis=1, keepdims=True)
    misfits = whole_misfits - _SHARED_MISFIT * least_misfit
    moved = MOVED * np.where(clips, 2 * whole_misfits, misfits)
    coarse = _lines(numbers, times, noises / (2 * np.pi * band.width) ** 2 + moved**2)
    if not band.turn:
        return [Spacing(*row) for row in np.hstack([coarse.slope, coarse.deviation]).tolist()]

    def carriers(spacing: np.ndarray) -> np.ndarray:
        start = _total((times - spacing * numbers) * coarse.weights) / _total(coarse.weights)
        at = start + spacing * numbers
        return np.vecdot(band.delays(at), own) * np.exp(2j * np.pi * band.carrier * at)

    variances = noises + (MOVED * misfits * np.where(clips, 0.1, 1)) ** 2
    seen = carriers(coarse.slope)
    sums = (seen / np.abs(seen) / (variances + 0.02))[:, None] @ _UNTURNED[numbers % len(_TURNS)]
    turn = _TURNS[np.argmax(np.abs(sums), axis=2)]
    turn += _lines(numbers, _phases(seen, numbers, turn), variances).slope
    doubt = abs(band.turn) * coarse.deviation
    halves, likelihoods = _cycles(turn, doubt, terms.table.alternating)
    spacings = coarse.slope - (turn - np.pi * halves) / band.turn
    # The range chooses among the cycles that the envelopes allow.
    is_within = (terms.least <= spacings) & (spacings <= terms.most)
    is_likely = likelihoods > likelihoods.max(axis=1, keepdims=True) - _SURE_CYCLE
    likelihoods[np.any(is_within & is_likely, axis=1, keepdims=True) & ~is_within] = -np.inf
    order, rows = np.argsort(-likelihoods, kind="stable"), np.arange(len(trains))[:, None]
    best, rival, half = (rows, order[:, :1]), (rows, order[:, 1:2]), halves[order[:, :1]]

    fine = _lines(numbers, _phases(carriers(spacings[best]), numbers, np.pi * half), variances)
    value, left = spacings[best] - fine.slope / band.turn, np.abs(turn - np.pi * half)
    # Which of the two is right is unknown, where carrier and envelopes clearly disagree.
    bias = np.maximum(left - _CLEAR_TURN * doubt, 0) / 2
    deviation = np.sqrt(fine.deviation**2 + bias**2 + (_DRIFT * least_misfit) ** 2) / abs(band.turn)
    may_slip = likelihoods[best] - likelihoods[rival] < _SURE_CYCLE
    if numbers.shape[1] == 2 and terms.table.alternating is None:
        # Two real echoes may seem to differ in sign only because they differ in shape.
        may_slip |= (half % 2 == 1) & is_within[rival]
    slip, is_turned = np.abs(spacings[rival] - spacings[best]), (bias > 0) & (left > _LARGE_TURN)

    found = [Spacing(*row) for row in np.hstack([value, deviation]).tolist()]
    for at in np.flatnonzero(may_slip | is_turned | (fine.scatter > _WANDERING)).tolist():
        least, doubts = slip.item(at) / 2, notice("echoes-differ")
        if may_slip[at]:
            doubts = cycle_slip(terms, spacings[rival].item(at))
        elif is_turned[at]:
            least, degrees = left.item(at) / abs(band.turn), np.degrees(left.item(at))
            doubts = notice("carrier-turns", degrees=degrees, shift=terms.text(least))
        found[at] = Spacing(found[at].value, max(found[at].deviation, least), [doubts])
    return found


def cycle_slip(terms: Terms, rival: float) -> Notice:
    is_whole = terms.table.alternating is not None
    cycles, keys = ("a", "`range`") if is_whole else ("half a", "`range` or `alternating`")
    return notice("cycle-slip", cycles=cycles, rival=terms.text(rival), keys=keys)


def _clutter(trains: list[tuple[Echoes, Wall]], times: np.ndarray) -> np.ndarray:
    """Grain lies under the back wall's echoes as it does between them."""
    rests, clutter = {}, np.array([[echoes.noise] for echoes, _ in trains]) + 0 * times
    for row, (echoes, wall) in enumerate(trains):
        if grain := [e for e in echoes.inside if not (e.is_clear or e in wall.backs)]:
            rests[row] = echoes.leaving(grain)
    if rows := list(rests):
        band, spectra = trains[0][0].band, np.array(list(rests.values()))
        grainy = band.clutter(spectra, np.arange(len(rows))[:, None], times[rows])
        clutter[rows] = np.maximum(grainy, clutter[rows])
    return clutter


def _phases(carriers: np.ndarray, numbers: np.ndarray, turn: np.ndarray) -> np.ndarray:
    turned = carriers * np.exp(-1j * turn * numbers)
    return np.angle(turned * _total(turned).conj())


def _cycles(
    turn: np.ndarray, doubt: np.ndarray, alternating: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """The half turns an echo that a measured one may stand for, and their log likelihoods."""
    halves = np.arange(-3, 4)
    if alternating is not None:
        halves = halves[halves % 2 == alternating]
    is_rare = (halves % 2 == 1) & (alternating is None)
    variances = doubt**2 + np.where(is_rare, _TURN_ALTERNATING, _TURN_ALIKE) ** 2
    likelihoods = -((turn - np.pi * halves) ** 2 / variances + np.log(variances)) / 2
    return halves, likelihoods - is_rare * _ALTERNATING_COST
