"""Launches `block_statistics.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._backends.block_table import BlockBasis, Limits
from nlm_gpu._backends.cuda.launch import WARP, kernel

_CONSTANTS = {
    **{name: value for name, value in vars(table).items() if type(value) is int},
    "FLAT_PERCENT": round(100 * table.FLAT_SHARE),
    "PLAIN_PERCENT": round(100 * table.PLAIN_SHARE),
}
_FIELDS, _POOL_WARPS = 10 + 4 * (table.BANDS + 3), 8  # As in the source.


def block_statistics(blocks: Array, basis: BlockBasis, partner_step: int, limits: Limits) -> Array:
    cosines, energies, rank, pool = (
        kernel("block_statistics.cu", name, **_CONSTANTS)
        for name in ("block_cosines", "block_energies", "rank_blocks", "pool_blocks")
    )
    channels, pixels, count = blocks.shape
    rows, weights, shares = map(cupy.asarray, basis.packed())
    scratch, coefficients = cupy.empty_like(blocks), cupy.empty_like(blocks)
    fields = cupy.empty((channels, _FIELDS, count), np.float32)
    result = cupy.empty((channels, table.BINS, table.COLUMNS), np.float32)
    cosines.for_each(
        channels * count,
        *(blocks, channels, count, *basis.sides, rows, max(basis.sides), weights),
        *(table.LARGEST_VALUE, *limits, scratch, coefficients, fields),
    )
    energies.for_each(
        channels * count, coefficients, channels, count, pixels, partner_step, shares, fields
    )
    rank.for_each(channels * count * WARP, channels, count, fields)
    pool.launch(
        channels * table.BINS, (_POOL_WARPS * WARP,), fields, channels, count, partner_step, result
    )
    return result
