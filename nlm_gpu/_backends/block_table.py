"""Defines the primitive `block_statistics`, which boils small blocks of an image down to a table.

Each block is tapered and taken apart into cosines, which fall into BANDS bands of frequency and
into two halves: those that a half turn of the block leaves alone, and those that it negates. For
noise the halves are independent. So blocks can be chosen for being flat in one half, and measured
in the other without any bias from that choice.

Blocks are sorted by brightness into BINS overlapping bins, and the table has a row for each
channel and bin. All weights follow ranks smoothly, so no small change of the image moves it much.

Each channel is set beside a *partner*, and an item has one table for each choice of partners. In
the first, a channel's partner is the next channel, round and round. In each further one, it is the
channel's difference from a repeat of the item. Values are taken as (pixel - origin) / unit; see
`level_table.py`. An item may be seen in several *views*, each of which has tables of its own.

Beside the tables, a few figures of each single block are given, to tell where the noise lies.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple

BANDS, BINS = 5, 8
ROUGH_BANDS = 3  # The lowest, whose energy says how far a block is from flat.
FLAT_SHARE, PLAIN_SHARE = 0.2, 0.7  # Of a bin's blocks. Weights fall to 0 at these ranks.
LARGEST_VALUE = 1e7  # A block with a larger value, or with NaN, is left out.
# A block's skewness and kurtosis are cut off here, or a nearly blank one would outweigh all others.
MOST_SKEWNESS, MOST_KURTOSIS = 3, 15
ROUNDING = 1e-6  # A value this near the lowest or the highest of the levels counts as clipped.

# The columns of the table begin with three counts.
COUNT = 0  # Of the bin's blocks.
BLANKS = 1  # Of the whole channel's blocks that are left out for being of one value.
PARTNER_BLANKS = 2  # Of those of the partner that are of one value.
# These are weighted means over the plain blocks.
LEVEL = 3  # The brightness.
PARTNER_LEVEL = 4  # That of the same blocks in the partner.
CLIPPED = 5  # The share of the pixels that are clipped.
PLAIN_ENERGY = 6  # For each band, the mean squared coefficient. White noise gives its variance.
# These are over the flat blocks, which are fewer.
ENERGY = PLAIN_ENERGY + BANDS
NEIGHBOUR_ENERGY = ENERGY + BANDS  # The covariance of neighbours along z, y and x.
SHARED_ENERGY = NEIGHBOUR_ENERGY + 3  # For each band, the mean product with the partner.
PARTNER_ENERGY = SHARED_ENERGY + BANDS  # For each band, the partner's own.
SKEWNESS, KURTOSIS = PARTNER_ENERGY + BANDS, PARTNER_ENERGY + BANDS + 1
COLUMNS = KURTOSIS + 1

# The figures of a single block are its level, and then the energy of each band. All are 0 if it is
# left out, or if its view has fewer blocks than another.
BLOCK_FIGURES = 1 + BANDS


@dataclass(frozen=True, eq=False)
class BlockBasis:
    """Says how a block is taken apart. Pixels and coefficients are both in raster order."""

    sides: Triple
    cosines: tuple[Array, Array, Array]  # For each of z, y and x, a tapered cosine in each row.
    weights: Array  # Of each pixel in a mean. They sum to 1.
    # (half, band or axis, coefficient): what a squared coefficient counts for in the energy of each
    # band, and then in the covariance along each axis.
    shares: Array

    @functools.cached_property
    def packed(self) -> tuple[Array, Array, Array]:
        """For kernels, in float32: the cosines padded to one array, the weights and the shares."""
        cosines = np.zeros((3, max(self.sides), max(self.sides)), np.float32)
        for padded, rows in zip(cosines, self.cosines, strict=True):
            padded[: len(rows), : len(rows)] = rows
        shares = self.shares.reshape(-1, len(self.weights)).astype(np.float32)
        return cosines, self.weights.astype(np.float32), shares


class View(NamedTuple):
    """One way to cut an item into blocks."""

    axis: int  # Of z, y and x, the one that changes places with z.
    # For each layer and then each axis, the positions as (block, pixel within it), on the host.
    # The blocks are all combinations of these, and overlap alike in every layer.
    grids: Sequence[Sequence[Array]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.grids[0]))


class Blocks(NamedTuple):
    """The blocks of some items that are alike in shape and type."""

    items: Sequence[Sequence[Array]]  # For each, its layers: its pixels, then its repeats'.
    views: Sequence[View]
    basis: BlockBasis
