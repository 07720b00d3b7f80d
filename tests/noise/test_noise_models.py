"""Noise that is not the same everywhere: maps, channels, masks, photons and magnitudes."""

import numpy as np
import pytest

from nlm_gpu import Poisson, denoise, estimate_sigma
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._noise.poisson import unbiased_inverse
from tests.images import add_noise, assert_matches, largest_table, photograph, psnr
from tests.strict_cupy import largest_download, log

CLEAN = photograph(192)
CLEAN[130:, :70] = 12
DARK = np.s_[138:, :62]


def test_each_side_of_a_map_is_filtered_at_its_own_level():
    levels = np.where(np.arange(192) < 96, 1.0, 20.0) * np.ones((192, 1))
    noisy = CLEAN + levels * add_noise(0 * CLEAN, 1)
    result = denoise(noisy, levels)
    assert_matches(result[:, :96], denoise(noisy, 1)[:, :96])
    assert_matches(result[:, 96:], denoise(noisy, 20)[:, 96:])


def test_a_smooth_map_beats_every_single_sigma():
    levels = np.linspace(0, 40, 192) * np.ones((192, 1))
    noisy = CLEAN + levels * add_noise(0 * CLEAN, 1)
    result = denoise(noisy, levels)
    assert psnr(result, CLEAN) > max(psnr(denoise(noisy, s), CLEAN) for s in (20, 25, 30, 35)) + 0.5
    np.testing.assert_array_equal(result[:, 0], noisy[:, 0])


def test_one_sigma_for_each_channel_beats_one_for_all():
    clean, sigmas = photograph(colour=True), [5, 15, 45]
    noisy = clean + add_noise(0 * clean, 1) * sigmas
    each, one = denoise(noisy, sigmas), denoise(noisy, 27.5)
    assert psnr(each, clean) > psnr(one, clean) + 0.5
    assert all(
        psnr(each[..., c], clean[..., c]) > psnr(noisy[..., c], clean[..., c]) for c in range(3)
    )


def test_a_channel_without_noise_is_left_alone():
    image = noisy_pattern((20, 20, 2))
    np.testing.assert_array_equal(denoise(image, [20, 0])[..., 1], image[..., 1])


def test_grey_stored_as_colour_is_filtered_as_grey():
    noisy = add_noise(CLEAN, 20)
    assert_matches(denoise(np.dstack([noisy] * 3))[..., 1], denoise(noisy))


@pytest.mark.parametrize("method", ["patchwise", "classic", "jet", "iterated"])
def test_a_mask_changes_only_its_pixels_and_as_without_it(method):
    noisy, mask = add_noise(CLEAN, 20), np.zeros(CLEAN.shape, bool)
    mask[80:100, 60:75] = np.tri(20, 15)
    result = denoise(noisy, 20, method=method, mask=mask)
    np.testing.assert_array_equal(result[~mask], noisy[~mask])
    assert_matches(result[mask], denoise(noisy, 20, method=method)[mask])


def test_a_mask_limits_the_work(cupy):
    mask = np.zeros((300, 300), bool)
    mask[5, 5] = True
    denoise(np.ones((300, 300)), 20, mask=mask, backend="cuda")
    assert log.blocks["window_fused"] == 1


def test_an_empty_mask_changes_nothing():
    image = noisy_pattern((9, 9))
    np.testing.assert_array_equal(denoise(image, mask=np.zeros((9, 9), int)), image)


@pytest.mark.parametrize("photons", [0.2, 1, 5, 100])
def test_the_inverse_transform_is_unbiased(photons):
    counts = np.random.default_rng(0).poisson(photons, 10**6)
    assert unbiased_inverse(np.mean(2 * np.sqrt(counts + 3 / 8), keepdims=True)) == pytest.approx(
        photons, rel=0.02
    )


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("peak", "offset", "read_noise"), [(20, 0, 0), (60, 100, 4)])
def test_poisson_beats_gaussian_and_keeps_the_dark_mean(peak, offset, read_noise, given):
    gain, rng = 255 / peak, np.random.default_rng(0)
    noisy = gain * rng.poisson(CLEAN / gain) + rng.normal(offset, read_noise, CLEAN.shape)
    options = {"sigma": read_noise, "noise": Poisson(gain=gain, offset=offset)}
    result = denoise(noisy, **(options if given else {"noise": "poisson"})) - offset
    assert psnr(result, CLEAN) > psnr(denoise(noisy, noise="gaussian") - offset, CLEAN) + 0.5
    assert result[DARK].mean() == pytest.approx(CLEAN[DARK].mean(), abs=0.5)


@pytest.mark.parametrize("sigma", [10, 20])
def test_rician_beats_gaussian_and_keeps_the_dark_mean(sigma):
    noisy = np.hypot(add_noise(CLEAN, sigma), add_noise(0 * CLEAN, sigma, seed=1))
    assert estimate_sigma(noisy, method="rician") == pytest.approx(sigma, rel=0.06)
    result = denoise(noisy, noise="rician")
    assert psnr(result, CLEAN) > psnr(denoise(noisy, noise="gaussian"), CLEAN) + 0.2
    bias, noisy_bias = (image[DARK].mean() - CLEAN[DARK].mean() for image in (result, noisy))
    assert abs(bias) < 0.25 * noisy_bias


@pytest.mark.parametrize("noise", ["poisson", "rician"])
def test_missing_pixels_and_blank_images_come_back(noise):
    image = np.random.default_rng(0).poisson(CLEAN[:60, :60] / 4).astype(float)
    image[3, 4:7] = np.nan, np.inf, -np.inf
    result = denoise(image, noise=noise)
    np.testing.assert_array_equal(result[3, 4:7], image[3, 4:7])
    assert np.isfinite(result).sum() == image.size - 3
    np.testing.assert_array_equal(denoise(np.full((9, 9), 5), noise=noise), 5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "poisson"},
        {"noise": "rician"},
        {"noise": "rician", "sigma": np.linspace(9, 20, 24 * 25).reshape(25, 24).T},
        {"sigma": [9, 20], "mask": np.tri(24, 25, dtype=bool)},
    ],
    ids=["gaussian", "poisson", "rician", "map", "mask"],
)
def test_only_what_is_measured_leaves_the_device(options, cupy):
    image = np.abs(noisy_pattern((24, 25, 2))).astype(np.float32)
    result = denoise(cupy.asarray(image), **options)
    if "noise" not in options or "sigma" in options:  # The next test is for the others.
        assert max(log.downloads, default=0) <= 6 * 5  # The corners of a box for each run.
        assert largest_download() <= largest_table((2, 24, 25))
    assert_matches(result.get(), denoise(image, backend="numpy", **options))


@pytest.mark.parametrize("noise", ["poisson", "rician"])
def test_the_sample_that_is_fitted_on_the_host_is_bounded(noise, cupy):
    image = np.abs(noisy_pattern((1200, 1300))).astype(np.float32)
    denoise(cupy.asarray(image), noise=noise, strength=0)
    assert max(log.downloads) < 2**20 < image.size
