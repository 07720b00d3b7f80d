"""Tries the default filter on a mosaic of each item, and describes what it removes.

The filter runs at a few strengths around the first estimate, where the pixels lie. A volume is
tried both with cubes and with patches that lie within a slice: these are its two *modes*.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.interface import FusedPass, Guide, Weighting
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.trial_table import Draw
from nlm_gpu._filter.default import patchwise
from nlm_gpu._filter.part import Problem, Subject
from nlm_gpu._noise.grids import CELL_SIDE, mosaic_grid
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.pooling import TINY, over_item, side_by_side
from nlm_gpu._noise.sigma import root_mean_square
from nlm_gpu._noise.survey import Levels
from nlm_gpu._support.groups import group_by

STRENGTHS = np.array([0.45, 0.75, 1.25, 2.1])
_PROBE = 0.15  # Its amplitude, in deviations of the noise.
_PROBE_PERIOD = 64
_AS_THEY_ARE = Units()
_BLANK = 1e-6  # Of the noise's variance. A cell with less in it is left out.
_FLOOR = 1e-3  # Under a logarithm, likewise.
_FLAT = 0.1  # The variance of a result in a cell that still counts as flat, likewise.


class Candidate(NamedTuple):
    """An item with the first estimate of its noise."""

    sample: Sample
    levels: Levels
    noise: FittedNoise
    deviations: Array  # Of a pixel in each channel.
    slice_axis: int

    @property
    def scale(self) -> float:
        """What makes the largest deviation 1."""
        return 1 / float(max(self.deviations))

    @property
    def units(self) -> Units:
        return Units(self.levels.median, self.scale, False).stabilised(self.noise.transforms)


def run_trials(backend: Backend, candidates: Sequence[Candidate]) -> list[Array]:
    """Return the table of `trial_table.py` for each, as (mode, strength, column, channel, cell).

    A GPU is waited for once.
    """
    by_axis = group_by([candidate.slice_axis for candidate in candidates])
    queued = [_queue(backend, [candidates[n] for n in numbers]) for numbers in by_axis]
    tables: dict[int, Array] = {}
    for numbers, some in zip(by_axis, backend.fetch(*queued), strict=True):
        by_mode = some.reshape(len(some), -1, len(STRENGTHS), *some.shape[2:])
        tables.update(zip(numbers, by_mode.astype(np.float64), strict=True))
    return [tables[number] for number in range(len(candidates))]


def _queue(backend: Backend, candidates: Sequence[Candidate]) -> Array:
    """The candidates have their slices along one axis, and so mosaics of one shape."""
    geometry, axis = candidates[0].sample.geometry, candidates[0].slice_axis
    grid = mosaic_grid(geometry, axis)
    shape = len(grid[0]), len(grid[1]), len(grid[2])
    deviations = np.array([one.deviations for one in candidates])
    amplitudes = (_PROBE * deviations / deviations.max(axis=1, keepdims=True)).tolist()
    draws = [
        Draw(
            one.sample.planes.swapaxes(1, 1 + axis), one.sample.located(grid, axis), one.units, own
        )
        for one, own in zip(candidates, amplitudes, strict=True)
    ]
    samples = backend.draw_samples(draws, _probes(shape))

    kinds: list[Literal["image", "volume", "slices"]]
    kinds = ["volume", "slices"] if geometry.is_volume else ["image"]
    modes = [Geometry(kind, geometry.channels, shape) for kind in kinds]
    runs = len(modes) * len(STRENGTHS)
    results = backend.xp.empty((len(draws), runs, 2, *samples.shape[2:]), backend.dtype)
    targets, fused_passes = iter(results.reshape(-1, *samples.shape[2:])), []
    for candidate, sample in zip(candidates, samples, strict=True):
        for mode in modes:
            fused_passes += _fused_passes(backend, candidate, mode, sample, targets)
    backend.run_fused_passes(fused_passes, None)
    cell = min(CELL_SIDE, shape[1]), min(CELL_SIDE, shape[2])
    return backend.residual_statistics(samples, results, _probes(shape), cell)


def _fused_passes(
    backend: Backend, candidate: Candidate, mode: Geometry, sample: Array, targets: Iterator[Array]
) -> list[FusedPass]:
    """Return those without and with the probes at each strength. Each takes the next target."""
    scale, sigmas = candidate.scale, candidate.noise.sigmas
    levels = candidate.noise.stabilised_levels(candidate.levels, candidate.sample)
    sigma = root_mean_square(sigmas)
    gains = tuple([sigma / own if own else 1.0 for own in sigmas.tolist()])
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
    probed = Guide(sample[table.PROBED], guide.taps, guide.depth_taps)
    prefilter, channels = problem.prefilter(), range(mode.channels)
    rest = weighting.plateau, weighting.own_weight, weighting.own_follows_best
    weightings = [Weighting(h, *rest) for h in (weighting.h * STRENGTHS).tolist()]
    return [
        FusedPass(one, _AS_THEY_ARE, prefilter, window, weights, channels, target)
        for weights in weightings
        for one, target in zip((guide, probed), targets, strict=False)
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


def trial_features(trials: Array, deviations: Array) -> Array:
    """Return (item, mode, feature), from each item's tables at every strength."""
    items, modes, strengths = trials.shape[:3]
    scales = (deviations / deviations.max(axis=1, keepdims=True))[..., None]
    is_usable = usable_cells(trials[:, 0, -1].swapaxes(0, 1)) & (scales > 0)
    counted = np.log1p(is_usable.any(axis=1).sum(axis=1))
    scales, is_usable = (one.repeat(modes * strengths, axis=0) for one in (scales, is_usable))
    # As (column, run, channel, cell), with the estimated noise at variance 1.
    cells = np.where(is_usable[:, None], trials.reshape(-1, *trials.shape[3:]), 0).swapaxes(0, 1)
    scales = np.where(scales > 0, scales, 1)
    cells[table.RESIDUAL_SQUARE : table.PASSED] /= scales**2
    cells[table.RESIDUAL_FOURTH] /= scales**2
    cells[table.PASSED :] /= _PROBE * scales

    detail = cells[table.RESULT_VARIANCE]
    ordinary, flat, detailed = (
        over_item(np.moveaxis(cells, 0, -1), is_usable * weights).T
        for weights in (np.ones_like(detail), (_FLAT + detail) ** -2, detail / (1 + detail))
    )
    logs = np.log(cells[table.RESIDUAL_SQUARE] + _FLOOR)
    unevenness = over_item(np.abs(logs - over_item(logs, is_usable)[:, None, None]), is_usable)
    parts = [*_describe(ordinary), *_describe(flat), *_describe(detailed), unevenness]
    by_strength = np.transpose(parts).reshape(items, modes, -1)

    # Generalised cross-validation needs no sigma, and Stein's risk estimate takes the first one.
    removed, passed = ordinary[table.RESIDUAL_SQUARE], ordinary[table.PASSED :].clip(-1, 0.98)
    risks = np.array([*np.log((removed + _FLOOR) / (1 - passed) ** 2), *(removed + 2 * passed)])
    risks = risks.reshape(-1, items, modes, strengths).transpose(1, 2, 0, 3)
    over_best = np.arcsinh(10 * (risks - risks.min(axis=(1, 3), keepdims=True)))
    others = (
        over_best.reshape(items, modes, -1),
        counted[:, None, None],
        np.arange(modes)[:, None],
    )
    return side_by_side((items, modes), by_strength, *others)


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
