"""The default checks its estimate against what the filter removes, and says how sure it is."""

import dataclasses
import json

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from benchmarks.real_noise import FIRST_UNSEEN_SEED
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.scenes import PHOTOGRAPHS
from benchmarks.simulator.truth import true_sigmas
from nlm_gpu import denoise, denoise_video, estimate_sigma, measure_noise
from nlm_gpu._noise import automatic, check, network
from tests.images import add_noise, assert_matches, photograph, psnr
from tests.noise.test_automatic import CELLS, blurred, photons, rms


def mislead(monkeypatch, factor):
    """Put the first estimate's sigma off by this factor."""

    def predict(*arguments):
        found = network.predict(*arguments)
        return found._replace(variance=found.variance + 2 * np.log(factor))

    monkeypatch.setattr(automatic, "predict", predict)
    monkeypatch.setattr(check, "_EXPECTED_GAIN", (-99, -98))


@pytest.mark.parametrize("factor", [0.55, 1.8])
@pytest.mark.parametrize("colour", [False, True])
def test_a_wrong_first_estimate_is_corrected_in_either_direction(factor, colour, monkeypatch):
    truth = photograph(200, colour)
    noisy = add_noise(truth, 15)
    mislead(monkeypatch, factor)
    assert estimate_sigma(noisy) == pytest.approx(15, rel=0.15)
    assert psnr(denoise(noisy), truth) > psnr(denoise(noisy, 15), truth) - 0.3


def test_the_correction_follows_what_the_filter_removes(monkeypatch):
    """The same first estimate is checked against the residuals of more noise, and of less."""
    truth, trials = photograph(200), check.run_trials
    mislead(monkeypatch, 1)

    def filtered_for(sigma):
        def on_other_pixels(backend, candidates):
            planes = add_noise(truth, sigma)[None, None]
            (one,) = candidates
            return trials(
                backend,
                [one._replace(samples=[dataclasses.replace(one.samples[0], planes=planes)])],
            )

        monkeypatch.setattr(check, "run_trials", on_other_pixels)
        noise = measure_noise(add_noise(truth, 15))
        return noise.sigma[0] * noise._strength

    assert 1.15 * filtered_for(7) < filtered_for(15) < filtered_for(30) / 1.15


def test_an_estimate_beyond_doubt_is_not_checked(monkeypatch):
    monkeypatch.delattr(check, "run_trials")
    assert estimate_sigma(add_noise(data.astronaut(), 20)) == pytest.approx([20] * 3, rel=0.05)


@pytest.mark.parametrize("sigma", [2, 4, 8])
@pytest.mark.parametrize("picture", [data.grass, data.gravel, data.page, data.moon])
def test_light_noise_on_texture_does_no_harm(picture, sigma):
    truth = picture()[:256, :256]
    noisy = add_noise(truth, sigma)
    assert psnr(denoise(noisy), truth) > psnr(noisy, truth) - 0.3


@pytest.mark.parametrize("factor", [2, 4])
def test_noise_that_was_enlarged_is_removed(factor):
    def filled(image):
        side = len(image) * factor
        return signal.resample(signal.resample(image, side), side, axis=1)

    small = data.camera()[::4, ::4].astype(float)
    truth, noisy = filled(small), filled(add_noise(small, 12))
    assert measure_noise(noisy).deviation[0] == pytest.approx(12, rel=0.3)
    assert rms(denoise(noisy) - truth) < 0.85 * rms(noisy - truth)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
def test_the_true_sigma_is_within_the_doubt_about_nine_times_in_ten():
    within = []
    for kind in KINDS:
        for seed in range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 5):
            noisy, truth = simulate(kind, seed)[2:]
            noise = measure_noise(noisy)
            errors = np.abs(np.log(noise.sigma / true_sigmas(noisy, truth)))
            within.append(np.mean(errors < np.log1p(noise.doubt)))
    assert 0.8 < np.mean(within) < 0.97


UNCLEAR = data.grass()[:14, :14].astype(float)


@pytest.mark.parametrize(
    "call",
    [
        denoise,
        estimate_sigma,
        lambda image: denoise(image, noise="gaussian"),
        lambda image: denoise(np.stack([image] * 3), batch_axes=0),
        lambda image: denoise(da.from_array(image)).compute(scheduler="synchronous"),
        lambda image: list(denoise_video([image] * 3)),
    ],
)
def test_an_estimate_that_could_be_far_off_warns_once(call):
    with pytest.warns(UserWarning, match="off by a factor of .* either way.*give sigma") as caught:
        call(UNCLEAR)
    assert len(caught) == 1


def test_the_doubt_names_no_direction_and_a_given_noise_does_not_warn():
    noise = measure_noise(UNCLEAR)
    assert f"off by a factor of {1 + noise.doubt:.2g} either way" in str(noise)
    assert rms(denoise(UNCLEAR, noise=noise) - UNCLEAR) < 0.5 * UNCLEAR.std()


def leaking(rates, seed=0):
    """Pulses of uneven height that leak into the next pixel, as in a two-photon microscope."""
    rng = np.random.default_rng(seed)
    pulses = rng.gamma(5 * rng.poisson(rates) + 1e-9, 1 / 5)
    return 300 * (0.75 * pulses + 0.25 * np.roll(pulses, 1, axis=-1))


@pytest.mark.parametrize("rate", [1, 2, 8])
@pytest.mark.parametrize("count", [lambda rates: photons(rates, 1), leaking])
@pytest.mark.parametrize("shape", [(200, 200), (12, 64, 64)])
def test_a_flat_field_keeps_its_mean(shape, count, rate):
    noisy = count(np.full(shape, float(rate))).astype(float)
    result = denoise(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.01)
    assert result.std() < 0.3 * noisy.std()


@pytest.mark.parametrize("count", [lambda rates: photons(rates, 1), leaking])
@pytest.mark.parametrize("rates", [(1, 3), (1, 4, 16, 60)])
def test_each_flat_area_keeps_its_mean(rates, count):
    noisy = count(np.repeat(rates, 384 // len(rates)) * np.ones((300, 1))).astype(float)
    before, after = (
        [area[:, 8:-8].mean() for area in np.hsplit(image, len(rates))]
        for image in (noisy, denoise(noisy))
    )
    assert after == pytest.approx(before, rel=0.01)


def test_the_frames_of_a_video_keep_their_mean():
    frames = leaking(np.full((5, 128, 128), 1.2))
    assert np.mean(list(denoise_video(frames))) == pytest.approx(frames.mean(), rel=0.01)


def test_leaking_counts_are_removed_as_well_as_when_they_are_named():
    truth = 300 * (0.6 + CELLS / 100)
    noisy = leaking(truth / 300)
    assert psnr(denoise(noisy), truth) > psnr(denoise(noisy, noise="poisson"), truth) - 0.5


def test_counts_that_saturate_the_amplifier_are_removed():
    """The simulator has no noise that is skewed and yet has such short tails."""
    rates = 1.2 + 0.3 * blurred((128, 200), 3).clip(-3, 3)
    frames = [4000 * np.tanh(leaking(rates, seed) / 1000) for seed in range(60)]
    truth, result = np.mean(frames[1:], axis=0), denoise(frames[0])
    assert rms(result - truth) < 1.25 * rms(denoise(frames[0], noise="poisson") - truth)
    assert result.mean() == pytest.approx(frames[0].mean(), rel=0.01)


def test_a_weak_filter_shifts_nothing():
    noisy = photons(CELLS, 12).astype(float)
    assert_matches(denoise(noisy, method="patchwise", strength=1e-3), noisy)
    assert_matches(denoise(noisy, strength=1e-4), noisy)


def test_faint_particles_keep_their_contrast():
    places = np.random.default_rng(0).uniform(size=(200, 200)) < 2e-3
    truth = 130 - 300 * ndimage.gaussian_filter(1.0 * places, 1.5)[..., None] * (1, 0.9, 0.8)
    noisy = np.rint(truth + 0.7 * blurred(truth.shape, (1.5, 1.5, 0)))
    assert np.mean(130 - denoise(noisy)[places]) > 0.9 * np.mean(130 - truth[places])


def test_the_check_gives_the_same_on_every_backend(fast_backend, request):
    noisy = leaking(1 + CELLS[:40, :48] / 50) / 10
    xp = request.getfixturevalue("cupy") if "emulated" in request.node.name else np
    result = denoise(xp.asarray(noisy), backend=fast_backend)
    assert_matches(result if xp is np else result.get(), denoise(noisy, backend="numpy"))


def test_the_weights_say_how_they_were_made():
    record = json.loads(network.WEIGHTS_FILE.with_suffix(".json").read_text())
    assert record["command"] == "make fit"
    assert record["photographs of skimage.data"] == PHOTOGRAPHS
    assert max(last for _, last in record["seeds"].values()) < FIRST_UNSEEN_SEED
    for name, terms in PHOTOGRAPHS.items():
        assert terms in " ".join(getattr(data, name).__doc__.split())
