"""With no arguments: the noise that is found, and what is made of it."""

import dataclasses
import pickle

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy.ndimage import gaussian_filter
from skimage import data

from benchmarks.pictures import to_bytes
from benchmarks.real_noise import FIRST_UNSEEN_SEED
from benchmarks.simulator import KINDS, simulate
from nlm_gpu import Filter, Noise, denoise, denoise_video, estimate_sigma, measure_noise
from nlm_gpu._noise.stabilisation import stabilising_transforms
from tests.images import add_noise, assert_matches, panning, photograph, psnr


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def blurred(shape, widths, seed=0):
    noise = gaussian_filter(add_noise(np.zeros(shape), 1, seed), widths)
    return noise / noise.std()


def photons(truth, gain, read_noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(truth / gain) + rng.normal(0, read_noise, truth.shape)


CELLS = gaussian_filter(np.where(blurred((256, 256), 10) > 0.3, 150.0, 2.5), 2)
RAMP = np.linspace(10, 240, 256) * np.ones((256, 1))


def test_white_noise_is_called_so():
    noise = measure_noise(add_noise(photograph(256, colour=True), 12))
    assert noise.deviation + noise.sigma == pytest.approx([12] * 6, rel=0.06)
    assert noise.spectrum == pytest.approx([1] * 5, rel=0.2)
    np.testing.assert_allclose(noise.channel_correlation, np.eye(3), atol=0.1)
    assert str(noise).endswith(
        "the same at every brightness.\nNeighbouring pixels are independent; channels share none."
    )


def test_the_curve_of_photon_noise():
    noise = measure_noise(photons(RAMP.repeat(4, axis=0), 4, read_noise=5))
    expected = np.sqrt(4 * np.array(noise.levels) + 25)
    np.testing.assert_allclose(noise.deviations, expected, rtol=0.08)
    assert float(str(noise).split("a gain of ")[1].split()[0]) == pytest.approx(4, rel=0.1)


def test_a_curve_that_rises_and_falls():
    deviations = 4 + 10 * np.sin(RAMP / 250 * np.pi)
    noise = measure_noise(RAMP + deviations * blurred(RAMP.shape, 0))
    expected = 4 + 10 * np.sin(np.array(noise.levels) / 250 * np.pi)
    np.testing.assert_allclose(noise.deviations, expected, rtol=0.15)


@pytest.mark.parametrize("widths", [(0.8, 0.8), (0, 0.7), (0, 0.8, 0.8), (0.7, 0, 0), (0.7,) * 3])
def test_the_correlation_along_each_axis(widths):
    values = 10 * blurred((24, 96, 96) if len(widths) == 3 else (200, 200), widths)
    noise = measure_noise(100 + values)
    expected = [np.mean(values * np.roll(values, 1, axis)) / 100 for axis in range(values.ndim)]
    np.testing.assert_allclose(noise.correlation, expected, atol=0.12)
    assert noise.deviation[0] == pytest.approx(10, rel=0.15)
    assert noise.sigma[0] > noise.deviation[0]


def test_how_channels_share_the_noise():
    sources = blurred((200, 200, 3), 0)
    noise = measure_noise(10 * sources @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 1]])
    np.testing.assert_allclose(
        noise.channel_correlation, [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], atol=0.1
    )


def test_no_channel_fails_alone():
    truth = photograph(256, colour=True)
    truth[..., 2] = 0.6 * data.gravel()[:256, :256]  # It has no flat place to measure in.
    sigmas = estimate_sigma(truth + 8 * blurred(truth.shape, (0.8, 0.8, 0)))
    assert sigmas.max() < 1.6 * sigmas.min()


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_noise_is_removed_about_as_well_as_by_the_best_sigma(kind):
    losses = []
    for seed in range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 3):
        noisy, truth = simulate(kind, seed)[2:]
        sigmas = rms(noisy - truth) * np.array([0.7, 1, 1.4, 2])
        ours = psnr(denoise(noisy), truth)
        assert ours > psnr(noisy, truth) - 0.2
        losses.append(max(psnr(denoise(noisy, sigma), truth) for sigma in sigmas) - ours)
    assert np.median(losses) < 0.5


@pytest.mark.parametrize("gain", [1, 12, 60])
def test_photon_noise_is_removed_as_well_as_when_it_is_named(gain):
    noisy = photons(CELLS, gain, read_noise=1)
    result = denoise(noisy)
    assert psnr(result, CELLS) > psnr(denoise(noisy, noise="poisson"), CELLS) - 0.3
    assert psnr(result, CELLS) > psnr(denoise(noisy, noise="gaussian"), CELLS) + 1


@pytest.mark.parametrize("level", [1, 4, 20, 300])
def test_the_inverse_transform_has_no_bias(level):
    """For a gain of 4 and a filter that finds the mean."""
    levels = np.linspace(1, 400, 6)
    value = photons(np.full(10**6, float(level)), 4)
    for places, shifts in stabilising_transforms(
        levels[None], np.sqrt(4 * levels[None]), np.array([20])
    ):
        value = np.mean(value + np.interp(value, places[0], shifts[0]))
    assert value == pytest.approx(level, abs=0.02 * np.sqrt(4 * level))


def test_noise_in_the_slices_of_a_volume_is_removed():
    noisy = 40 + 30 * blurred((12, 128, 128), (0, 0.8, 0.8))
    assert denoise(noisy).std() < 1.5 * np.std([denoise(one) for one in noisy]) < 15


def test_faint_stars_in_a_crowded_field_stay():
    rng, sky = np.random.default_rng(1), np.zeros((256, 256))
    places = tuple(rng.integers(0, 256, (2, 6000)))
    np.add.at(sky, places, 4 * rng.uniform(0, 1, 6000) ** -1.2)
    truth = gaussian_filter(sky, 0.9)
    noisy = add_noise(truth, 0.1)
    result, faint = denoise(noisy), (sky > 0) & (sky < 6)
    assert rms(result - truth) <= rms(noisy - truth)
    assert result[faint].mean() > 0.95 * truth[faint].mean()


@pytest.mark.parametrize("picture", [data.text, data.page, data.gravel, data.coffee])
def test_a_clean_picture_is_hardly_touched(picture):
    clean = picture().astype(float)
    assert psnr(denoise(clean), clean) > 44


@pytest.mark.parametrize("kind", ["camera", "confocal", "ct", "video"])
def test_there_are_no_cliffs(kind):
    noisy = simulate(kind, FIRST_UNSEEN_SEED).noisy.astype(float)
    sigma, space = (
        np.mean(estimate_sigma(noisy)),
        (slice(None),) * (noisy.shape[-1] > 3 and noisy.ndim == 3),
    )
    changed = [noisy[*space, n:, n:] for n in range(1, 6)] + [add_noise(noisy, 0.05 * sigma)]
    assert [np.mean(estimate_sigma(one)) for one in changed] == pytest.approx([sigma] * 6, rel=0.12)


@pytest.mark.parametrize("sigma", [10, 20, 40])
def test_white_noise_that_was_clipped_to_bytes_is_as_good_as_known(sigma):
    noisy = to_bytes(add_noise(data.camera(), sigma))
    assert psnr(denoise(noisy), data.camera()) > psnr(denoise(noisy, sigma), data.camera()) - 0.25


def test_weak_evidence_is_said():
    assert "evidence is weak" in str(measure_noise(add_noise(data.gravel()[:14, :14], 5)))
    assert "weak" not in str(measure_noise(add_noise(data.camera(), 5)))
    assert str(measure_noise(np.ones((20, 20)))) == "No noise was found."


# Random texture, which cannot be told from noise in one picture.
GRAIN = 900 + 60 * blurred((96, 96), 0.5, seed=9)
SERIES = add_noise(np.stack([GRAIN] * 4), 7)


@pytest.mark.parametrize("wrap", [np.asarray, zarr.array, lambda x: da.from_array(x, (1, 50, -1))])
def test_repeats_bound_the_estimate(wrap):
    assert estimate_sigma(SERIES[0]) > 40
    assert estimate_sigma(wrap(SERIES), batch_axes=0) == pytest.approx([7] * 4, rel=0.2)
    assert rms(np.asarray(denoise(wrap(SERIES), batch_axes=0)) - GRAIN) < 7.1


def test_repeats_bound_the_estimate_within_a_mask():
    inside = np.hypot(*np.ogrid[-48:48, -48:48]) < 34
    assert max(estimate_sigma(SERIES * inside, batch_axes=0)) < 9


def test_the_frames_of_a_video_are_repeats():
    assert max(rms(frame - GRAIN) for frame in denoise_video(SERIES)) < 7


@pytest.mark.parametrize(
    "batch",
    [
        [SERIES[0], SERIES[0]],
        [SERIES[0], SERIES[0] + 0.1],
        [add_noise(photograph(96), 5), add_noise(photograph(96), 40, seed=1)],
        [add_noise(photograph(96), 9), add_noise(photograph(96).T, 9)],
        add_noise(panning(2, size=96), 12),
    ],
    ids=["copy", "shifted copy", "unequal noise", "same noise elsewhere", "motion"],
)
def test_what_is_no_repeat_bounds_nothing(batch):
    alone = list(map(estimate_sigma, batch))
    assert estimate_sigma(np.stack(batch), batch_axes=0) == pytest.approx(alone, rel=1e-4)


def test_a_noise_is_frozen_and_treats_other_images_alike():
    noisy = photons(CELLS, 6)
    noise = measure_noise(noisy)
    assert isinstance(noise, Noise)
    assert {pickle.loads(pickle.dumps(noise))} == {noise}
    with pytest.raises(dataclasses.FrozenInstanceError):
        noise.sigma = (1,)
    np.testing.assert_array_equal(denoise(noisy, noise=noise), denoise(noisy))
    dark = np.stack([photons(np.full((20, 20), 3.0), 6, seed=n) for n in (1, 2)])
    assert denoise(dark, noise=noise, batch_axes=0).std() < dark.std() / 3
    assert np.std(list(denoise_video(dark, noise=noise))) < dark.std() / 3
    assert_matches(denoise(da.from_array(noisy, 128), noise=noise).compute(), denoise(noisy))


def test_a_noise_must_fit():
    noise = measure_noise(add_noise(np.zeros((20, 20, 3)), 1))
    with pytest.raises(ValueError, match=r"3 channels.*has 1"):
        denoise(RAMP, noise=noise)
    with pytest.raises(ValueError, match="leave out sigma"):
        denoise(np.zeros((9, 9, 3)), 1, noise=noise)


@pytest.mark.parametrize("options", [{"sigma": 9}, {"method": Filter(h=9)}])
def test_with_a_sigma_or_an_h_it_is_gaussian(options):
    noisy = photons(RAMP[:64], 4)
    np.testing.assert_array_equal(
        denoise(noisy, **options), denoise(noisy, noise="gaussian", **options)
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e-4, 1), (300, -1e6), (1e200, 0)])
def test_units_do_not_matter(scale, shift):
    noisy = photons(RAMP[:96], 4)
    assert_matches((denoise(noisy * scale + shift) - shift) / scale, denoise(noisy))


def test_bad_pixels_come_back_through_the_transform(backend):
    noisy = photons(RAMP[:24, ::6], 4).astype(np.float32)
    noise = measure_noise(photons(RAMP, 4))
    noisy[5, 3:7] = np.nan, np.inf, -np.inf, 1e10
    result = denoise(noisy, noise=noise, backend=backend)
    np.testing.assert_array_equal(result[5, 3:7], noisy[5, 3:7])
    expected = denoise(noisy, noise=noise, backend="numpy")
    assert np.abs(result[6:] - expected[6:]).max() < noise.sigma[0] / 4  # The DCT rounds near 1e10.
    result, expected = (
        denoise(noisy, noise=noise, method="patchwise", backend=name) for name in (backend, "numpy")
    )
    assert_matches(result[6:], expected[6:])
