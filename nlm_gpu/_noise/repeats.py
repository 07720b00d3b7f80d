"""Bounds the noise by a *repeat*: another picture of the same scene, such as the next frame.

What the two have in common is no noise, however much it looks like it.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.basis import EQUIVALENT_SHARES
from nlm_gpu._noise.features import bands
from nlm_gpu._noise.network import Prediction
from nlm_gpu._noise.pooling import BIN, TINY, over_bins

_MARGIN = 1.5  # A prediction may exceed the bound by this factor, and by more if blocks are few.
_STANDARD_ERRORS = 2
_SAME_SCENE = (0.6, 0.3)  # From no trust to all: the contrast that is left in the difference.
_RESCALED = (0.72, 0.85)  # From all trust to none. Equal, independent noise gives 0.71 at most.
_MOST_COPIED = 0.25  # Of the blocks. A codec copies some from frame to frame, noise and all.
_SHUNS_CLIPPING = 4  # A power.
_ROUNDING = 1e-4  # A difference with less than this share of the energy.
_FINE_BANDS = slice(2, None)


def bounded(prediction: Prediction, rows: Array) -> Prediction:
    """`rows` is the table in which each channel's partner is its difference from the repeat."""
    counts = rows[..., table.COUNT]
    total = np.maximum(counts.sum(axis=BIN), TINY)

    # Blocks that are partly masked or clipped say little of the noise, and much of the edge.
    weights = counts * (1 - rows[..., table.CLIPPED]) ** _SHUNS_CLIPPING
    relative = rows / np.exp(prediction.variance)[..., None]
    means = over_bins(relative, weights) + TINY
    halves = bands(means, table.PARTNER_ENERGY) / 2
    # Half of the difference is ours, unless we are the noisier of the two by more than chance.
    fine_halves, fine_shared, fine = (
        one[..., _FINE_BANDS].sum(axis=-1)
        for one in (halves, bands(means, table.SHARED_ENERGY), bands(means, table.ENERGY))
    )
    likeness = fine_shared / np.sqrt(2 * fine_halves * fine)
    surely = likeness - _STANDARD_ERRORS / np.sqrt(np.maximum(total, 1))
    ours, half = (surely * np.sqrt(2 * fine / fine_halves)).clip(1, 2), halves @ EQUIVALENT_SHARES
    whole = np.array(_reduction(ours * half, total))[..., None]
    # One bin may be far too high although the channel is not, as beside the edge of a mask.
    ratios = ours[..., None] * (bands(relative, table.PARTNER_ENERGY) @ EQUIVALENT_SHARES) / 2
    change, kept = np.minimum(whole, _reduction(ratios + TINY, counts))

    levels = rows[..., table.LEVEL] - over_bins(rows[..., table.LEVEL], weights)[..., None]
    left = np.abs(over_bins(levels * rows[..., table.PARTNER_LEVEL], weights))
    left /= over_bins(levels**2, weights) + TINY
    trust = np.interp(-left, np.negative(_SAME_SCENE), (0, 1))
    copied = (rows[..., 0, table.PARTNER_BLANKS] - rows[..., 0, table.BLANKS]) / total
    trust *= (1 - copied / _MOST_COPIED).clip(0, 1) * fine_halves / (fine_halves + _ROUNDING * fine)
    # A difference that is a multiple of the image comes from a rescaled copy of its noise.
    trust *= np.interp(np.abs(likeness), _RESCALED, (1, 0))

    blend = (trust[..., None] * (1 - kept))[..., None]
    spectrum = np.log(halves / half[..., None])[:, :, None]
    return prediction._replace(
        variance=prediction.variance + trust[..., None] * change,
        spectrum=prediction.spectrum + blend * (spectrum - prediction.spectrum),
        correlation=prediction.correlation * (1 - blend),
    )


def _reduction(ratios: Array, counts: Array) -> tuple[Array, Array]:
    """Return what is added to a prediction, and how much of the margin it keeps.

    `ratios` is the bound over the prediction. The lower that is, the less it keeps.
    """
    margins = _MARGIN * np.exp(_STANDARD_ERRORS / np.sqrt(np.maximum(counts, 1)))
    kept = np.minimum(ratios * margins, 1)
    return np.where(kept < 1, np.log(ratios) + kept * np.log(margins), 0), kept
