"""Checks the first estimate against what the filter removes, and corrects it in either direction.

Two ensembles of networks give a correction: one from the first estimate alone, and one that also
sees a trial of the filter. The first says when the trial can be spared.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._noise.bias import measure_bias
from nlm_gpu._noise.description import Noise, frozen
from nlm_gpu._noise.estimate import Estimate
from nlm_gpu._noise.network import Layers, evaluate, fitted
from nlm_gpu._noise.pooling import side_by_side
from nlm_gpu._noise.survey import Survey
from nlm_gpu._noise.trial import STRENGTHS, Candidate, cross_validation, run_trials, trial_features

FILTERED_RANGE = (0.04, 4.6)  # Of the sigma that is filtered for, over the first estimate.
# A trial comes into play over any of these ranges, so that no small change makes a result jump.
_EXPECTED_GAIN = (0.07, 0.1)  # In dB.
_MARGIN = (0.09, 0.12)  # Of the logarithm of sigma.
_SKEWNESS = (0.13, 0.18)  # Less skewed noise moves the mean by far under 1%.
_CAUTION = 0.3  # The logarithm to filter for is lowered by this times the ensemble's spread.
_SETTLED_DOUBT, _SETTLED_STRENGTH = 0.2, 0.7  # If repeats bound the estimate. The latter at least.
_FLOOR_RUN = 2  # The strength that cross-validation can insist on.
_CLEARLY_BETTER = (0.04, 0.08)  # By this logarithm of the risk, than any weaker one.
_UNSURE = (0.13, 0.18)  # Margins, as above.
_SMOOTH = (0.14, 0.2)  # Shares of the noise that pass the filter.
_MEMBER_AXIS = -3


class Correction(NamedTuple):
    """The outputs of the networks. The first three are logarithms."""

    sigma: Any  # The true sigma over the first estimate.
    filtered: Any  # Likewise the sigma to filter for.
    margin: Any  # Of the bound on the error of the first, which holds nine times in ten.
    score: Any  # Without a trial, what one would gain in dB. With one, how good this mode is.


def checked(survey: Survey, estimate: Estimate, noises: Sequence[Noise]) -> list[Noise]:
    """Return the noises with their final sigma, strength and uncertainty."""
    noises = list(noises)
    corrections = consensus(fitted()["unchecked"], estimate.summary[:, None, None])[:, 0]
    is_skewed: Array = np.interp(estimate.skewness, _SKEWNESS, (0, 1))
    needs = np.maximum(_uncertainty(Correction(*corrections.T)), is_skewed)
    needs = np.maximum(needs, survey.samples[0].geometry.is_volume) * estimate.sigmas.any(axis=1)
    candidates = candidates_for(survey, noises, np.flatnonzero(needs).tolist())
    trials = run_trials(survey.load_backend(), list(candidates.values())) if candidates else []

    for (entry, candidate), trial in zip(candidates.items(), trials, strict=True):
        inputs = check_inputs(estimate.summary[entry], candidate, trial)
        by_mode = consensus(fitted()["checked"], inputs)
        mode = int(Correction(*by_mode.T).score.argmax())
        if is_skewed[entry] and not candidate.noise.bends:
            by_mode[mode] += is_skewed[entry] * _shortfall(by_mode[mode], candidate, trial[mode])
        corrections[entry] += needs[entry] * (by_mode[mode] - corrections[entry])
        bias = None
        if is_skewed[entry] and not is_complex(candidate.sample.planes):
            strength = _filtered(Correction(*corrections[entry]), estimate.settled[entry])
            places, shifts = measure_bias(candidate, trial[mode], strength)
            bias = frozen([places, is_skewed[entry] * shifts]) if shifts.any() else None
        noises[entry] = replace(noises[entry], _is_sliced=mode == 1, _bias=bias)
    return list(map(_corrected, noises, map(Correction._make, corrections), estimate.settled))


def consensus(ensemble: Layers, inputs: Array) -> Array:
    """Return the mean correction of its members, which filters less where they disagree."""
    outputs, filtered = evaluate(ensemble, inputs), Correction._fields.index("filtered")
    mean = outputs.mean(axis=_MEMBER_AXIS)
    mean[..., filtered] -= _CAUTION * outputs.std(axis=_MEMBER_AXIS)[..., filtered]
    return mean


def candidates_for(
    survey: Survey, noises: Sequence[Noise], entries: Sequence[int]
) -> dict[int, Candidate]:
    levels, found = survey.levels(), {}
    for entry in entries:
        noise, sample = noises[entry], survey.samples[entry]
        deviations = np.repeat(noise.deviation, sample.geometry.channels // len(noise.sigma))
        fit, axis = noise._measure(sample, None), noise._slice_axis or 0
        found[entry] = Candidate(sample, levels[entry], fit, deviations, axis)
    return found


def check_inputs(summary: Array, candidate: Candidate, trial: Array) -> Array:
    """Return the second ensemble's inputs for each mode."""
    return side_by_side((len(trial),), summary, trial_features(trial, candidate.deviations))


def _shortfall(outputs: Array, candidate: Candidate, runs: Array) -> Array:
    """Return what cross-validation adds to a correction that takes skewed noise for texture.

    It needs no model of the noise, but is safe only where the filter leaves a smooth picture. And
    it is needed only if the networks are unsure, and have not found that noise follows brightness.
    """
    risks, passed = cross_validation(runs, candidate.deviations)
    trust = np.interp(risks[:_FLOOR_RUN].min() - risks[_FLOOR_RUN], _CLEARLY_BETTER, (0, 1))
    trust *= np.interp(passed[_FLOOR_RUN], _SMOOTH, (1, 0))
    trust *= np.interp(Correction(*outputs).margin, np.log(_UNSURE), (0, 1))
    floor = Correction(risks[_FLOOR_RUN] / 2, np.log(STRENGTHS[_FLOOR_RUN]), -np.inf, -np.inf)
    return trust * np.maximum(np.subtract(floor, outputs), 0)


def _uncertainty(unchecked: Correction) -> Array:
    """Return for each entry 0 if its first estimate is beyond doubt, and up to 1 if it is not."""
    return np.maximum(
        np.interp(unchecked.score, _EXPECTED_GAIN, (0, 1)),
        np.interp(unchecked.margin, np.log(_MARGIN), (0, 1)),
    )


def _filtered(correction: Correction, settled: float) -> float:
    """Return the sigma to filter for over the first estimate. Repeats keep it near that."""
    near = min(max(correction.filtered, math.log(_SETTLED_STRENGTH)), 0)
    return _as_factor(correction.filtered + settled * (near - correction.filtered))


def _as_factor(logarithm: float) -> float:
    least, most = map(math.log, FILTERED_RANGE)
    return math.exp(min(max(logarithm, least), most))


def _corrected(noise: Noise, correction: Correction, settled: float) -> Noise:
    factor = _as_factor((1 - settled) * correction.sigma)
    doubt = math.expm1(math.exp(min(correction.margin, 1)))
    return replace(
        noise,
        deviation=tuple(factor * one for one in noise.deviation),
        sigma=tuple(factor * one for one in noise.sigma),
        deviations=tuple(tuple(factor * one for one in curve) for curve in noise.deviations),
        doubt=float(doubt + settled * (_SETTLED_DOUBT - doubt)),
        _correction=factor,
        _strength=_filtered(correction, settled) / factor,
    )
