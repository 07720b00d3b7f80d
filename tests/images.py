"""Pictures to test on, and ways to compare them."""

import numpy as np
import pytest
from skimage import data

from nlm_gpu import Average, Filter, Patch, Window, denoise
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.block_table import BINS, COLUMNS
from nlm_gpu._backends.trial_table import TRIAL_COLUMNS
from nlm_gpu._cli.self_check import TOLERANCE
from nlm_gpu._noise.trial import STRENGTHS

# Shares its compiled kernels with the default method, and is quick to emulate.
SMALL = Filter(Patch(3), Window(5), Average(spread=3), h=15)


def geometry_of(shape):
    """For planes of this shape."""
    return Geometry("volume" if shape[1] > 1 else "image", shape[0], shape[1:])


def largest_table(planes_shape, items=1, layers=1):
    """The size of the largest statistics that measuring and checking an image's noise fetches."""
    channels, height, width = planes_shape
    of_blocks = 2 * layers * BINS * COLUMNS  # At two scales.
    of_trial = len(STRENGTHS) * TRIAL_COLUMNS * max(height // 8, 1) * max(width // 8, 1)
    return items * channels * max(of_blocks, of_trial)


def photograph(size=128, colour=False):
    whole = data.astronaut() if colour else data.camera()
    return whole[80 : 80 + size, 170 : 170 + size].astype(float)


def panning(count, step=(1, 3), size=128, colour=False):
    whole = (data.astronaut() if colour else data.camera()).astype(np.float32)
    corners = ((100 + n * step[0], 150 + n * step[1]) for n in range(count))
    return np.stack([whole[y : y + size, x : x + size] for y, x in corners])


def add_noise(image, sigma, seed=0):
    return image + np.random.default_rng(seed).normal(0, sigma, image.shape)


def psnr(result, clean):
    return 10 * np.log10(255**2 / np.mean((np.asarray(result, float) - clean) ** 2))


def assert_matches(result, expected, data_range=255):
    """Every pixel within the parity tolerance; NaN fails."""
    assert result.shape == expected.shape
    np.testing.assert_allclose(
        result, expected, rtol=0, atol=TOLERANCE * data_range, equal_nan=False
    )


def assert_overwriting_is_refused(source, out):
    before = np.array(source)
    with pytest.raises(ValueError, match="shares its pixels"):
        denoise(source, 10, out=out)
    np.testing.assert_array_equal(source, before)


def assert_written(source, out):
    assert denoise(source, 10, out=out) is out
    assert_matches(np.asarray(out), denoise(np.asarray(source), 10))


def seam_contrast(error, row):
    """How much more the error jumps between this row and the one above than between others."""
    jumps = np.sqrt(np.mean(np.diff(error, axis=0) ** 2, axis=1))
    return jumps[row - 1] / np.median(jumps[row - 30 : row + 30])
