"""Properties that hold whatever the reference says."""

from functools import partial

import numpy as np
import pytest

from nlm_gpu import Filter, Patch, Window, denoise
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import SMALL, add_noise, assert_matches, photograph, psnr


@pytest.mark.parametrize("level", [0.0, 0.1, -7e20])
@pytest.mark.parametrize("sigma", [None, 5])
def test_a_constant_stays_constant(level, sigma, backend):
    image = np.full((9, 11), level)
    np.testing.assert_array_equal(denoise(image, sigma, backend=backend), image)


@pytest.mark.parametrize("h", [1e-300, 1e-3])
def test_a_tiny_h_changes_nothing(h, backend):
    image = noisy_pattern((9, 11))
    assert_matches(
        denoise(image, 20, method=Filter(Patch(7), Window(5), h=h), backend=backend), image
    )


def test_a_huge_h_is_a_box_blur(backend):
    image = noisy_pattern((3, 3))
    result = denoise(image, 20, method=Filter(Patch(7), Window(5), h=1e300), backend=backend)
    assert_matches(result, np.full((3, 3), image.mean()))


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-6, 1e-4), (1, 1e6), (1e-3, 1e9), (1e30, 0), (1e-30, 0), (-3, 100)]
)
def test_units_do_not_matter(scale, shift, backend):
    image = noisy_pattern((14, 17))
    result = denoise(image * scale + shift, 20 * abs(scale), backend=backend)
    assert_matches((result - shift) / scale, denoise(image, 20, backend=backend))


@pytest.mark.parametrize(
    ("dtype", "low", "high"), [("u2", 8000, 8100), ("i2", -1024, 3071), ("i8", 2**40, 2**40 + 999)]
)
def test_integer_ranges_are_as_good_as_eight_bits(dtype, low, high):
    clean = photograph()
    noisy, scale = add_noise(clean, 8), (high - low) / 255
    result = denoise(np.rint(noisy * scale + low).astype(dtype))
    assert psnr((result - float(low)) / scale, clean) > psnr(denoise(noisy), clean) - 0.3


def test_a_full_range_checkerboard_survives(backend):
    board = (np.indices((12, 12)).sum(axis=0) % 2 * 65535).astype(np.uint16)
    np.testing.assert_array_equal(denoise(board, 100, backend=backend), board)


@pytest.mark.parametrize("outlier", [np.nan, np.inf, -np.inf, 1e10, 3e38])
def test_one_bad_pixel_stays_local(outlier, backend):
    image = noisy_pattern((20, 24)).astype(np.float32)
    expected = denoise(image, 20, method=SMALL, backend=backend)
    image[5, 6] = outlier
    result = denoise(image, 20, method=SMALL, backend=backend)
    np.testing.assert_equal(result[5, 6], image[5, 6])
    result[5, 6] = 0
    assert np.abs(result).max() < 400
    # With missing pixels, a GPU takes a kernel that adds in another order.
    np.testing.assert_array_max_ulp(result[10:], expected[10:], 8 if backend == "cuda" else 0)


def test_a_missing_pixel_is_in_no_average(backend):
    image = np.array([[0, np.nan, 90, 30]])
    result = denoise(image, method=Filter(Patch(7), Window(7), h=1e9), backend=backend)
    np.testing.assert_allclose(result, [[40, np.nan, 40, 40]], atol=1e-4)


def test_an_image_of_missing_pixels_comes_back(backend):
    assert np.isnan(denoise(np.full((5, 5), np.nan), 1, backend=backend)).all()


@pytest.mark.parametrize("shape", [(150, 171), (40, 33, 29)])
@pytest.mark.parametrize("turn", [np.flip, np.transpose])
def test_flips_and_transposes_commute(shape, turn):
    image = noisy_pattern(shape)
    # The refinement's grids start at the first pixel, so a flip moves them.
    run = partial(denoise, method="patchwise" if turn is np.flip else "auto")
    assert_matches(turn(run(turn(image))), run(image))


def test_nothing_wraps_round(backend):
    image = add_noise(np.zeros((12, 40)), 5)
    image[:, -2:] += 30
    result = denoise(image, method=Filter(Patch(7), Window(7), h=1e4), backend=backend)
    assert abs(result[:, :3].mean()) < 2


def test_borders_of_flat_noise_are_smoothed_too():
    result = denoise(add_noise(np.zeros((200, 200)), 20), 20, method=Filter(Patch(7), Window(31)))
    assert max(edge.std() for edge in (result[0], result[-1], result[:, 0], result[:, -1])) < 3


@pytest.mark.parametrize("channels", [2, 3, 4, 7])
def test_identical_channels_equal_grey(channels, backend):
    grey = noisy_pattern((11, 13))
    stack = np.stack([grey] * channels, axis=-1)
    result = denoise(stack, method=SMALL, channel_axis=-1, backend=backend)
    assert_matches(result, np.stack([denoise(grey, method=SMALL, backend="numpy")] * channels, -1))


def test_a_blank_first_slice(backend):
    volume = noisy_pattern((6, 9, 10))
    volume[0] = 0
    result = denoise(volume, backend=backend)
    assert np.abs(result - volume).max() < 100
    assert np.abs(denoise(volume, 20, backend=backend)[0]).mean() < 1


@pytest.mark.xfail(reason="in so small a volume, sigma is taken for 30 and not 20", strict=True)
def test_a_blank_first_slice_stays_blank_without_a_sigma():
    volume = noisy_pattern((6, 9, 10))
    volume[0] = 0
    assert np.abs(denoise(volume)[0]).mean() < 1
