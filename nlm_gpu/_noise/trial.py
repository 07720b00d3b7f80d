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
from nlm_gpu._arrays.figures import Items, clamped, group_by
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import trial_table as table
from nlm_gpu._backends.interface import FusedPass
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.trial_table import Draws
from nlm_gpu._filter.default import noise_classes, patchwise
from nlm_gpu._filter.part import Problem, Subject
from nlm_gpu._noise.grids import CELL_SIDE, mosaic_grid
from nlm_gpu._noise.groups import equalised
from nlm_gpu._noise.pooling import TINY, over_item, side_by_side
from nlm_gpu._noise.survey import Levels

STRENGTHS = np.array([0.45, 0.75, 1.25, 2.1])
_PROBE = 0.15  # Its amplitude, in deviations of the noise.
_PROBE_PERIOD = 64
_VERSIONS = np.array([table.STABILISED, table.PROBED])  # Those that are filtered.
_AS_THEY_ARE = Units()
_MOST_PASSED = 0.98  # Of the noise. It keeps the risk of cross-validation finite.
_BLANK = 1e-6  # Of the noise's variance. A cell with less in it is left out.
_FLOOR = 1e-3  # Under a logarithm, likewise.
_FLAT = 0.1  # The variance of a result in a cell that still counts as flat, likewise.


class Candidates(NamedTuple):
    """Items that have their slices along one axis, with the first estimate of their noise."""

    items: list[int]  # Their numbers in the survey.
    samples: Sequence[Sample]
    slice_axis: int
    levels: Levels  # Of the stabilised pixels.
    sigmas: Array  # As (item, channel).
    deviations: Array  # Of a pixel, likewise.
    units: Units  # In which each item's largest deviation is 1.
    has_transforms: Array  # For each item. Those of the others shift by 0.

    @property
    def grid(self) -> Sequence[Array]:
        return mosaic_grid(self.samples[0].geometry, self.slice_axis)


def run_trials(backend: Backend, by_axis: Sequence[Candidates]) -> list[Array]:
    """Return the tables of `trial_table.py`, as (item, mode, strength, column, channel, cell).

    A GPU is waited for once.
    """
    tables = backend.fetch(*[_queue(backend, candidates) for candidates in by_axis])
    return [
        one.reshape(len(one), -1, len(STRENGTHS), *one.shape[2:]).astype(np.float64)
        for one in tables
    ]


def _queue(backend: Backend, candidates: Candidates) -> Array:
    first, axis, grid = candidates.samples[0], candidates.slice_axis, candidates.grid
    shape, deviations = (len(grid[0]), len(grid[1]), len(grid[2])), candidates.deviations
    pixels = [
        one.planes.swapaxes(1, 1 + axis) if axis else one.planes for one in candidates.samples
    ]
    amplitudes = _PROBE * deviations / deviations.max(axis=1, keepdims=True)
    draws = Draws(pixels, first.located(grid, axis), candidates.units, amplitudes)
    samples = backend.draw_samples(draws, _probes(shape))

    kinds: list[Literal["image", "volume", "slices"]]
    kinds = ["volume", "slices"] if first.geometry.is_volume else ["image"]
    runs, planes = (len(kinds), len(STRENGTHS), len(_VERSIONS)), samples.shape[2:]
    results = backend.xp.empty((len(pixels), *runs, *planes), backend.dtype)
    fused_passes: list[FusedPass] = []
    for mode, kind in enumerate(kinds):
        geometry = Geometry(kind, first.geometry.channels, shape)
        fused_passes += _fused_passes(backend, candidates, geometry, samples, results[:, mode])
    backend.run_fused_passes(fused_passes, None)
    cell = min(CELL_SIDE, shape[1]), min(CELL_SIDE, shape[2])
    results = results.reshape(len(pixels), -1, len(_VERSIONS), *planes)
    return backend.residual_statistics(samples, results, _probes(shape), cell)


def _fused_passes(
    backend: Backend, candidates: Candidates, geometry: Geometry, samples: Array, results: Array
) -> Iterator[FusedPass]:
    """Yield one for each filter that the items need, with both versions at every strength."""
    scales, levels = candidates.units.scale, candidates.levels
    sigmas, gains = equalised(candidates.sigmas)
    sigmas, spans, has_gains = sigmas * scales, levels.span * scales, (gains != 1).any(axis=1)
    runs = results.shape[1:3]
    keys = np.array([noise_classes(sigmas, spans), levels.is_grey, has_gains])
    for items in group_by(map(tuple, keys.T.tolist())):
        first = items[0]
        rows, strengths, versions = np.indices((len(items), *runs)).reshape(3, -1)
        rows = np.array(items)[rows]
        subject = Subject(geometry, float(sigmas[first]), spans[first], levels.is_grey[first])
        method = patchwise(subject)
        problem = Problem(
            backend,
            method.features,
            method.search,
            subject,
            noisy=samples[first, table.STABILISED],
            channel_gains=gains[rows] if has_gains[first] else None,
            sigma=subject.sigma,
            h=method.h * (sigmas[rows] / subject.sigma),
            strength=STRENGTHS[strengths],
        )
        average = method.solver._as_one_average(problem)
        assert average
        yield FusedPass(
            Items(samples, np.array([rows, _VERSIONS[versions]]).T),
            Items(results, np.array([rows, strengths, versions]).T),
            range(geometry.channels),
            _AS_THEY_ARE,
            problem.prefilter(),
            *average,
        )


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
    """Return which cells are neither missing nor blank, from a table with its columns first."""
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
        over_item(cells.transpose(1, 2, 3, 0), is_usable * weights).T
        for weights in (np.ones_like(detail), (_FLAT + detail) ** -2, detail / (1 + detail))
    )
    logs = np.log(cells[table.RESIDUAL_SQUARE] + _FLOOR)
    unevenness = over_item(np.abs(logs - over_item(logs, is_usable)[:, None, None]), is_usable)
    parts = [*_describe(ordinary), *_describe(flat), *_describe(detailed), unevenness]
    by_strength = np.transpose(parts).reshape(items, modes, -1)

    # Generalised cross-validation needs no sigma, and Stein's risk estimate takes the first one.
    removed, passed = (
        ordinary[table.RESIDUAL_SQUARE],
        clamped(ordinary[table.PASSED :], -1, _MOST_PASSED),
    )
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
    """Return for each (item, strength) the risk, and the share of white noise that passes.

    `runs` is the table of one mode for each item. The risk is in logarithms over the estimated
    variance.
    """
    scales = (deviations / deviations.max(axis=1, keepdims=True))[:, None, :, None]
    is_usable = usable_cells(runs[:, -1].swapaxes(0, 1))[:, None] & (scales > 0)
    count = np.maximum(is_usable.sum(axis=(2, 3)), 1)
    removed, passed = [
        np.where(is_usable, runs[:, :, column] / (unit + TINY), 0).sum(axis=(2, 3)) / count
        for column, unit in ((table.RESIDUAL_SQUARE, scales**2), (table.PASSED, _PROBE * scales))
    ]
    return np.log((removed + _FLOOR) / (1 - clamped(passed, 0, _MOST_PASSED)) ** 2), passed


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
