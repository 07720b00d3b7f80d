"""Has a backend reduce the samples of some items to their levels and their block statistics."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.figures import Figure, interpolate
from nlm_gpu._arrays.samples import Sample, level_positions
from nlm_gpu._arrays.slices import slice_grids, unrelated_axis
from nlm_gpu._backends import level_table, select_backend
from nlm_gpu._backends.block_table import COLUMNS, Blocks, View
from nlm_gpu._backends.pixels import Transform
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._noise.basis import band_shares, block_basis
from nlm_gpu._noise.grids import BlockGrid, block_grids, mosaic_grid
from nlm_gpu._noise.pooling import TINY, over_item

_BYTES_TO_CHECK = 100  # For each value of the mosaic, with the results and their temporaries.


class Levels(NamedTuple):
    """How bright some items are, and how much that varies."""

    low: Figure  # The 1st percentile. Like the next two, it ignores pixels that are not finite.
    median: Figure
    high: Figure  # The 99th.
    is_grey: Figure  # All channels are the same.
    bound: Figure = math.nan  # A magnitude that no pixel exceeds; NaN if none is known.

    @property
    def span(self) -> Figure:
        return self.high - self.low

    def of(self, item: int) -> "Levels":
        return Levels(*[one.item(item) for one in self])

    def take(self, items: Sequence[int]) -> "Levels":
        return Levels(*[one[items] for one in self])

    def with_rows(self, items: Sequence[int], rows: "Levels") -> "Levels":
        changed = Levels(*map(np.array, self))
        for column, values in zip(changed, rows, strict=True):
            column[items] = values
        return changed

    def stabilised(self, transform: Transform) -> "Levels":
        """The darkest channel's transform serves the low end, and the brightest's the high."""
        order = transform.places[..., -1].argsort()
        rows = np.arange(len(order))[:, None], order[:, [0, order.shape[1] // 2, -1]]
        levels = np.array(self[:3]).T[..., None]
        levels = (levels + interpolate(levels, *[one[rows] for one in transform]))[..., 0]
        levels.sort()
        low, median, high = levels.T
        return Levels(low, median, high, self.is_grey, self.bound)


class Statistics(NamedTuple):
    """All that the first estimate knows of some items, on the host.

    The tables are those of `block_table.py`, as (item, channel, bin, column). Their values are
    (pixel - origin) / unit.
    """

    fine: Array
    coarse: Array
    across: Array | None  # In a volume, the fine table with the next slice as a repeat.
    repeats: Sequence[Array]  # The fine table with each of the items' repeats.
    levels: Array  # Of the single fine blocks, as (item, channel, block).
    energies: Array  # Theirs, as (item, channel, block, band); 0 for a block that is left out.
    grids: Array  # For each item, the number of the one of `block_grids` that was taken.
    origins: Array
    units: Array
    is_colour: Array
    geometry: Geometry

    @property
    def sides(self) -> Triple:
        return block_grids(self.geometry.shape)[0].sides

    @property
    def slice_axes(self) -> list[int]:
        grids = block_grids(self.geometry.shape)
        return [grids[number].axis for number in self.grids]


class Survey:
    """Reads samples that are alike but for their pixels, and waits for a GPU only once.

    That requires asking for the statistics, if they are wanted, before the levels.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        load_backend: Callable[[], Backend],
        upload: Callable[[Sequence[Sample], Any], Sequence[Sample]],
    ) -> None:
        self.samples, self.load_backend, self._upload = samples, load_backend, upload
        self._levels: Array = None  # Until they are measured.

    def statistics(self) -> Statistics:
        backend = self.load_backend()
        if not isinstance(self.samples[0].planes, backend.xp.ndarray):
            self.samples = self._upload(self.samples, backend.xp)
        first = self.samples[0]
        grids = block_grids(first.shape)
        has_slices = len(grids[0].slices) > 1
        blocks = Blocks(
            [[one.planes, *one.repeats, *[one.planes] * has_slices] for one in self.samples],
            [_view(first, grid, scale) for grid in grids for scale in (grid.fine, grid.coarse)],
            block_basis(grids[0].sides),
        )
        levels = self._measure_levels(backend)
        tables, figures = self._fetch(backend, levels, *backend.block_statistics(blocks, levels))

        figures, items = figures[:, ::2].mT.astype(np.float64), np.arange(len(tables))
        chosen = _smoothest(figures[..., 1:] @ band_shares(grids[0].sides))
        fine, coarse = (tables[items, 2 * chosen + n].astype(np.float64) for n in (0, 1))
        figures, partners = figures[items, chosen], fine.swapaxes(0, 1)
        return Statistics(
            partners[0],
            coarse[:, 0],
            partners[-1] if has_slices else None,
            partners[1 : 1 + len(first.repeats)],
            figures[..., 0],
            figures[..., 1:],
            chosen,
            *level_table.origin_and_unit(self._levels),
            is_colour=self._levels[:, level_table.IS_GREY] == 0,
            geometry=first.geometry,
        )

    def levels(self) -> Levels:
        first = self.samples[0]
        if self._levels is None:
            is_on_host = isinstance(first.planes, np.ndarray)  # Then Numba need not be loaded.
            backend = select_backend("numpy") if is_on_host else self.load_backend()
            self._fetch(backend, self._measure_levels(backend))
        return levels_in(self._levels, is_whole=first.held is None)

    def _measure_levels(self, backend: Backend) -> Array:
        grid = self.samples[0].located(level_positions(self.samples[0].shape))
        return backend.measure_levels([sample.planes for sample in self.samples], grid)

    def _fetch(self, backend: Backend, levels: Array, *others: Array) -> list[Array]:
        """Keep the levels and return the others. The check of a volume's slices shares the wait."""
        first = self.samples[0]
        if not (first.on_unrelated and first.geometry.is_volume and slice_grids(first.shape)):
            self._levels, *fetched = backend.fetch(levels, *others)
            return fetched
        grids = {axis: first.located(grid) for axis, grid in slice_grids(first.shape).items()}
        marks = backend.count_marks(first.planes, grids)
        self._levels, marks, *fetched = backend.fetch(levels, marks, *others)
        if (axis := unrelated_axis(marks, grids)) is not None:
            first.on_unrelated(axis)
        return fetched


def _view(sample: Sample, grid: BlockGrid, scale: tuple[Array, Array]) -> View:
    layers = [sample.located((grid.slices, *scale), grid.axis)] * (1 + len(sample.repeats))
    if len(grid.slices) > 1:
        layers.append(sample.located((grid.next_slices, *scale), grid.axis))
    return View(grid.axis, layers)


def _smoothest(variances: Array) -> Array:
    """Return for each item the grid whose blocks vary least, from (item, grid, channel, block).

    Noise adds the same to all. The picture adds most to those that cut across thick slices.
    """
    by_grid = variances.reshape(-1, *variances.shape[2:])
    means = over_item(np.log(by_grid + TINY), by_grid > 0).reshape(variances.shape[:2])
    return np.where(variances.any(axis=(2, 3)), means, np.inf).argmin(axis=1)


def levels_in(table: Array, is_whole: bool = False) -> Levels:
    """Magnitudes count only if the table is of whole items."""
    low, median, high = table.T[level_table.LOW : level_table.HIGH + 1]
    bounds = np.maximum.reduce(table[:, level_table.MAGNITUDES :], axis=1)
    is_grey = table[:, level_table.IS_GREY] != 0
    return Levels(low, median, high, is_grey, bounds if is_whole else bounds * math.nan)


def converted_levels(image: Sample) -> Levels:
    """Return those of a sample that converts what is taken from it, which happens on the host."""
    taken = image.take(level_positions(image.shape))
    grid = list(map(np.arange, taken.shape[1:]))
    return levels_in(select_backend("numpy").measure_levels([taken], grid)).of(0)


@functools.lru_cache(maxsize=8)
def survey_bytes(geometry: Geometry, repeats: int) -> int:
    """Return roughly what a backend holds for one item."""
    grids = block_grids(geometry.shape)
    blocks = sum(math.prod(map(len, (grid.slices, *grid.fine))) for grid in grids)
    blocks *= 2 * (1 + repeats + geometry.is_volume)
    values = math.prod(map(len, level_positions(geometry.shape)))
    checked = math.prod(map(len, mosaic_grid(geometry, grids[0].axis))) * (1 + geometry.is_volume)
    return geometry.channels * (8 * (COLUMNS * blocks + values) + _BYTES_TO_CHECK * checked)
