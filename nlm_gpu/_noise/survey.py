"""Has a backend boil the samples of some entries down to their levels and their statistics."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.samples import Sample, level_positions, spaced_positions
from nlm_gpu._backends import level_table, select_backend
from nlm_gpu._backends.block_table import COLUMNS, Blocks
from nlm_gpu._backends.interface import Backend
from nlm_gpu._noise.basis import block_basis, block_sides

_PIXELS = 2**19  # In all the blocks of one channel.
_LEAST_SPACING = 4  # Closer blocks would tell nothing new.
_CODEC_BLOCK, _GOLDEN = 8, 0.618


class Levels(NamedTuple):
    """The levels of an image say how bright it is, and how much that varies."""

    low: float  # The 1st percentile. Like the next two, it ignores pixels that are not finite.
    median: float
    high: float  # The 99th.
    is_grey: bool  # All channels are the same.
    bound: float | None = None  # A magnitude that no pixel exceeds, if one is known.

    @property
    def span(self) -> float:
        return self.high - self.low


class Statistics(NamedTuple):
    """These are all that is known of some entries when their noise is judged, on the host."""

    tables: Array  # (entry, partners, channel, bin, column); see `block_table.py`.
    sides: Triple  # Of a block.
    origins: Array  # For each entry. The tables are of (pixel - origin) / unit.
    units: Array

    @property
    def table(self) -> Array:
        """That in which each channel's partner is the next."""
        return self.tables[:, 0]

    def part(self, entries: Array, channels: slice) -> "Statistics":
        tables = self.tables[entries, :, channels]
        return Statistics(tables, self.sides, self.origins[entries], self.units[entries])


class Survey:
    """A survey reads samples that are alike but for their pixels. It waits for a GPU only once.

    That takes asking for the statistics, if they are wanted, before the levels.
    """

    def __init__(self, samples: Sequence[Sample], load_backend: Callable[[], Backend]) -> None:
        self.samples, self._load_backend = samples, load_backend
        self._levels: Array | None = None

    def statistics(self) -> Statistics:
        backend, first = self._load_backend(), self.samples[0]
        blocks = Blocks(
            [[one.planes for one in (sample, *sample.repeats)] for sample in self.samples],
            first.located(block_starts(first.shape)),
            block_basis(block_sides(first.shape)),
        )
        levels = self._measure_levels(backend)
        self._levels, tables = backend.fetch(levels, backend.block_statistics(blocks, levels))
        scales = level_table.origin_and_unit(self._levels)
        return Statistics(tables.astype(np.float64), blocks.basis.sides, *scales)

    def levels(self) -> list[Levels]:
        first = self.samples[0]
        if self._levels is None:
            is_on_host = isinstance(first.planes, np.ndarray)  # Then Numba need not be loaded.
            backend = select_backend("numpy") if is_on_host else self._load_backend()
            (self._levels,) = backend.fetch(self._measure_levels(backend))
        return levels_in(self._levels, is_whole=first.held is None)

    def _measure_levels(self, backend: Backend) -> Array:
        grid = self.samples[0].located(level_positions(self.samples[0].shape))
        return backend.measure_levels([sample.planes for sample in self.samples], grid)


def levels_in(table: Array, is_whole: bool = False) -> list[Levels]:
    """Magnitudes count only if the table is of whole entries."""
    levels = []
    for row in table.tolist():
        bound = max(row[level_table.MAGNITUDES :])
        low, median, high = row[level_table.LOW : level_table.HIGH + 1]
        known = bound if is_whole and not math.isnan(bound) else None
        levels.append(Levels(low, median, high, bool(row[level_table.IS_GREY]), known))
    return levels


def converted_levels(image: Sample) -> Levels:
    """Those of a sample that converts what is taken from it, which happens on the host."""
    taken = image.take(level_positions(image.shape))
    grid = list(map(np.arange, taken.shape[1:]))
    return levels_in(select_backend("numpy").measure_levels([taken], grid))[0]


def survey_bytes(sample: Sample) -> int:
    """Roughly what a backend holds for one entry."""
    blocks = math.prod(map(len, block_starts(sample.shape))) * (1 + len(sample.repeats))
    values = math.prod(map(len, level_positions(sample.shape)))
    return 8 * sample.geometry.channels * (COLUMNS * blocks + values)


@functools.lru_cache(maxsize=16)
def block_starts(shape: Triple) -> Sequence[Array]:
    """For each axis, the first position of every block."""
    sides = block_sides(shape)
    room = tuple(length - side + 1 for length, side in zip(shape, sides, strict=True))
    count = math.prod(math.ceil(places / _LEAST_SPACING) for places in room)
    return list(map(_staggered, spaced_positions(room, min(count, _PIXELS // math.prod(sides)))))


def block_grid(shape: Triple) -> Sequence[Array]:
    """For each axis, all the positions of the blocks."""
    pairs = zip(block_starts(shape), block_sides(shape), strict=True)
    return [np.add.outer(starts, range(side)).ravel() for starts, side in pairs]


def _staggered(starts: Array) -> Array:
    """Even steps could fall in with the grid of a codec, and then a crop would change everything.

    Each start moves towards the middle, so a flip still maps them onto themselves.
    """
    numbers, room = np.arange(len(starts)), min(np.ptp(starts) // len(starts) + 1, _CODEC_BLOCK)
    moves = np.minimum(numbers, numbers[::-1]) * _GOLDEN % 1 * room
    return starts + np.sign(numbers[::-1] - numbers) * moves.astype(np.int64)
