"""Launches `survey.cu` and `block_statistics.cu`, which measure an image."""

import math
from collections.abc import Mapping, Sequence

import cupy
import numpy as np

from nlm_gpu._arrays import Array, slices
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends import level_table, trial_table
from nlm_gpu._backends.block_table import Blocks
from nlm_gpu._backends.cuda.launch import THREADS_PER_BLOCK, WARP, constants_of, kernel
from nlm_gpu._backends.cuda.pixels import pixels_record, units_record
from nlm_gpu._backends.cuda.records import Jobs, Record, Rows
from nlm_gpu._backends.trial_table import Draws

_SURVEY_CONSTANTS = constants_of(level_table, slices, trial_table)
_BLOCK_CONSTANTS = {
    **constants_of(table, level_table),
    "FLAT_PERCENT": round(100 * table.FLAT_SHARE),
    "PLAIN_PERCENT": round(100 * table.PLAIN_SHARE),
}
_FIELDS, _DESCRIBING_THREADS = 2 * table.COLUMNS + 8, 128  # As in the source.
_PIXELS_PER_MAGNITUDE, _MOST_MAGNITUDES = 2**13, 512


def probe() -> None:
    """Raises whatever keeps the current device from running a kernel."""
    answer = cupy.empty(1, np.int32)
    kernel("survey.cu", "probe", **_SURVEY_CONSTANTS).launch(1, (1,), answer, 41)
    if answer.get()[0] != 42:
        raise RuntimeError("a test kernel gave the wrong answer")


def measure_levels(items: Sequence[Array], grid: Sequence[Array]) -> Array:
    shape, bound = items[0].shape[1:], level_table.bound_of_type(items[0].dtype)
    parts = 1 if bound else min(-(-math.prod(shape) // _PIXELS_PER_MAGNITUDE), _MOST_MAGNITUDES)
    result = cupy.empty((len(items), level_table.MAGNITUDES + parts), np.float64)
    kernel("survey.cu", "measure_levels", **_SURVEY_CONSTANTS).launch(
        result.size,
        (THREADS_PER_BLOCK,),
        *([Jobs(len(items), pixels_record(items))], count_channels(items[0]), *shape),
        *([Jobs(1, _grid_record([grid]))], bound or 0, result.shape[1], result),
    )
    return result


def count_marks(pixels: Array, grids: Mapping[int, Sequence[Array]]) -> Array:
    job = {
        "grid": _grid_record(
            [[one[axis], *one[:axis], *one[axis + 1 :]] for axis, one in grids.items()]
        ),
        "pixels": pixels_record([cupy.moveaxis(pixels, 1 + axis, 1) for axis in grids]),
    }
    result = cupy.empty((len(grids), slices.MOST_PAIRS, slices.COUNTS), np.float64)
    kernel("survey.cu", "count_marks", **_SURVEY_CONSTANTS).launch(
        len(grids) * slices.MOST_PAIRS,
        (THREADS_PER_BLOCK,),
        *([Jobs(len(grids), job)], count_channels(pixels), result),
    )
    return result


def block_statistics(blocks: Blocks, levels: Array) -> tuple[Array, Array]:
    describe, place, rank, pool = (
        kernel("block_statistics.cu", f"{verb}_blocks", **_BLOCK_CONSTANTS)
        for verb in ("describe", "place", "rank", "pool")
    )
    first, views, (cosines, weights, shares) = blocks.items[0], blocks.views, blocks.basis.packed
    shape = len(blocks.items), len(views), len(first), count_channels(first[0])
    pairs, count = math.prod(shape), max(view.size for view in views)
    fields = cupy.empty((pairs, _FIELDS, count), np.float32)
    result = cupy.empty((*shape, table.BINS, table.COLUMNS), np.float32)
    figures = cupy.empty((*shape[:2], shape[3], table.BLOCK_FIGURES, count), np.float32)
    layers = [
        pixels.swapaxes(1, 1 + view.axis) if view.axis else pixels
        for item in blocks.items
        for view in views
        for pixels in item
    ]
    grids = [grid for view in views for grid in view.grids] * len(blocks.items)
    jobs = Jobs(len(layers), {"pixels": pixels_record(layers), "grid": _grid_record(grids)})
    describe.launch(
        pairs * count,
        (_DESCRIBING_THREADS,),
        *([jobs], *shape[1:], count, levels, levels.shape[1], *blocks.basis.sides),
        *(cosines, weights, shares.T, table.LARGEST_VALUE, table.ROUNDING, fields, figures),
    )
    place.for_each(pairs * count * WARP, pairs, count, fields)
    rank.for_each(pairs * count * WARP, pairs, count, fields)
    pool.for_each(result.size * WARP, pairs, count, fields, result)
    return result, figures


def draw_samples(draws: Draws, probes: Array) -> Array:
    count, channels, pixels = len(draws.pixels), count_channels(draws.pixels[0]), probes[0].size
    result = cupy.empty((count, trial_table.VERSIONS, channels, *probes.shape[1:]), np.float32)
    job = {
        "pixels": pixels_record(draws.pixels),
        "grid": _grid_record([draws.grid]),
        "units": units_record([draws.units], [count], "forward"),
        "amplitudes": Rows(draws.amplitudes),
    }
    kernel("survey.cu", "draw_samples", **_SURVEY_CONSTANTS).for_each(
        count * pixels,
        *([Jobs(count, job)], count, channels, pixels, probes, table.LARGEST_VALUE, result),
    )
    return result


def residual_statistics(
    samples: Array, results: Array, probes: Array, cell: tuple[int, int]
) -> Array:
    items, runs, _, channels, _, _, width = results.shape
    cells = probes[0].size // math.prod(cell)
    result = cupy.empty((items, runs, trial_table.TRIAL_COLUMNS, channels, cells), np.float32)
    kernel("survey.cu", "residual_statistics", **_SURVEY_CONSTANTS).for_each(
        items * runs * channels * cells * WARP,
        *(samples, results, probes, items, runs, channels, cells, width, *cell, result),
    )
    return result


def _grid_record(grids: Sequence[Sequence[Array]]) -> Record:
    z, y, x = map(list, zip(*grids, strict=True))
    depth, height, width = list(map(len, z)), list(map(len, y)), list(map(len, x))
    return {"z": z, "y": y, "x": x, "depth": depth, "height": height, "width": width}
