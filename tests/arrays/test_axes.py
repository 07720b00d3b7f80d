"""Errors about axes give advice that works, and a batch passed as a volume is noticed."""

import re

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from nlm_gpu import denoise, denoise_nl_means, denoise_video, estimate_sigma
from nlm_gpu._arrays.axes import find_axes
from tests.images import add_noise, panning


def suggestions(error):
    """Each as the arguments, and what they are said to give."""
    found = re.findall(r"((?:batch_axes=[^;]*?)?channel_axis=\w+) for ([^;]*)", str(error))
    return [(eval(f"dict({arguments})"), meaning) for arguments, meaning in found]


@pytest.mark.parametrize(
    ("shape", "options", "first"),
    [
        ((8, 3, 64, 64), {}, "batch_axes=0, channel_axis=1 for 8 separate images of 64x64 with 3"),
        ((2, 3, 64, 64), {}, "batch_axes=0, channel_axis=1 for 2 separate images"),
        ((8, 1, 64, 64), {}, "batch_axes=0, channel_axis=1 for 8 separate images"),
        ((8, 3, 64, 64), {"batch_axes": 0}, "batch_axes=0, channel_axis=1"),
        ((8, 3, 64, 64), {"channel_axis": None}, "batch_axes=0, channel_axis=1"),
        ((64, 64, 30, 7), {}, "batch_axes=3, channel_axis=None for 7 separate volumes of 64x64x30"),
        ((7, 30, 64, 64), {}, "batch_axes=0, channel_axis=None for 7 separate volumes"),
        ((7, 30, 64, 64, 3), {}, "batch_axes=0, channel_axis=4 for 7 separate volumes"),
        ((7, 2, 30, 64, 64), {}, "batch_axes=0, channel_axis=1 for 7 separate volumes"),
        ((3, 64, 64), {}, "channel_axis=0 for one image of 64x64 with 3 channels"),
        ((64, 64), {"batch_axes": 0}, "batch_axes=(), channel_axis=None for one image"),
        (
            (9, 64, 64),
            {"batch_axes": 0, "channel_axis": 0},
            "batch_axes=0, channel_axis=None for 9",
        ),
    ],
)
def test_the_likeliest_reading_comes_first(shape, options, first):
    with pytest.raises(ValueError, match=f"; pass {re.escape(first)}"):
        denoise(np.broadcast_to(0.0, shape), **options)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([1, 3, 9, 40]), min_size=2, max_size=6), st.data())
def test_all_advice_works_and_gives_what_it_says(shape, draw):
    axis = st.integers(0, len(shape) - 1)
    options = {
        "channel_axis": draw.draw(st.sampled_from(["auto", None]) | axis),
        "batch_axes": draw.draw(st.lists(axis, max_size=3, unique=True)),
    }
    try:
        assert len(find_axes(tuple(shape), **options).space) in (2, 3)
        return
    except ValueError as error:
        advice = suggestions(error)
    assert advice
    for arguments, meaning in advice:
        axes = find_axes(tuple(shape), **options | arguments)
        assert f"of {'x'.join(map(str, axes.lengths(axes.space)))}" in meaning


@pytest.mark.parametrize(
    ("batch_axes", "message"),
    [
        (3, "batch_axes=3.*-3 to 2"),
        ((0, -3), "twice"),
        ("t", "'t'.*-3 to 2"),
        (0.0, "0.0"),
        (True, "True"),
    ],
)
def test_bad_batch_axes(batch_axes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        denoise(np.zeros((5, 6, 7)), batch_axes=batch_axes)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 9), {}, "pass a single image to denoise"),
        ((2, 3, 9, 9), {}, "channel_axis=0"),
        ((2, 9, 9), {"channel_axis": 0}, "channel_axis=None"),
        ((2, 9, 9, 3), {"channel_axis": None}, "channel_axis=2"),
        ((2, 9, 9, 9, 3), {}, "to denoise, with batch_axes=0"),
    ],
)
def test_advice_on_frames(shape, options, message):
    with pytest.raises(ValueError, match=message):
        list(denoise_video(np.zeros(shape), **options))


def photographs(side, colour=False):
    whole = data.astronaut() if colour else data.camera()
    corners = [(60, 180), (330, 20), (130, 250), (400, 280), (150, 60), (300, 240)]
    return add_noise(np.stack([whole[y : y + side, x : x + side] for y, x in corners]), 15)


@pytest.mark.parametrize(
    ("image", "options", "remedy"),
    [
        (photographs(96), {}, "batch_axes=0, channel_axis=None"),
        (photographs(96).T, {}, "batch_axes=2, channel_axis=None"),
        (photographs(96, True), {}, "batch_axes=0, channel_axis=3"),
        (
            photographs(96, True).transpose(0, 3, 1, 2),
            {"channel_axis": 1},
            "batch_axes=0, channel_axis=1",
        ),
        (
            np.stack([photographs(96)] * 2),
            {"batch_axes": 0},
            "batch_axes=(0, 1), channel_axis=None",
        ),
    ],
)
def test_unrelated_slices_get_one_warning_whose_advice_ends_it(image, options, remedy):
    with pytest.warns(UserWarning, match=re.escape(remedy)) as caught:
        denoise(image, 15, strength=0, **options)
    assert [warning.filename for warning in caught] == [__file__]
    denoise(image, 15, strength=0, **eval(f"dict({remedy})"))


@pytest.mark.parametrize(
    "call",
    [
        lambda image, _: estimate_sigma(image),
        lambda image, _: denoise(zarr.array(image), 15, strength=0, backend="cpu"),
        lambda image, _: denoise(da.from_array(image, 48), strength=0, backend="cpu").compute(),
        lambda image, fixture: denoise(fixture("cupy").asarray(image), 15, strength=0),
    ],
    ids=["numpy", "zarr", "dask", "cupy"],
)
def test_the_warning_comes_from_every_kind_of_array(call, request):
    with pytest.warns(UserWarning, match="batch_axes=0") as caught:
        call(photographs(96), request.getfixturevalue)
    assert len(caught) == 1


def field(shape, widths):
    values = ndimage.gaussian_filter(add_noise(np.zeros(shape), 1), widths)
    return 30 * values / values.std()


@pytest.mark.parametrize(
    "volume",
    [
        field((12, 64, 64), 0),
        field((12, 64, 64), (0, 0.8, 0.8)),  # The noise of CT.
        field((8, 96, 96), (0.8, 5, 5)) + field((8, 96, 96), 0) / 3,  # Thick slices.
        add_noise(panning(6, size=96), 25),
        field((20, 64, 64), 3) * (np.arange(20) % 10 < 5)[:, None, None],
        np.full((6, 64, 64), np.nan),
    ],
)
def test_a_true_volume_gets_no_warning(volume, recwarn):
    denoise(volume, 15, strength=0)
    assert not recwarn.list


def test_the_drop_in_has_no_batch_axes_to_advise(recwarn):
    denoise_nl_means(photographs(96), 3, 1)
    assert not recwarn.list
