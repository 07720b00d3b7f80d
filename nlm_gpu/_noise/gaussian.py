"""Estimates the level of Gaussian noise that is white, or correlated over a pixel or two."""

import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._arrays.samples import Sample, level_positions, measure_levels
from nlm_gpu._noise.blocks import (
    LEAST_BLOCKS,
    aperiodic_energy,
    band_basis,
    band_energy,
    block_positions,
    flattest,
    sample_blocks,
    squared_coefficients,
    typical_energy,
    without_blank_or_clipped,
)

SLOW, FAST = (0.0, 0.59), (0.59, 1.0)

_BLOCK_SIDE = {1: 32, 2: 8, 3: 4}  # By the number of axes longer than one pixel.
_WIDE_BLOCK, _WIDE_BLOCKS = (1, 16, 16), 2**11
_LOW, _MIDDLE = (0.05, 0.19), (0.19, 0.36)
_ROBUST_MARGIN = 1.3
_TOP_BANDS = ((0.55, 0.7), (0.7, 1.0))
# Each pair is where a judgement begins and where it is complete.
_CORRELATED = (1.3, 1.7)  # The middle band's amplitude over that of the highest.
_STRONGLY_CORRELATED = (2.5, 3.5)
_WHITE_NEGLIGIBLE = (5.0, 7.0)
_UNEVEN = (1.55, 1.8)  # The spread of energy among flat blocks; Gaussian noise alone gives 1.3.
_STILL_FALLING = (1.2, 1.4)  # The amplitude of the last band but one over that of the last.
_PROMINENT = (0.04, 0.06)  # The middle band's amplitude over the span of the values.
# Correlated noise is stronger still in the low band, and where its level varies, the flattest
# blocks understate it. These are the factors for even and for uneven noise.
_ALLOWANCE = (1.25, 1.75)


def fine_block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    side = _BLOCK_SIDE.get(sum(length > 1 for length in shape), 1)
    return tuple(min(side, length) for length in shape)


def gaussian_grids(geometry: Geometry) -> list[Sequence[Array]]:
    """The grids of positions that `gaussian_sigma` reads; a noise curve needs no others."""
    shape = geometry.shape
    grids = [level_positions(shape), block_positions(shape, fine_block_shape(shape))]
    if _has_wide_blocks(geometry):
        grids.append(block_positions(shape, _WIDE_BLOCK, _WIDE_BLOCKS))
    return grids


def _has_wide_blocks(geometry: Geometry) -> bool:
    return not geometry.is_volume and min(geometry.shape[1:]) >= _WIDE_BLOCK[1]


def gaussian_sigma(channel: Sample) -> float:
    """For correlated noise, the sigma of white noise that is as strong in the middle frequencies.

    Demosaicing and JPEG empty the highest frequencies, where noise is easiest to measure. What a
    filter has to overcome is the rest. In a volume, noise is taken to be white.
    """
    white = _white_sigma(channel)
    if white == 0 or not _has_wide_blocks(channel.geometry):
        return white
    blocks = without_blank_or_clipped(sample_blocks(channel, _WIDE_BLOCK, _WIDE_BLOCKS))
    if len(blocks) < LEAST_BLOCKS:
        return white
    roughness = band_energy(blocks, _WIDE_BLOCK, *_LOW)
    middle = math.sqrt(aperiodic_energy(flattest(blocks, roughness), _WIDE_BLOCK, *_MIDDLE))
    if middle <= _CORRELATED[0] * white:
        return white

    # Texture fills the middle band too. It counts as noise if it is as even as Gaussian noise is,
    # or else if it is faint and stops short of the highest band, as a camera's noise does.
    flat = flattest(blocks, roughness, share=0.25)
    unevenness = _unevenness(flat)
    even = _ramp(middle / white, _CORRELATED) * (1 - _ramp(unevenness, _UNEVEN))
    # White noise evens texture out as well, but it leaves the top of the spectrum level.
    high, highest = (typical_energy(flat, _WIDE_BLOCK, *band) for band in _TOP_BANDS)
    falling = _ramp(math.sqrt(high / highest), _STILL_FALLING) if highest else 1
    even *= max(falling, _ramp(middle / white, _WHITE_NEGLIGIBLE))
    faint = 1 - _ramp(middle / max(measure_levels(channel).span, middle), _PROMINENT)
    belief = max(even, faint * _ramp(middle / white, _STRONGLY_CORRELATED))
    allowance = float(np.interp(unevenness, (1.3, _UNEVEN[1]), _ALLOWANCE))
    return white + belief * (allowance * middle - white)


def _unevenness(blocks: Array) -> float:
    """The 75th over the 10th percentile of the blocks' energy, all frequencies counting alike."""
    xp = namespace_of(blocks)
    squares = squared_coefficients(blocks, band_basis(_WIDE_BLOCK, _LOW[1], 0.55), blocks[:, :1])
    typical = xp.maximum(xp.sort(squares, axis=0)[len(blocks) // 2].astype(np.float64), 1e-300)
    energies = xp.sort((squares / typical).mean(axis=1))
    return float(energies[3 * len(blocks) // 4] / xp.maximum(energies[len(blocks) // 10], 1e-9))


def _white_sigma(channel: Sample) -> float:
    shape = fine_block_shape(channel.shape)
    blocks = without_blank_or_clipped(sample_blocks(channel, shape))
    if len(blocks) == 0:
        return 0.0
    flat = flattest(blocks, band_energy(blocks, shape, *SLOW))
    # The first is the more exact, unless stripes fill the whole picture.
    exact, robust = (energy(flat, shape, *FAST) for energy in (typical_energy, aperiodic_energy))
    return math.sqrt(min(exact, _ROBUST_MARGIN * robust))


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))
