"""The drop-in against the real scikit-image."""

import inspect

import numpy as np
import pytest
from skimage import restoration

from nlm_gpu import denoise_nl_means
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import add_noise, assert_matches, photograph

LEAST_AGREEMENT = {True: 55, False: 45}  # In dB, by fast_mode.
PHOTO = np.clip(add_noise(photograph(48), 20), 0, 255) / 255


def check(image, data_range=1, **options):
    ours, theirs = (f(image, **options) for f in (denoise_nl_means, restoration.denoise_nl_means))
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    limit = data_range * 10 ** (-LEAST_AGREEMENT[options.get("fast_mode", True)] / 20)
    assert np.sqrt(np.mean((ours - theirs) ** 2)) <= limit


def test_the_signature_is_the_same():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(f).parameters.values()]
        for f in (denoise_nl_means, restoration.denoise_nl_means)
    )
    assert ours == theirs


@pytest.mark.parametrize("fast_mode", [True, False])
@pytest.mark.parametrize("patch_size", [3, 4, 7])
@pytest.mark.parametrize("options", [{}, {"h": 0.06, "sigma": 0.08, "patch_distance": 5}])
def test_patch_sizes(fast_mode, patch_size, options):
    check(PHOTO, patch_size=patch_size, fast_mode=fast_mode, **options)


@pytest.mark.parametrize("preserve_range", [False, True])
@pytest.mark.parametrize(
    ("dtype", "top"), [("f2", 1), ("f4", 1), ("u1", 255), ("u2", 65535), ("i2", -32767), ("?", 1)]
)
def test_dtypes(dtype, top, preserve_range):
    image = (PHOTO * top).astype(dtype) if dtype != "?" else PHOTO > 0.5
    span = abs(top) if preserve_range else 1
    check(image, span, h=0.1 * span, patch_distance=4, preserve_range=preserve_range)


@pytest.mark.parametrize(
    ("shape", "axis", "fast_mode"),
    [
        ((20, 21, 3), -1, True),
        ((3, 20, 21), 0, False),
        ((20, 21, 3), None, True),
        ((9, 10, 11), None, False),
        ((7, 2, 8, 9), 1, True),
        ((4, 5, 6, 7), None, True),
        ((4, 5, 6, 3, 2), -1, True),
    ],
)
def test_ranks_and_channel_axes(shape, axis, fast_mode):
    options = {"patch_size": 3, "patch_distance": 2, "h": 0.08, "sigma": 0.05}
    check(noisy_pattern(shape) / 255, channel_axis=axis, fast_mode=fast_mode, **options)


@pytest.mark.parametrize("shape", [(12, 13), (3, 4, 5, 4)])
def test_a_nan_does_not_smear(shape):
    image = noisy_pattern(shape) / 255
    image.flat[40] = np.nan
    result = denoise_nl_means(image, 3, 1)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize("shape", [(1, 9), (9, 9, 1), (1, 1)])
def test_axes_of_length_one_stay(shape):
    assert denoise_nl_means(noisy_pattern(shape), 3, 2).shape == shape


@pytest.mark.parametrize(
    ("shape", "fast_mode"), [((9,), True), ((3,) * 5, True), ((3,) * 4, False)]
)
def test_other_ranks_are_refused(shape, fast_mode):
    with pytest.raises(NotImplementedError, match="channel_axis"):
        denoise_nl_means(np.zeros(shape), fast_mode=fast_mode)


@pytest.mark.parametrize(
    ("shape", "axis"), [((15, 17), None), ((8, 9, 12), -1), ((4, 5, 6), None), ((2, 3, 3, 2), None)]
)
def test_cupy_arrays_stay_on_the_device(shape, axis, request):
    image, options = noisy_pattern(shape) / 255, {"h": 0.3, "channel_axis": axis}
    expected = denoise_nl_means(image, 3, 1, **options)
    cupy = request.getfixturevalue("cupy")
    assert_matches(denoise_nl_means(cupy.asarray(image), 3, 1, **options).get(), expected, 1)
