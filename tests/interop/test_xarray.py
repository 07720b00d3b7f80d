"""The accessor `DataArray.nlm`."""

import doctest
import importlib

import numpy as np
import pytest

from nlm_gpu import denoise
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import assert_matches

VALUES = noisy_pattern((2, 5, 16, 17))


@pytest.fixture
def labelled(xarray):
    importlib.import_module("nlm_gpu.xarray")
    return lambda *dims, values=VALUES, **more: xarray.DataArray(values, dims=dims, **more)


@pytest.mark.parametrize(
    ("dims", "batch", "channel"),
    [
        (("time", "band", "y", "x"), 0, 1),
        (("T", "Z", "Y", "X"), 0, None),
        (("channel", "plane", "row", "col"), (), 0),
        (("model", "time", "lat", "lon"), (0, 1), None),
        (("S", "C", "Y", "X"), 1, 0),
        (("time", "c", "u", "v"), 0, 1),
    ],
)
def test_dimensions_are_told_apart_by_name(labelled, dims, batch, channel):
    expected = denoise(VALUES, 20, batch_axes=batch, channel_axis=channel)
    np.testing.assert_array_equal(labelled(*dims).nlm.denoise(20), expected)


def test_labels_stay_and_dask_stays_lazy(labelled, xarray):
    described = {"coords": {"time": [3, 4]}, "attrs": {"units": "K"}, "name": "heat"}
    array = labelled("time", "z", "y", "x", **described).chunk(time=1)
    result = array.nlm.denoise(dtype="float32")
    assert (result.chunks, result.dtype) == (array.chunks, np.float32)
    xarray.testing.assert_identical(result.copy(data=VALUES), array)
    assert_matches(result.values, denoise(VALUES, batch_axes=0, channel_axis=None))


def test_names_override_the_guess_and_line_up_maps(labelled):
    array, area = labelled("time", "z", "y", "x"), np.tri(17, 16, dtype=bool)
    sigma, mask = labelled("time", values=[5.0, 20]), labelled("x", "y", values=area)
    result = array.nlm.denoise(sigma, mask=mask, batch_axes=["time", "z"])
    expected = denoise(VALUES, np.reshape([5, 20], (2, 1, 1, 1)), mask=area.T, batch_axes=(0, 1))
    assert_matches(result.values, expected)
    with pytest.raises(ValueError, match=r"'t' is no dimension.*'time'"):
        array.nlm.denoise(batch_axes="t")
    with pytest.raises(ValueError, match="dimensions that the array lacks"):
        array.nlm.denoise(labelled("day", values=[1, 2]))
    assert doctest.testmod(importlib.import_module("nlm_gpu.xarray")) == (0, 3)
