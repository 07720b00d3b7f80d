"""Defines the primitive `refine`, a shrinkage of DCT coefficients, and the data that it takes.

The planes are mirrored at their borders, and halved into a pyramid. From the coarsest level on,
the change so far is added to the pilot, blocks on a few grids are shrunk, and their changes are
blended. `numpy/refinement.py` has the formulas.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple

COEFFICIENTS = 64  # Of a block, which is 8x8 or 4x4x4.
UNITS_AT_ONCE = 4  # The hidden units of a network are a multiple of this.
LARGEST_RESIDUAL = 4  # In deviations of the noise. It bounds the change.
LARGEST_GUIDE = 10_000  # Likewise. It keeps sums of squares finite.
COLOUR_PRIOR = 16  # In variances. Luminance with less energy predicts little of the chrominance.
OPINION_GAIN = 3  # Two results differ by less than the noise.


class Shrinkage(NamedTuple):
    """The network of one channel at one level. It has one hidden layer, and lies on the host."""

    deviations: Array  # Of the noise, as (set, block, coefficient) with one set and block for all.
    biases: Array  # The same for each unit.
    of_features: Array  # (unit, feature)
    of_means: Array  # Likewise, for the means of the features over a block.
    gains: Array  # (term, unit)


@dataclass(frozen=True, eq=False)
class LevelNetworks:
    """The networks of one level, for each channel of a set."""

    channels: Sequence[Shrinkage]

    @functools.cached_property
    def packed(self) -> tuple[Array, Array]:
        """Return for kernels a row of floats for each channel, and its units, features and terms.

        A row has the inverse deviations, the deviations, the biases, and the three other
        matrices with the units last.
        """
        rows = [
            np.concatenate([1 / n, n, biases, of_features.T, of_means.T, gains], axis=None)
            for n, biases, of_features, of_means, gains in self.channels
        ]
        longest = max(map(len, rows))
        sizes = [(*one.of_features.shape, len(one.gains)) for one in self.channels]
        padded = [np.pad(row, (0, longest - len(row))) for row in rows]
        return np.array(padded, np.float32), np.array(sizes, np.int32)


class Pyramid(NamedTuple):
    """Where the blocks lie. A level has a rim of half a block for itself and each finer one."""

    sides: Triple
    levels: int
    origin: Triple = (0, 0, 0)  # Of the planes in their item, to which the grids are fixed.
    is_dense: bool = False  # Four grids cover each pixel, and not two.

    @property
    def factors(self) -> Array:
        """By which each axis is halved."""
        return np.minimum(self.sides, 2)

    @property
    def half(self) -> Array:
        return np.floor_divide(self.sides, 2)

    @property
    def cell(self) -> Array:
        """The sides of the coarsest block, in pixels."""
        return self.sides * self.factors ** (self.levels - 1)

    @property
    def rim(self) -> Array:
        """Of the coarsest level, in pixels."""
        return self.levels * (self.cell // 2)

    @property
    def halo(self) -> int:
        """Across a block of each level, and the interpolation between the levels."""
        return int(max(self.sides[2] * (2**self.levels - 1) - 1, 0))

    @property
    def grids(self) -> Array:
        """The corner of the first block of each."""
        steps = [(0, 0, 0), (1, 1, 1), (0, 0, 1), (1, 1, 0)]
        return self.half * steps[: 4 if self.is_dense else 2]

    def taper(self) -> Array:
        """Return the weight of each pixel of a block. Those of all grids add up to 1."""
        z, y, x = np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in self.sides))
        total = sum(np.roll(z * y * x, corner, (0, 1, 2)) for corner in self.grids)
        return (z * y * x / total).ravel()

    def core(self, shape: Sequence[int]) -> tuple[Array, Array]:
        """Return how far before the planes their first cell starts, and the size of all cells."""
        lead = self.origin % self.cell
        return lead, -(-(lead + shape) // self.cell) * self.cell

    def level_shape(self, core: Array, level: int) -> Array:
        """With its rim. Its change is known on all but the outermost half block."""
        return core // self.factors**level + 2 * (level + 1) * self.half


class Refinement(NamedTuple):
    """All that `refine` needs besides the planes."""

    pyramid: Pyramid
    # (set, channel, channel): one set of three for colour, and else a set for each channel. It
    # gives the luminance and the chrominances, in units of sigma.
    mixes: Array
    networks: Sequence[LevelNetworks]  # From the finest level on.

    def of(self, item: int) -> "Refinement":
        """In a fused pass, the mixes may have an axis for the items in front."""
        return self if self.mixes.ndim == 3 else self._replace(mixes=self.mixes[item])


def both_ways(mixes: Array) -> Array:
    """Return for kernels each set's mix and its inverse."""
    return np.stack([mixes, np.linalg.inv(mixes)], axis=-3).astype(np.float32)


@functools.cache
def cosines(count: int) -> Array:
    """The orthonormal DCT, with a row for each frequency. It is shared, and must not change."""
    waves = np.cos(np.pi * np.outer(range(count), np.arange(count) + 0.5) / count)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def neighbours(count: int) -> Array:
    """Sums each frequency with the two beside it. The first and the last count twice."""
    return np.eye(count)[np.clip(np.arange(count)[:, None] + (-1, 0, 1), 0, count - 1)].sum(axis=1)
