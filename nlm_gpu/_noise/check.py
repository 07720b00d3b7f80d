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
from nlm_gpu._arrays.figures import clamped, group_by, ramp
from nlm_gpu._backends.pixels import Units
from nlm_gpu._noise.bias import measure_bias
from nlm_gpu._noise.description import Noise, by_channel, frozen, is_stabilised, transforms_of
from nlm_gpu._noise.estimate import Estimate
from nlm_gpu._noise.network import Layers, evaluate, fitted
from nlm_gpu._noise.pooling import deviation, mean, side_by_side
from nlm_gpu._noise.survey import Survey
from nlm_gpu._noise.trial import STRENGTHS, Candidates, cross_validation, run_trials, trial_features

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
    first = survey.samples[0]
    corrections = consensus(fitted()["unchecked"], estimate.summary[:, None, None])[:, 0]
    is_skewed = ramp(estimate.skewness, _SKEWNESS)
    needs = np.maximum(_uncertainty(Correction(*corrections.T)), is_skewed)
    needs = np.maximum(needs, first.geometry.is_volume) * estimate.sigmas.any(axis=1)
    found: list[dict[str, Any]] = [{} for _ in noises]  # What else the trial says of each.
    by_axis = candidates_for(survey, noises, needs.nonzero()[0].tolist())
    tables = run_trials(survey.load_backend(), by_axis) if by_axis else []
    for candidates, trials in zip(by_axis, tables, strict=True):
        items, skewed = candidates.items, is_skewed[candidates.items]
        inputs = check_inputs(estimate.summary, candidates, trials)
        by_mode = consensus(fitted()["checked"], inputs[:, None])
        modes = Correction(*by_mode.T).score.argmax(axis=0)
        best, runs = [one[np.arange(len(items)), modes] for one in (by_mode, trials)]
        if skewed.any():
            best += (skewed * ~candidates.has_transforms)[:, None] * _shortfall(
                best, candidates, runs
            )
        corrections[items] += needs[items, None] * (best - corrections[items])
        for item, mode in zip(items, modes.tolist(), strict=True):
            found[item]["_is_sliced"] = mode == 1
        if skewed.any() and not is_complex(first.planes):
            strengths = _filtered(Correction(*corrections[items].T), estimate.settled[items])
            biases = np.array(measure_bias(candidates, runs, strengths)).swapaxes(0, 1)
            biases[:, 1] *= skewed[:, None, None]
            rows = np.flatnonzero(biases[:, 1].any(axis=(1, 2)))
            for row, bias in zip(rows, frozen(biases[rows]), strict=True):
                found[items[row]]["_bias"] = bias
    return _corrected(noises, Correction(*corrections.T), estimate.settled, found)


def consensus(ensemble: Layers, inputs: Array) -> Array:
    """Return the mean correction of its members, which filters less where they disagree."""
    outputs, filtered = evaluate(ensemble, inputs), Correction._fields.index("filtered")
    agreed = mean(outputs, _MEMBER_AXIS)
    agreed[..., filtered] -= _CAUTION * deviation(outputs, _MEMBER_AXIS)[..., filtered]
    return agreed


def candidates_for(survey: Survey, noises: Sequence[Noise], items: list[int]) -> list[Candidates]:
    """Return these items, sorted by the axis of their slices."""
    groups = group_by([noises[item]._slice_axis for item in items])
    return [_candidates(survey, noises, [items[n] for n in alike]) for alike in groups]


def _candidates(survey: Survey, noises: Sequence[Noise], items: list[int]) -> Candidates:
    samples, noises = [survey.samples[item] for item in items], [noises[item] for item in items]
    first, levels = samples[0], survey.levels().take(items)
    sigmas = by_channel([one.sigma for one in noises], first)
    deviations = by_channel([one.deviation for one in noises], first)
    has_transforms = is_stabilised(noises, first)
    transforms = transforms_of(noises, first) if has_transforms.any() else None
    units = Units(levels.median, 1 / deviations.max(axis=1), False).stabilised(transforms)
    levels = levels.stabilised(transforms[0]) if transforms else levels
    axis = noises[0]._slice_axis or 0
    return Candidates(items, samples, axis, levels, sigmas, deviations, units, has_transforms)


def check_inputs(summaries: Array, candidates: Candidates, trials: Array) -> Array:
    """Return the second ensemble's inputs as (item, mode, input), from all the summaries."""
    features = trial_features(trials, candidates.deviations)
    return side_by_side(features.shape[:2], summaries[candidates.items, None], features)


def _shortfall(outputs: Array, candidates: Candidates, runs: Array) -> Array:
    """Return what cross-validation adds to a correction that takes skewed noise for texture.

    It needs no model of the noise, but is safe only where the filter leaves a smooth picture. And
    it is needed only if the networks are unsure, and have not found that noise follows brightness.
    """
    risks, passed = cross_validation(runs, candidates.deviations)
    trust = ramp(risks[:, :_FLOOR_RUN].min(axis=1) - risks[:, _FLOOR_RUN], _CLEARLY_BETTER)
    trust *= 1 - ramp(passed[:, _FLOOR_RUN], _SMOOTH)
    trust *= ramp(Correction(*outputs.T).margin, np.log(_UNSURE))
    floors = outputs.copy()
    floor = Correction(*floors.T)
    floor.sigma[:], floor.filtered[:] = risks[:, _FLOOR_RUN] / 2, np.log(STRENGTHS[_FLOOR_RUN])
    return trust[:, None] * np.maximum(floors - outputs, 0)


def _uncertainty(unchecked: Correction) -> Array:
    """Return for each item 0 if its first estimate is beyond doubt, and up to 1 if it is not."""
    return np.maximum(
        ramp(unchecked.score, _EXPECTED_GAIN), ramp(unchecked.margin, np.log(_MARGIN))
    )


def _filtered(correction: Correction, settled: Array) -> Array:
    """Return the sigma to filter for over the first estimate. Repeats keep it near that."""
    near = clamped(correction.filtered, math.log(_SETTLED_STRENGTH), 0)
    return _as_factor(correction.filtered + settled * (near - correction.filtered))


def _as_factor(logarithm: Array) -> Array:
    return np.exp(clamped(logarithm, *np.log(FILTERED_RANGE)))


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
