"""Pools what is known of each block into the rows of `_backends/block_table.py`."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BANDS, BINS, COLUMNS
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs

# A block's fields are the table's columns for one half and then for the other. What is the same in
# both is held only in the first, where two flags take the place of counts.
FIELDS, PRESENT, VARIED = 2 * COLUMNS, 0, 1
_BLOCKS_PER_JOB = 2**12


def pool_blocks(fields: Array, count: int, threads: int) -> Array:
    """`fields` is (entry, partners, channel, field, block), and has `count` proper blocks."""
    entries, partners, channels = fields.shape[:3]
    tables = np.empty((entries, partners, channels, BINS, COLUMNS))

    def pool(start: int, stop: int) -> None:
        entry, channel = np.divmod(np.arange(start, stop), channels)
        own, other = fields[entry, 0, channel, :, :count], fields[entry, :, channel, :, :count]
        shared = other[:, :, _of_halves(table.SHARED_ENERGY)]
        other[:, 0] = fields[entry, 0, (channel + 1) % channels, :, :count]
        tables[entry, :, channel] = _pooled(own[:, None], other, shared)

    per_job = _BLOCKS_PER_JOB // (count * partners)
    run_jobs(ranged_jobs(pool, entries * channels, per_job), threads, None)
    return tables


def _of_halves(column: int, count: int = BANDS) -> list[list[int]]:
    return [list(range(first, first + count)) for first in (column, column + COLUMNS)]


def _pooled(own: Array, other: Array, shared: Array) -> Array:
    """The arrays' first axes are (channel, partners). NumPy does all that Numba compiles slowly."""
    blanks = [(one[..., PRESENT, :] > one[..., VARIED, :]).sum(axis=-1) for one in (own, other)]
    is_usable = own[..., PRESENT, :] * own[..., VARIED, :] * other[..., PRESENT, :] > 0
    columns = np.empty((*other.shape[:2], 2, COLUMNS, own.shape[-1]), np.float32)
    columns[...] = own[:, :, None, :COLUMNS]
    energies = own[:, :, _of_halves(table.ENERGY, BANDS + 3)]
    columns[..., table.PARTNER_LEVEL, :] = other[:, :, None, table.LEVEL]
    columns[..., table.PLAIN_ENERGY : table.ENERGY, :] = energies[..., :BANDS, :]
    columns[..., table.ENERGY : table.SHARED_ENERGY, :] = energies
    columns[..., table.SHARED_ENERGY : table.PARTNER_ENERGY, :] = shared
    columns[..., table.PARTNER_ENERGY : table.SKEWNESS, :] = other[:, :, _of_halves(table.ENERGY)]
    shapes = columns[..., table.SKEWNESS :, :]
    np.minimum(shapes, [[table.MOST_SKEWNESS], [table.MOST_KURTOSIS]], out=shapes, casting="unsafe")
    np.maximum(shapes, -table.MOST_SKEWNESS, out=shapes)

    # The keys are the level, and for each half the roughness of the other.
    roughness = energies[:, :, ::-1, : table.ROUGH_BANDS].sum(axis=3)
    keys = np.concatenate([own[:, :, None, table.LEVEL], roughness], axis=2)
    keys = np.where(is_usable[:, :, None], keys, np.float32(np.inf))
    orders, counts = keys.argsort(), is_usable.sum(axis=-1)
    rows, totals = np.zeros((*counts.shape, BINS, COLUMNS)), np.zeros((*counts.shape, BINS, 2))
    places = np.empty(keys.shape[-1])
    for at in np.ndindex(counts.shape):
        order = orders[at][:, : counts[at]].copy()
        levels = keys[at][0, order[0]]
        ranks = levels.searchsorted(levels) + levels.searchsorted(levels, "right")
        places[order[0]] = np.arccos(1 - ranks / max(len(ranks), 1)) * (BINS / np.pi) - 0.5
        places = np.minimum(np.maximum(places, 0), BINS - 1)
        _add_flattest(order, keys[at], places, columns[at], rows[at], totals[at])
    rows[..., table.LEVEL : table.ENERGY] /= np.maximum(totals[..., :1], 1e-30)
    rows[..., table.ENERGY :] /= np.maximum(totals[..., 1:], 1e-30)
    rows[..., table.BLANKS], rows[..., table.PARTNER_BLANKS] = (one[..., None] for one in blanks)
    return rows


@kernel
def _add_flattest(
    orders: Array, keys: Array, places: Array, columns: Array, rows: Array, totals: Array
) -> None:
    """Add the blocks' columns to their bins' rows, and their plain and flat weights to `totals`.

    The first round only counts the blocks of each bin, and each further one adds a half.
    """
    for number in range(BINS):
        for turn in range(3):
            seen, flatter, last = 0.0, 0.0, -1.0
            for n in range(orders.shape[1]):
                block = orders[turn, n]
                membership = 1 - abs(places[block] - number)
                if membership <= 0:
                    continue
                if turn == 0:
                    rows[number, table.COUNT] += membership
                    continue
                if keys[turn, block] > last:  # Equal blocks have one rank.
                    flatter, last = seen / rows[number, table.COUNT], keys[turn, block]
                if flatter >= table.PLAIN_SHARE:
                    break
                seen += membership
                weight = membership * (1 - flatter / table.PLAIN_SHARE)
                totals[number, 0] += weight
                for column in range(table.LEVEL, COLUMNS):
                    if column == table.ENERGY:
                        weight = membership * (1 - flatter / table.FLAT_SHARE)
                        if weight <= 0:
                            break
                        totals[number, 1] += weight
                    rows[number, column] += weight * columns[turn - 1, column, block]
