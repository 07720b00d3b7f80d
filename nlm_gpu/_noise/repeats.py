"""Bounds the noise by a *repeat*: another picture of the same scene, such as the next frame.

What the two have in common is no noise, however much it looks like it.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.evidence import bands
from nlm_gpu._noise.judge import Verdict
from nlm_gpu._noise.means import over_bins, shares_of, within

_MARGIN = 1.5  # A verdict may exceed the bound by this factor, and by more if blocks are few.
_SAME_SCENE = (0.6, 0.3)  # From no trust to all: the contrast that is left in the difference.
_RESCALED = (0.72, 0.85)  # From all trust to none. Equal, independent noise gives 0.71 at most.
_SHUNS_CLIPPING = 4  # A power.
_COPY = 1e-4  # A difference with less than this share of the energy is rounding.


def bounded(verdict: Verdict, rows: Array, felt_shares: Array) -> Verdict:
    """`rows` is the table in which each channel's partner is its difference from the repeat."""
    counts = rows[..., table.COUNT]
    total = np.maximum(counts.sum(axis=2), 1e-9)

    # Blocks that are partly masked or clipped say little of the noise, and much of the edge.
    shares = shares_of(counts * (1 - rows[..., table.CLIPPED]) ** _SHUNS_CLIPPING + 1e-30, 2)
    relative = rows / np.exp(verdict.felt)[..., None]
    means = over_bins(relative, shares) + 1e-30
    halves = bands(means, table.PARTNER_ENERGY) / 2
    # Half of the difference is ours, unless we are the noisier of the two by more than chance.
    fine_halves, fine_shared, fine = (
        one[..., 2:].sum(axis=2)
        for one in (halves, bands(means, table.SHARED_ENERGY), bands(means, table.ENERGY))
    )
    likeness = fine_shared / np.sqrt(2 * fine_halves * fine)
    surely = likeness - 2 / np.sqrt(np.maximum(total, 1))
    ours, felt_half = within(surely * np.sqrt(2 * fine / fine_halves), 1, 2), halves @ felt_shares
    whole = _reduction(ours * felt_half, total)
    # One bin may be far too high although the channel is not, as beside the edge of a mask.
    ratios = ours[..., None] * (bands(relative, table.PARTNER_ENERGY) @ felt_shares) / 2
    change, kept = np.minimum(np.array(whole)[..., None], _reduction(ratios + 1e-30, counts))

    levels = rows[..., table.LEVEL] - over_bins(rows[..., table.LEVEL], shares)[..., None]
    left = np.abs(over_bins(levels * rows[..., table.PARTNER_LEVEL], shares))
    left /= over_bins(levels**2, shares) + 1e-30
    trust = np.interp(-left, np.negative(_SAME_SCENE), (0, 1))
    # A codec copies blocks from frame to frame, noise and all.
    copied = (rows[..., 0, table.PARTNER_BLANKS] - rows[..., 0, table.BLANKS]) / total
    trust *= within(1 - 4 * copied, 0, 1) * fine_halves / (fine_halves + _COPY * fine)

    # A difference that is a multiple of the image comes from a rescaled copy of its noise.
    trust *= np.interp(np.abs(likeness), _RESCALED, (1, 0))

    blend = trust[..., None] * (1 - kept)
    spectrum = np.log(halves / felt_half[..., None])[:, :, None]
    return Verdict(
        verdict.felt + trust[..., None] * change,
        verdict.doubt * (1 - 0.9 * blend),
        verdict.spectrum + blend[..., None] * (spectrum - verdict.spectrum),
        verdict.unshared,
    )


def _reduction(ratios: Array, counts: Array) -> tuple[Array, Array]:
    """From the bound over the verdict: what is added to that, and how much of the margin it keeps.

    The further the verdict is over the bound, the less it keeps.
    """
    margins = _MARGIN * np.exp(2 / np.sqrt(np.maximum(counts, 1)))
    kept = np.minimum(ratios * margins, 1)
    return np.where(kept < 1, np.log(ratios) + kept * np.log(margins), 0), kept
