"""Makes the examples that the networks learn from: their inputs, and what the truth says."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

import nlm_gpu
from benchmarks.simulator import KINDS, SPECKLE_KINDS, simulate
from benchmarks.simulator.camera import plain_surface
from benchmarks.simulator.instruments import dim_confocal
from benchmarks.simulator.speckle import radar_of_fields
from benchmarks.simulator.truth import TrueNoise, survey_of_image, true_noise
from benchmarks.simulator.variations import extremes, is_colour, oddities, unlike_channels, varied
from nlm_gpu._backends.block_table import COUNT
from nlm_gpu._noise.automatic import describe
from nlm_gpu._noise.basis import EQUIVALENT_SHARES
from nlm_gpu._noise.check import FILTERED_RANGE, candidates_for, check_inputs
from nlm_gpu._noise.estimate import expected_energies, first_estimate, pooled_curves
from nlm_gpu._noise.features import BinFeatures, bin_features
from nlm_gpu._noise.field import around_knots, knot_counts, knot_features
from nlm_gpu._noise.network import Weights, fitted, predict
from nlm_gpu._noise.survey import Statistics
from nlm_gpu._noise.trial import run_trials

# Logarithms of the sigmas that a picture is filtered for, over its first estimate.
LADDER = np.linspace(*np.log(FILTERED_RANGE), 40)
_STEP, _FAR_UNDER_BEST = 0.33, 1.0  # Between the sigmas that are really tried; and in dB.
_MISLEADING = 0.6  # The spread of the logarithm by which a first variance is put off on purpose.
_DARK = 0.3  # Of the true intensity. It keeps the nulls of speckle from ruling its logarithm.
_UNSEEN_CHANGE = 0.003  # Of the span. A clean picture counts as having this much noise.
# These come again: the commonest, and those whose detail is the hardest to tell from noise.
_AGAIN = (
    *("smoothed", "phone", "confocal", "white", "texture", "enlarged", "blurred"),
    *("ct", "ct", "streaks", "mri", "mri", "parallel mri", "thick slices"),
)


class Picture(NamedTuple):
    noisy: np.ndarray
    truth: np.ndarray
    is_speckle: bool = False


class EstimateExample(NamedTuple):
    features: BinFeatures
    truth: TrueNoise
    statistics: Statistics | None  # Kept only if the picture can have a field.


class FieldExample(NamedTuple):
    inputs: np.ndarray  # For each knot.
    factors: np.ndarray  # Logarithms.
    weights: np.ndarray


class CheckExample(NamedTuple):
    """All sigmas are logarithms over the first estimate."""

    summary: np.ndarray
    inputs: np.ndarray  # For each mode.
    sigmas: np.ndarray  # The true one of each channel.
    ladder: np.ndarray
    gains: np.ndarray  # In dB, for each mode and rung of the ladder.
    is_usual: bool  # Simulated as the benchmark does it, and not put off.
    is_misled: bool


def pictures(seed: int) -> Iterator[Picture]:
    rng = np.random.default_rng(seed)
    yield from (Picture(*simulate(kind, seed)[2:]) for kind in KINDS)
    yield from (Picture(*simulate(kind, seed + n * 2**20)[2:]) for n, kind in enumerate(_AGAIN, 1))
    yield from (Picture(*pair) for pair in (*oddities(rng), *extremes(rng), unlike_channels(rng)))
    for kind in (*SPECKLE_KINDS, rng.choice(["white", "blurred", "photons", "mri"])):
        yield Picture(*simulate(kind, seed + 2**30)[2:], is_speckle=True)
    # Unless it is named, speckle that is several pixels wide belongs to the picture.
    scan = simulate("ultrasound", seed).noisy
    yield Picture(scan + rng.uniform(0, 2) * (scan > 0) * rng.normal(size=scan.shape), scan)


def for_estimate(seed: int) -> list[EstimateExample]:
    rng, examples = np.random.default_rng([seed, 1]), []
    for *pair, is_speckle in pictures(seed):
        for noisy, truth in (pair, varied(rng, *pair)):
            statistics = survey_of_image(noisy).statistics()
            if not statistics.fine[..., COUNT].any():
                continue
            features = BinFeatures(
                *(np.float32(one[0]) for one in bin_features(statistics, is_speckle))
            )
            has_field = not (is_colour(noisy) or is_speckle)
            has_field &= max(knot_counts(statistics.geometry.shape)) > 1
            known = true_noise(noisy, truth, statistics)
            examples.append(EstimateExample(features, known, statistics if has_field else None))
    return examples


def for_field(example: EstimateExample, weights: Weights) -> FieldExample | None:
    if (statistics := example.statistics) is None:
        return None
    features = BinFeatures(*(one[None] for one in example.features))
    curves, spectrum, _ = pooled_curves(statistics, features, predict(features, weights))
    expected = expected_energies(statistics, curves, spectrum)
    inputs, counts = knot_features(statistics, expected)
    ratios = example.truth.blocks[:1] / (expected @ EQUIVALENT_SHARES + 1e-30)
    is_noisy = (ratios > 0) & statistics.energies[:, 0].any(axis=-1)
    logs = np.log(ratios.clip(1e-6, 1e6))
    logs -= np.average(logs, weights=is_noisy + 1e-9)
    factors = around_knots(statistics, logs[..., None], is_noisy)[0][0, :, 0] / 2
    shares = counts[0] / (counts.sum() + 1)
    return FieldExample(*map(np.float32, (inputs[0], factors - factors @ shares, shares)))


def for_check(seed: int) -> list[CheckExample]:
    rng, examples = np.random.default_rng([seed, 2]), []
    for number, (*pair, is_speckle) in enumerate(pictures(seed)):
        is_varied = rng.uniform() < 0.45
        picture = Picture(*(varied(rng, *pair) if is_varied else pair), is_speckle)
        examples += _checked(rng, picture, number < len(KINDS) and not is_varied)
    return examples + _of_delicate_pictures(seed)


def _of_delicate_pictures(seed: int) -> list[CheckExample]:
    """Their noise is easy to measure, but the best strength is far from the usual, or sharp."""
    rng = np.random.default_rng([seed, 3])
    delicate = [
        Picture(*plain_surface(rng)),
        Picture(*radar_of_fields(rng), is_speckle=True),
        Picture(*dim_confocal(rng)),
    ]
    return [example for picture in delicate for example in _checked(rng, picture, False)]


def _checked(rng: np.random.Generator, picture: Picture, is_usual: bool) -> Iterator[CheckExample]:
    """Yield the picture with its first estimate, and with one that is off by a random factor.

    Real noise misleads the first estimate more than simulated noise does. The second example
    teaches the check to go by what the filter removes.
    """
    survey = survey_of_image(picture.noisy)
    statistics = survey.statistics()
    if not statistics.fine[..., COUNT].any(axis=-1).all():
        return
    features = bin_features(statistics, picture.is_speckle)
    prediction, known = predict(features, fitted()), true_noise(*picture[:2], statistics)
    for error in (0, rng.laplace(0, _MISLEADING / 2**0.5)):
        misled = prediction._replace(variance=prediction.variance + error)
        estimate = first_estimate(statistics, features, misled, picture.is_speckle)
        noises = describe(survey.samples[0], statistics, estimate)
        if not error:
            gains = _gains(picture, noises[0], statistics)
        (candidates,) = candidates_for(survey, noises, [0])
        (trial,) = run_trials(survey.load_backend(), [candidates])
        sigmas = np.log(known.sigmas / estimate.sigmas[0])
        yield CheckExample(
            np.float32(estimate.summary[0]),
            np.float32(check_inputs(estimate.summary, candidates, trial)[0]),
            0 * sigmas - error / 2 if picture.is_speckle else sigmas,
            LADDER - error / 2,
            gains,
            is_usual and not error,
            bool(error),
        )


def _gains(picture: Picture, noise: nlm_gpu.Noise, statistics: Statistics) -> np.ndarray:
    noisy, truth = np.float32(picture.noisy), picture.truth
    # Radar is scored in decibels, or its few bright targets would be all that counts.
    is_radar = picture.is_speckle and truth.min() > 0 and truth.max() > 20 * truth.min()

    def error(image: np.ndarray) -> float:
        if is_radar:
            return float(np.mean(np.log((image.clip(0) / truth + _DARK) / (1 + _DARK)) ** 2))
        return float(np.mean(np.square(image - truth)))

    floor = max((_UNSEEN_CHANGE * statistics.units[0]) ** 2 - error(noisy), 0) * (not is_radar)
    before = error(noisy) + floor + 1e-30
    options = {"channel_axis": -1 if is_colour(noisy) else None, "threads": 1, "backend": "cpu"}

    def gain(is_sliced: bool, rung: float) -> float:
        tried = replace(noise, _strength=np.exp(rung), _is_sliced=is_sliced)
        with warnings.catch_warnings(action="ignore"):  # Thick slices may have nothing in common.
            result = nlm_gpu.denoise(noisy, noise=tried, method="patchwise", **options)
        return 10 * np.log10(before / (error(result) + floor + 1e-30))

    modes = (False, True)[: 1 + statistics.geometry.is_volume]
    return np.array([_on_ladder(partial(gain, is_sliced)) for is_sliced in modes])


def _on_ladder(gain: Callable[[float], float]) -> np.ndarray:
    """Filtering is most of the fit's time, so only the surroundings of the peak are tried."""
    gains = {rung: gain(rung) for rung in (-_STEP, 0, _STEP)}

    def is_near_peak(rung: float) -> bool:
        return gains[rung] > max(gains.values()) - _FAR_UNDER_BEST

    while is_near_peak(top := max(gains)) and top < LADDER[-1] - _STEP:
        gains[top + 1.2 * _STEP] = gain(top + 1.2 * _STEP)
    while (low := min(gains)) > LADDER[0] + 3 * _STEP and (
        gains[low] < 0 or gains[low] > max(gains.values()) - _FAR_UNDER_BEST / 5
    ):
        gains[low - 1.4 * _STEP] = gain(low - 1.4 * _STEP)

    # The gain vanishes for a weak filter, and goes on as it does for a strong one.
    rungs, values = np.transpose(sorted(gains.items()))
    slope = min((values[-1] - values[-2]) / (rungs[-1] - rungs[-2]), 0)
    rungs = [LADDER[0] - 1, rungs[0] - 1, *rungs, rungs[-1] + 2]
    values = [0, values[0] / 20, *values, values[-1] + 2 * slope]
    return PchipInterpolator(rungs, values)(LADDER)
