"""Pools what is known of each block into the rows of `_backends/block_table.py`."""

import functools
import math

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, COLUMNS
from nlm_gpu._backends.cpu.jit import helper, kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs

# A block's fields are the table's columns for one half and then for the other. What is the same in
# both is held only in the first, where two flags take the place of counts.
FIELDS, PRESENT, VARIED = 2 * COLUMNS, 0, 1
_KEYS = 2
_BLOCKS_PER_JOB = 2**12


def pool_blocks(fields: Array, count: int, threads: int) -> Array:
    """`fields` is (partners, channel, field, item, block), and has `count` proper blocks."""
    partners, channels, _, items, _ = fields.shape
    # The keys are the level, and for each half the roughness of the other.
    keys = np.empty((items, channels, 3, count), np.float32)
    own = fields[0].reshape(channels, 2, COLUMNS, items, -1)[..., :count].transpose(3, 0, 1, 2, 4)
    keys[:, :, 0] = own[:, :, 0, table.LEVEL]
    rough = own[:, :, ::-1, table.ENERGY : table.ENERGY + table.ROUGH_BANDS]
    np.add.reduce(rough, 3, out=keys[:, :, 1:])
    # The last two columns add up the weights of the plain and of the flat blocks.
    sums = np.zeros((items, partners, channels, BINS, COLUMNS + 2))
    flat = fields.ravel(), _sources(fields.shape), keys.ravel(), keys.argsort().ravel()

    def pool(start: int, stop: int) -> None:
        _pool(start, stop, *flat, np.empty(count), sums.reshape(-1, COLUMNS + 2))

    run_jobs(
        ranged_jobs(pool, items * partners * channels, _BLOCKS_PER_JOB // count), threads, None
    )
    totals = np.maximum(sums[..., COLUMNS:], 1e-30)
    sums[..., table.LEVEL : table.ENERGY] /= totals[..., :1]
    sums[..., table.ENERGY : COLUMNS] /= totals[..., 1:]
    return sums[..., :COLUMNS]


@functools.lru_cache(maxsize=8)
def _sources(shape: tuple[int, ...]) -> Array:
    """For each pair of a channel and its partner, half and column: where that field starts.

    The columns of counts have other uses. The first two are for the flags: the channel's in the
    first half, and the partner's in the second. The third is the channel's first row of keys.
    """
    partners, channels, _, items, blocks = shape
    starts = np.arange(0, math.prod(shape), blocks).reshape(partners, channels, 2, COLUMNS, items)
    starts = np.moveaxis(starts, -1, 0)
    own = starts[:, :1]
    other = np.concatenate([np.roll(own, -1, axis=2), starts[:, 1:]], axis=1)
    energies = slice(table.ENERGY, table.ENERGY + BANDS)
    shared = slice(table.SHARED_ENERGY, table.PARTNER_ENERGY)
    sources = np.broadcast_to(own[..., :1, :], starts.shape).copy()
    sources[..., 1, :2] = other[..., 0, :2]
    sources[..., _KEYS] = 3 * np.arange(items * channels).reshape(items, 1, channels, 1)
    sources[..., table.PARTNER_LEVEL] = other[..., :1, table.LEVEL]
    sources[..., table.PLAIN_ENERGY : table.ENERGY] = own[..., energies]
    sources[..., table.ENERGY : shared.start] = own[..., table.ENERGY : shared.start]
    sources[..., shared] = starts[..., shared]
    sources[..., shared.stop : table.SKEWNESS] = other[..., energies]
    return sources.ravel()


@kernel
def _pool(
    start: int,
    stop: int,
    fields: Array,
    sources: Array,
    keys: Array,
    orders: Array,
    places: Array,
    sums: Array,
) -> None:
    """A block's place is where it lies among the bins. One that is left out lies in none."""
    count = len(places)
    for pair in range(start, stop):
        own, other = 2 * pair * COLUMNS, (2 * pair + 1) * COLUMNS
        usable = blanks = partner_blanks = 0.0
        for block in range(count):
            present, varied = fields[sources[own] + block], fields[sources[own + VARIED] + block]
            partner_present = fields[sources[other] + block]
            blanks += present > varied
            partner_blanks += partner_present > fields[sources[other + VARIED] + block]
            places[block] = present * varied * partner_present - 1
            usable += present * varied * partner_present
        first_key = sources[own + _KEYS] * count
        _place(orders, keys, first_key, usable, places)
        for number in range(BINS):
            row = sums[pair * BINS + number]
            row[table.BLANKS], row[table.PARTNER_BLANKS] = blanks, partner_blanks
            for block in range(count):
                membership = 1 - abs(places[block] - number)
                row[table.COUNT] += membership if membership > 0 else 0.0
            for half in range(2):
                key, source = first_key + (1 + half) * count, own + half * COLUMNS
                _add_flattest(orders, keys, key, places, number, fields, sources, source, row)


@helper
def _place(orders: Array, levels: Array, first_key: int, usable: float, places: Array) -> None:
    """By the rank of the level. Equal levels have the rank of their middle."""
    first, darker, seen, stop = first_key, 0.0, 0.0, first_key + len(places)
    for n in range(first_key, stop):
        seen += places[orders[n]] + 1
        if n + 1 < stop and levels[first_key + orders[n + 1]] == levels[first_key + orders[n]]:
            continue
        place = math.acos(1 - (darker + seen) / usable) * (BINS / math.pi) - 0.5
        place = 0.0 if place < 0 else place if place < BINS - 1 else BINS - 1.0
        for equal in range(first, n + 1):
            if places[orders[equal]] == 0:
                places[orders[equal]] = place
        first, darker = n + 1, seen


@helper
def _add_flattest(
    orders: Array,
    roughness: Array,
    first_key: int,
    places: Array,
    number: int,
    fields: Array,
    sources: Array,
    first_source: int,
    row: Array,
) -> None:
    """Add one half of the blocks in the bin with this number to its row, the flattest first."""
    seen, flatter, last = 0.0, 0.0, -1.0
    for n in range(first_key, first_key + len(places)):
        block = orders[n]
        membership = 1 - abs(places[block] - number)
        if membership <= 0:
            continue
        if roughness[first_key + block] > last:  # Equal blocks have one rank.
            flatter, last = seen / row[table.COUNT], roughness[first_key + block]
        if flatter >= table.PLAIN_SHARE:
            break
        seen += membership
        weight = membership * (1 - flatter / table.PLAIN_SHARE)
        row[COLUMNS] += weight
        for column in range(table.LEVEL, COLUMNS):
            if column == table.ENERGY:
                weight = membership * (1 - flatter / table.FLAT_SHARE)
                if weight <= 0:
                    break
                row[COLUMNS + 1] += weight
            row[column] += weight * fields[sources[first_source + column] + block]
