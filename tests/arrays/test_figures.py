"""The helpers that compute with a whole batch give what NumPy gives for each row."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nlm_gpu._arrays.figures import interpolate


def rows_of(length):
    """Few values occur, so places are often equal, and often equal to what is wanted."""
    return arrays(float, (2, 3, length), elements=st.integers(-6, 6).map(lambda n: n / 3))


@given(wanted=rows_of(7), places=rows_of(5), values=rows_of(5))
def test_interpolation_is_numpys_in_every_row(wanted, places, values):
    places = np.sort(places)
    expected = [np.interp(wanted[at], places[at], values[at]) for at in np.ndindex(2, 3)]
    found = interpolate(wanted, places, values).reshape(6, -1)
    np.testing.assert_allclose(found, expected, atol=1e-12)
