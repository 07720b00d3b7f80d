"""Slices that are unlike each other, and noise that varies with the place."""

import dask.array as da
import numpy as np
import pytest
import zarr
from skimage import data

from nlm_gpu import Filter, denoise, denoise_video, estimate_sigma, measure_noise
from tests.images import add_noise, assert_matches, photograph, psnr
from tests.noise.test_automatic import blurred

# Each slice shows the same things as the one before, but moved by several pixels.
THICK = np.stack([data.camera()[90 + 5 * z :, 180 + 4 * z :][:72, :72] for z in range(14)]) * 1.0
NOISY = add_noise(THICK, 10)


@pytest.mark.parametrize("depth", [6, 14])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_thick_slices_do_as_well_as_one_by_one(axis, depth):
    noisy, truth = (np.moveaxis(one[:depth], 0, axis) for one in (NOISY, THICK))
    one_by_one = denoise(noisy, batch_axes=axis, channel_axis=None)
    # These slices share nothing nearby, so the two differ only by their estimates.
    assert psnr(denoise(noisy), truth) > psnr(one_by_one, truth) - 0.02
    noise = measure_noise(noisy)
    assert noise.sigma[0] == pytest.approx(10, rel=0.1)
    assert f"within the slices along {'zyx'[axis]}" in str(noise)


def test_thin_slices_are_filtered_as_a_volume():
    truth = 128 + 60 * np.tanh(3 * blurred((40, 48, 48), 3, seed=1))
    noisy = add_noise(truth, 15)
    assert psnr(denoise(noisy), truth) > psnr(denoise(noisy, 15), truth) - 0.2
    assert "slices" not in str(measure_noise(noisy))


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
@pytest.mark.parametrize("sigma", [2, 6])
def test_a_small_volume_without_background_is_not_harmed(sigma):
    texture = data.gravel()
    truth = np.dstack([texture[2 * z : 2 * z + 40, 100:140] for z in range(5)]) * 1.0
    noisy = add_noise(truth, sigma)
    assert psnr(denoise(noisy), truth) > psnr(noisy, truth) - 0.3


def test_the_volumes_of_a_batch_have_their_own_slices():
    cube = NOISY[:, 20:34, 20:34]
    batch = np.stack([cube, cube.T[::-1] + 50])
    noises = [measure_noise(one) for one in batch]
    assert {noise._slice_axis for noise in noises} == {0, 2}
    expected = [denoise(one, noise=noise) for one, noise in zip(batch, noises, strict=True)]
    assert_matches(denoise(batch, batch_axes=0), np.array(expected))


Y, X = np.ogrid[-1:1:256j, -1:1:256j]
SIGMAS = 6 + 14 * np.exp(-((Y - 0.3) ** 2 + (X + 0.4) ** 2) / 0.4)
SCENE = photograph(256)
UNEVEN = SCENE + SIGMAS * add_noise(0 * SCENE, 1)


def test_noise_that_varies_with_the_place_is_followed():
    best = max(psnr(denoise(UNEVEN, sigma), SCENE) for sigma in (10, 12, 14, 17))
    known = psnr(denoise(UNEVEN, SIGMAS), SCENE)
    assert psnr(denoise(UNEVEN), SCENE) > (best + known) / 2 > best + 0.5
    assert "varies with the place" in str(measure_noise(UNEVEN))


@pytest.mark.parametrize("sigma", [3, 10, 30])
@pytest.mark.parametrize("picture", [data.camera, data.coins, data.moon, data.page])
def test_detail_that_varies_with_the_place_is_not(picture, sigma):
    assert "place" not in str(measure_noise(add_noise(picture(), sigma)))


def test_the_place_counts_only_where_it_can():
    noise, crop = measure_noise(UNEVEN), UNEVEN[:60]
    assert psnr(denoise(crop, noise=noise), SCENE[:60]) > psnr(crop, SCENE[:60]) + 1
    assert denoise(UNEVEN, noise=noise, method=Filter(h=8)).shape == UNEVEN.shape
    expected = denoise(UNEVEN, estimate_sigma(UNEVEN), method="refined")
    assert_matches(denoise(UNEVEN, noise="gaussian"), expected)


def test_a_video_follows_the_place_too():
    frames = SCENE + SIGMAS * add_noise(np.zeros((3, 256, 256)), 1)
    even = denoise_video(frames, noise="gaussian")
    assert psnr(list(denoise_video(frames)), SCENE) > psnr(list(even), SCENE) + 0.2


@pytest.mark.parametrize("noisy", [UNEVEN, NOISY.T], ids=["field", "slices"])
def test_tiles_stores_chunks_and_masks_equal_the_whole(noisy):
    whole, mask = denoise(noisy), np.zeros(noisy.shape, bool)
    mask[20:50, 30:60] = True
    assert_matches(denoise(noisy, memory="2MB"), whole)
    assert_matches(np.asarray(denoise(zarr.array(noisy))), whole)
    assert_matches(denoise(da.from_array(noisy, 50)).compute(), whole)
    assert_matches(denoise(noisy, mask=mask), np.where(mask, whole, noisy))


def test_every_backend_follows_a_field_alike(fast_backend):
    noise, mask = measure_noise(UNEVEN), np.zeros(UNEVEN.shape, bool)
    mask[40:44, 50:54] = True  # The emulator is slow.
    results = (
        denoise(UNEVEN, noise=noise, mask=mask, backend=one) for one in (fast_backend, "numpy")
    )
    assert_matches(*results)


@pytest.fixture(scope="module")
def noise_of_slices():
    """Measured before the emulator stands in for a GPU, on which that takes most of a minute."""
    return measure_noise(NOISY.T)


def test_every_backend_filters_thick_slices_alike(noise_of_slices, fast_backend):
    noise, crop = noise_of_slices, NOISY.T[28:62, 36:70]
    assert noise._is_sliced
    mask = np.ones(crop.shape, bool)  # With one, the solver runs; without, a fused pass.
    expected = denoise(crop, noise=noise, backend="numpy")
    assert_matches(denoise(crop, noise=noise, backend=fast_backend), expected)
    assert_matches(denoise(crop, noise=noise, mask=mask, backend=fast_backend), expected)
