"""What the server keeps of a run, and how it condenses that."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauscope.host.outputs.page import spool
from tauscope.host.outputs.page.history import ROW, condensed

PLACES = st.integers(0, 400)


@given(st.lists(st.tuples(st.binary(max_size=40), PLACES, PLACES), max_size=20))
def test_a_spool_reads_as_the_bytes_that_were_written(steps):
    with pytest.MonkeyPatch.context() as patch, closing(spool.Spool(b"head")) as kept:
        patch.setattr(spool, "IN_MEMORY", 50)
        expected = b"head"
        for entry, start, end in steps:
            kept.write(entry)
            expected += entry
            assert (len(kept), kept.read(start, end)) == (len(expected), expected[start:end])


def rows_over(seconds, count):
    rng, rows = np.random.default_rng(0), np.zeros(count, ROW)
    rows["at"] = np.linspace(0, seconds, count)
    rows["value"], rows["beside"] = rng.normal(12, 0.1, (2, count))
    return rows


def test_one_row_in_sixty_thousand_keeps_its_value_its_state_and_its_time():
    rows = rows_over(60, 60_000)
    rows["value"][[12_345, 50_000]], rows["state"][[30_000, 50_000]] = (7, np.nan), (1, 2)
    groups = np.array(condensed(rows.tobytes(), 60.0, []), float)
    _, states, counts, sums, firsts, lasts, least, greatest, least_beside, _ = groups.T
    assert len(groups) < 600 and np.bincount(states.astype(int), counts).tolist() == [59_998, 1, 1]
    assert np.nansum(sums) == pytest.approx(np.nansum(rows["value"]))
    assert (np.nanmax(greatest), least_beside.min()) == (
        np.nanmax(rows["value"]),
        rows["beside"].min(),
    )
    thin = np.nanargmin(least)
    assert least[thin] == 7 and 12 < firsts[thin] <= 12.345 <= lasts[thin] < 12.7


def test_of_countless_tracks_the_reading_the_long_and_the_present_ones_are_kept():
    rows = rows_over(60, 30_000)
    rows["track"] = np.arange(len(rows))
    rows["track"][1::2] = 5
    tracks = {group[0] for group in condensed(rows.tobytes(), 60.0, [29_998])}
    assert {0, 5, 29_998} <= tracks and len(tracks) < 30
