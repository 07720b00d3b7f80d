"""The presets clean real pictures."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import denoise_nl_means

from nlm_gpu import Filter, denoise, estimate_sigma
from nlm_gpu._filter.presets import PRESETS
from tests.images import add_noise, photograph, psnr


def best_of_scikit_image(noisy, clean, sigma, **options):
    return max(
        psnr(denoise_nl_means(noisy, h=h * sigma, sigma=sigma, **options), clean)
        for h in (0.4, 0.6, 0.8)
    )


@pytest.mark.parametrize("sigma", [5, 15, 25, 50, 75])
@pytest.mark.parametrize("colour", [False, True])
def test_the_untuned_default_beats_tuned_scikit_image(sigma, colour):
    clean = photograph(colour=colour)
    noisy = add_noise(clean, sigma)
    options = {"patch_size": 5, "patch_distance": 6, "channel_axis": -1 if colour else None}
    assert psnr(denoise(noisy), clean) > best_of_scikit_image(noisy, clean, sigma, **options) + 0.2


@pytest.mark.parametrize("sigma", [10, 40])
def test_the_default_beats_scikit_image_on_a_volume(sigma):
    blobs = gaussian_filter(np.random.default_rng(1).normal(size=(32, 32, 32)), 3)
    clean = gaussian_filter(np.where(blobs > 0, 200.0, 50.0), 0.8)
    noisy = add_noise(clean, sigma)
    peer = best_of_scikit_image(noisy, clean, sigma, patch_size=3, patch_distance=3)
    assert psnr(denoise(noisy), clean) > peer


@pytest.mark.parametrize("method", [*PRESETS, Filter()])
@pytest.mark.parametrize("colour", [False, True])
def test_every_method_beats_the_best_blur_from_sigma_alone(method, colour):
    clean = photograph(colour=colour)
    noisy = add_noise(clean, 20)
    blurs = (gaussian_filter(noisy, width, axes=(0, 1)) for width in np.arange(0.5, 2, 0.1))
    best = max(psnr(blurred, clean) for blurred in blurs)
    assert psnr(denoise(noisy, 20, method=method), clean) > best + 0.5


def test_similarity_errs_at_most_two_percent_more_than_classic_in_colour():
    clean = data.coffee()[60:188, 200:328].astype(float)
    classic, similar = (
        denoise(add_noise(clean, 30), 30, method=m) for m in ("classic", "similarity")
    )
    assert np.linalg.norm(similar - clean) <= 1.02 * np.linalg.norm(classic - clean)


@pytest.mark.parametrize("method", ["jet", "jet-knn"])
def test_the_jet_presets_set_h_by_the_residual_estimate(method):
    noisy = add_noise(photograph(64), 20)
    expected = denoise(noisy, estimate_sigma(noisy, method="residual"), method=method)
    np.testing.assert_array_equal(denoise(noisy, method=method), expected)


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 40000), (1e-9, 0), (257, -9)])
def test_units_do_not_matter(method, scale, shift):
    clean = photograph(64)
    noisy = add_noise(clean, 20)
    moved = denoise((noisy * scale + shift).astype(np.float32), 20 * scale, method=method)
    expected = psnr(denoise(noisy, 20, method=method), clean)
    assert psnr((moved - shift) / scale, clean) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("method", ["tree", "cluster", "jet-knn"])
def test_thread_count_changes_no_bit(method):
    image = add_noise(photograph(150), 20)
    one, more = (denoise(image, method=method, backend="cpu", threads=count) for count in (1, 7))
    np.testing.assert_array_equal(one, more)
