import pytest
from scipy import fft

from tauscope.model.fast_length import fast_length


@pytest.mark.parametrize("real", [False, True])
def test_lengths_are_scipys(real):
    lengths = [*range(1, 1500), 10**7 + 1]
    assert [fast_length(n, real) for n in lengths] == [fft.next_fast_len(n, real) for n in lengths]
