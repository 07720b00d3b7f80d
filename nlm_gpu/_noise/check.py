"""Checks the first estimate against what the filter removes, and corrects it in either direction.

Two ensembles of networks give a correction: one from the first estimate alone, and one that also
sees a trial of the filter. The first says when the trial can be spared.
"""

import math
from collections.abc import Sequence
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
from nlm_gpu._support.groups import group_by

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
    corrections = consensus(fitted()["unchecked"], estimate.summary[:, None, None])[:, 0]
    is_skewed: Array = np.interp(estimate.skewness, _SKEWNESS, (0, 1))
    needs = np.maximum(_uncertainty(Correction(*corrections.T)), is_skewed)
    needs = np.maximum(needs, survey.samples[0].geometry.is_volume) * estimate.sigmas.any(axis=1)
    found: list[dict[str, Any]] = [{} for _ in noises]  # What else the trial says of each.
    if items := np.flatnonzero(needs).tolist():
        candidates = candidates_for(survey, noises, items)
        trials = run_trials(survey.load_backend(), candidates)
        inputs = check_inputs(estimate.summary[items], candidates, trials)
        by_mode = consensus(fitted()["checked"], inputs[:, None])
        modes = Correction(*by_mode.T).score.argmax(axis=0).tolist()
        for item, candidate, trial, outputs, mode in zip(
            items, candidates, trials, by_mode, modes, strict=True
        ):
            best, runs, skewed = outputs[mode], trial[mode], is_skewed[item]
            if skewed and not candidate.noise.transforms:
                best += skewed * _shortfall(best, candidate, runs)
            corrections[item] += needs[item] * (best - corrections[item])
            found[item]["_is_sliced"] = mode == 1
            if skewed and not is_complex(candidate.sample.planes):
                strength = _filtered(Correction(*corrections[item]), estimate.settled[item])
                places, shifts = measure_bias(candidate, runs, strength)
                found[item]["_bias"] = frozen([places, skewed * shifts]) if shifts.any() else None
    return _corrected(noises, Correction(*corrections.T), estimate.settled, found)


def consensus(ensemble: Layers, inputs: Array) -> Array:
    """Return the mean correction of its members, which filters less where they disagree."""
    outputs, filtered = evaluate(ensemble, inputs), Correction._fields.index("filtered")
    mean = outputs.mean(axis=_MEMBER_AXIS)
    mean[..., filtered] -= _CAUTION * outputs.std(axis=_MEMBER_AXIS)[..., filtered]
    return mean


def candidates_for(
    survey: Survey, noises: Sequence[Noise], items: Sequence[int]
) -> list[Candidate]:
    levels, samples = survey.levels(), survey.samples
    deviations = np.array([noises[item].deviation for item in items])
    deviations = deviations.repeat(samples[0].geometry.channels // deviations.shape[1], axis=1)
    return [
        Candidate(samples[n], levels[n], noises[n]._measure(samples[n], None), own, axis or 0)
        for n, own in zip(items, deviations, strict=True)
        for axis in [noises[n]._slice_axis]
    ]


def check_inputs(
    summaries: Array, candidates: Sequence[Candidate], trials: Sequence[Array]
) -> Array:
    """Return the second ensemble's inputs, as (item, mode, input)."""
    by_item: dict[int, Array] = {}
    for alike in group_by([trial.shape for trial in trials]):
        deviations = np.array([candidates[n].deviations for n in alike])
        found = trial_features(np.array([trials[n] for n in alike]), deviations)
        by_item.update(zip(alike, found, strict=True))
    features = np.array([by_item[item] for item in range(len(trials))])
    return side_by_side(features.shape[:2], summaries[:, None], features)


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
    """Return for each item 0 if its first estimate is beyond doubt, and up to 1 if it is not."""
    return np.maximum(
        np.interp(unchecked.score, _EXPECTED_GAIN, (0, 1)),
        np.interp(unchecked.margin, np.log(_MARGIN), (0, 1)),
    )


def _filtered(correction: Correction, settled: Array) -> Array:
    """Return the sigma to filter for over the first estimate. Repeats keep it near that."""
    near = np.minimum(np.maximum(correction.filtered, math.log(_SETTLED_STRENGTH)), 0)
    return _as_factor(correction.filtered + settled * (near - correction.filtered))


def _as_factor(logarithm: Array) -> Array:
    least, most = np.log(FILTERED_RANGE)
    return np.exp(np.minimum(np.maximum(logarithm, least), most))


def _corrected(
    noises: Sequence[Noise], corrections: Correction, settled: Array, found: list[dict[str, Any]]
) -> list[Noise]:
    factors = _as_factor((1 - settled) * corrections.sigma)
    doubts = np.expm1(np.exp(np.minimum(corrections.margin, 1)))
    fields = {
        "deviation": factors[:, None] * [noise.deviation for noise in noises],
        "sigma": factors[:, None] * [noise.sigma for noise in noises],
        "deviations": factors[:, None, None] * [noise.deviations for noise in noises],
        "doubt": doubts + settled * (_SETTLED_DOUBT - doubts),
        "_correction": factors,
        "_strength": _filtered(corrections, settled) / factors,
    }
    by_item = zip(*map(frozen, fields.values()), strict=True)
    return [
        Noise(**noise.__dict__ | dict(zip(fields, values, strict=True)) | own)
        for noise, values, own in zip(noises, by_item, found, strict=True)
    ]
