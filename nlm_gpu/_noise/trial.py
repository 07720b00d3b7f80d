"""Tries the default filter on a mosaic of each entry, and describes what it removes.

The filter runs at a few strengths around the first estimate, where the pixels lie. A volume is
tried both with cubes and with patches that lie within a slice: these are its two *modes*.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.interface import Backend, Sweep
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.trial_table import Draw
from nlm_gpu._filter.default import patchwise
from nlm_gpu._filter.part import Problem, Subject
from nlm_gpu._noise.grids import CELL_SIDE, mosaic_grid
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.pooling import TINY, over_entry
from nlm_gpu._noise.sigma import root_mean_square
from nlm_gpu._noise.survey import Levels

STRENGTHS = np.array([0.45, 0.75, 1.25, 2.1])
_PROBE = 0.15  # Its amplitude, in deviations of the noise.
_PROBE_PERIOD = 64
_BLANK = 1e-6  # Of the noise's variance. A cell with less in it is left out.
_FLOOR = 1e-3  # Under a logarithm, likewise.
_FLAT = 0.1  # The variance of a result in a cell that still counts as flat, likewise.


class Candidate(NamedTuple):
    """An entry with the first estimate of its noise."""

    sample: Sample
    levels: Levels
    noise: FittedNoise
    deviations: Array  # Of a pixel in each channel.
    slice_axis: int

    @property
    def scale(self) -> float:
        """What makes the largest deviation 1."""
        return 1 / float(self.deviations.max())

    @property
    def units(self) -> Units:
        return Units(self.levels.median, self.scale, False).bent(self.noise.bends)


def run_trials(backend: Backend, candidates: Sequence[Candidate]) -> list[Array]:
    """Return the table of `trial_table.py` for each, as (mode, strength, column, channel, cell).

    A GPU is waited for once.
    """
    by_axis: dict[int, list[int]] = {}
    for number, candidate in enumerate(candidates):
        by_axis.setdefault(candidate.slice_axis, []).append(number)
    queued = [_queue(backend, [candidates[n] for n in numbers]) for numbers in by_axis.values()]
    tables = {
        number: one.reshape(-1, len(STRENGTHS), *one.shape[1:]).astype(np.float64)
        for numbers, some in zip(by_axis.values(), backend.fetch(*queued), strict=True)
        for number, one in zip(numbers, some, strict=True)
    }
    return [tables[number] for number in range(len(candidates))]


def _queue(backend: Backend, candidates: Sequence[Candidate]) -> Array:
    """The candidates have their slices along one axis, and so mosaics of one shape."""
    geometry, axis = candidates[0].sample.geometry, candidates[0].slice_axis
    grid = mosaic_grid(geometry, axis)
    shape = len(grid[0]), len(grid[1]), len(grid[2])
    draws = [
        Draw(
            one.sample.planes.swapaxes(1, 1 + axis),
            one.sample.located(grid, axis),
            one.units,
            (_PROBE * one.deviations / one.deviations.max()).tolist(),
        )
        for one in candidates
    ]
    samples = backend.draw_samples(draws, _probes(shape))

    kinds: list[Literal["image", "volume", "slices"]]
    kinds = ["volume", "slices"] if geometry.is_volume else ["image"]
    modes = [Geometry(kind, geometry.channels, shape) for kind in kinds]
    runs = len(modes) * len(STRENGTHS)
    results = backend.xp.empty((len(draws), runs, 2, *samples.shape[2:]), backend.dtype)
    sweeps = []
    for candidate, sample, targets in zip(candidates, samples, results, strict=True):
        fits = [sweep for mode in modes for sweep in _sweeps(backend, candidate, mode, sample)]
        sweeps += [
            sweep._replace(target=target)
            for sweep, target in zip(fits, targets.reshape(-1, *samples.shape[2:]), strict=True)
        ]
    backend.run_sweeps(sweeps, None)
    cell = min(CELL_SIDE, shape[1]), min(CELL_SIDE, shape[2])
    return backend.residual_statistics(samples, results, _probes(shape), cell)


def _sweeps(backend: Backend, candidate: Candidate, mode: Geometry, sample: Array) -> list[Sweep]:
    """Return those without and with the probes at each strength, which yet lack their targets."""
    scale, sigmas = candidate.scale, candidate.noise.sigmas
    levels = candidate.noise.stabilised_levels(candidate.levels, candidate.sample)
    sigma = root_mean_square(sigmas)
    gains = tuple(sigma / own if own else 1.0 for own in sigmas.tolist())
    subject = Subject(mode, sigma * scale, levels.span * scale, levels.is_grey)
    method = patchwise(subject)
    problem = Problem(
        backend,
        method.features,
        method.search,
        subject,
        noisy=sample[table.STABILISED],
        channel_gains=gains if len(set(gains)) > 1 else None,
        sigma=subject.sigma,
        h=method.h,
    )
    average = method.solver._as_one_average(problem)
    assert average
    guide, window, weighting = average
    guides, softening = (guide, replace(guide, planes=sample[table.PROBED])), problem.softening()
    weightings = (replace(weighting, h=weighting.h * strength) for strength in STRENGTHS.tolist())
    return [
        Sweep(one, Units(), softening, window, weights, range(mode.channels), None)
        for weights in weightings
        for one in guides
    ]


@functools.lru_cache(maxsize=8)
def _probes(shape: Triple) -> Array:
    """Return a white and a smooth field of unit power, which a flip or a transposition keeps."""
    # The old generator's numbers are the same in every version of NumPy.
    fields = np.random.RandomState(0).normal(size=(2, shape[0], _PROBE_PERIOD, _PROBE_PERIOD))
    z, y, x = (np.minimum(np.arange(n), np.arange(n)[::-1]) % _PROBE_PERIOD for n in shape)
    white, smooth = (fields + fields.mT)[:, z[:, None, None], y[:, None], x]
    for axis in (1, 2, 1, 2):
        smooth = smooth + (np.roll(smooth, 1, axis) + np.roll(smooth, -1, axis)) / 2
    return np.array([one / np.sqrt(np.mean(one**2)) for one in (white, smooth)], np.float32)


def usable_cells(cells: Array) -> Array:
    """Return which (channel, cell) are neither missing nor blank, from the table of a run."""
    variance = cells[table.RESIDUAL_SQUARE] + cells[table.RESULT_VARIANCE]
    return np.isfinite(cells).all(axis=0) & (variance > _BLANK)


def trial_features(trial: Array, deviations: Array) -> Array:
    """Return the features of each mode, from its table at every strength."""
    scales = (deviations / deviations.max())[:, None]
    is_usable = usable_cells(trial[0, -1]) & (scales > 0)
    # As (column, run, channel, cell), with the estimated noise at variance 1.
    cells = np.where(is_usable, trial, 0).reshape(-1, *trial.shape[2:]).swapaxes(0, 1)
    scales = np.where(scales > 0, scales, 1)
    cells[table.RESIDUAL_SQUARE : table.PASSED] /= scales**2
    cells[table.RESIDUAL_FOURTH] /= scales**2
    cells[table.PASSED :] /= _PROBE * scales

    detail = cells[table.RESULT_VARIANCE]
    ordinary, flat, detailed = (
        over_entry(np.moveaxis(cells, 0, -1), is_usable * weights).T
        for weights in (np.ones_like(detail), (_FLAT + detail) ** -2, detail / (1 + detail))
    )
    logs = np.log(cells[table.RESIDUAL_SQUARE] + _FLOOR)
    weights = np.broadcast_to(is_usable, logs.shape)
    unevenness = over_entry(np.abs(logs - over_entry(logs, weights)[:, None, None]), weights)
    parts = [*_describe(ordinary), *_describe(flat), *_describe(detailed), unevenness]
    by_strength = np.transpose(parts).reshape(len(trial), -1)

    # Generalised cross-validation needs no sigma, and Stein's risk estimate takes the first one.
    removed, passed = ordinary[table.RESIDUAL_SQUARE], ordinary[table.PASSED :].clip(-1, 0.98)
    risks = np.array([*np.log((removed + _FLOOR) / (1 - passed) ** 2), *(removed + 2 * passed)])
    risks = risks.reshape(len(risks), len(trial), -1).swapaxes(0, 1)
    over_best = np.arcsinh(10 * (risks - risks.min(axis=(0, 2), keepdims=True)))
    counted = np.full((len(trial), 1), np.log1p(is_usable.any(axis=0).sum()))
    modes = np.arange(len(trial))[:, None]
    return np.hstack([by_strength, over_best.reshape(len(trial), -1), counted, modes])


def cross_validation(runs: Array, deviations: Array) -> tuple[Array, Array]:
    """Return for each strength of one mode the risk, and the share of white noise that passes.

    The risk is in logarithms over the estimated variance.
    """
    scales = (deviations / deviations.max())[:, None]
    is_usable = usable_cells(runs[-1]) & (scales > 0)
    removed, passed = (
        np.where(is_usable, runs[:, column] / (unit + TINY), 0).sum(axis=(1, 2))
        / max(is_usable.sum(), 1)
        for column, unit in ((table.RESIDUAL_SQUARE, scales**2), (table.PASSED, _PROBE * scales))
    )
    return np.log((removed + _FLOOR) / (1 - passed.clip(0, 0.98)) ** 2), passed


def _describe(means: Array) -> list[Array]:
    """Return scale-free figures of the residual, from the means of the table's columns."""
    removed = means[table.RESIDUAL_SQUARE] + _FLOOR
    steps, kept_steps = means[table.RESIDUAL_STEPS] + _FLOOR, means[table.RESULT_STEPS] + _FLOOR
    kept = means[table.RESULT_VARIANCE] + _FLOOR
    return [
        *np.log([removed, steps / removed, kept, kept_steps]),
        np.log1p(means[table.RESIDUAL_FOURTH] / removed**2),  # Heavy tails are detail.
        means[table.COVARIANCE] / np.sqrt(removed * kept),
        means[table.SHARED_STEPS] / np.sqrt(steps * kept_steps),  # High if noise is left.
        *means[table.PASSED :].clip(-1, 2),
    ]
