"""Bounds the noise by a *repeat*: another picture of the same scene, such as the next frame.

What the two have in common is no noise, however much it looks like it.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import block_table as table
from nlm_gpu._noise.evidence import bands
from nlm_gpu._noise.judge import Verdict

_MARGIN = 1.5  # A verdict may exceed the bound by this factor, and by more if blocks are few.
_SAME_SCENE = (
    0.6,
    0.3,
)  # From no trust to all: how much of the contrast is left in the difference.
_RESCALED = (0.72, 0.85)  # From all trust to none. Equal, independent noise gives 0.71 at most.
_COPY = 1e-4  # A difference with less than this share of the energy is rounding.


def bounded(verdict: Verdict, rows: Array, felt_shares: Array) -> Verdict:
    """`rows` is the table of the image's channels, and then of their differences from the repeat.

    Each channel's partner is its difference.
    """
    own, differences = np.split(rows, 2)
    counts = own[..., table.COUNT]
    total = np.maximum(counts.sum(axis=1), 1e-9)

    def mean(values: Array) -> Array:
        return np.einsum("cb,cb...->c...", counts / total[:, None], values)

    felt = np.exp(verdict.felt)[..., None]
    halves, shared, energies = (
        mean(bands(own, first) / felt) + 1e-30
        for first in (table.PARTNER_ENERGY, table.SHARED_ENERGY, table.ENERGY)
    )
    halves = halves / 2
    # Half of the difference is ours, unless we are the noisier of the two.
    ours = np.clip(shared[:, 2:].sum(axis=1) / halves[:, 2:].sum(axis=1), 1, 2)
    ratio, margin = (
        ours * (halves @ felt_shares),
        _MARGIN * np.exp(2 / np.sqrt(np.maximum(total, 1))),
    )

    levels = own[..., table.LEVEL] - mean(own[..., table.LEVEL])[:, None]
    left = np.abs(mean(levels * own[..., table.PARTNER_LEVEL])) / (mean(levels**2) + 1e-30)
    trust = np.interp(-left, np.negative(_SAME_SCENE), (0, 1))
    # A codec copies blocks from frame to frame, noise and all.
    copied = (differences[:, 0, table.BLANKS] - own[:, 0, table.BLANKS]) / total
    trust *= np.clip(1 - 4 * copied, 0, 1) * halves.sum(1) / (halves + _COPY * energies).sum(1)

    # A difference that is a multiple of the image comes from a rescaled copy of its noise.
    likeness = np.abs(shared[:, 2:].sum(1)) / np.sqrt(
        2 * halves[:, 2:].sum(1) * energies[:, 2:].sum(1)
    )
    trust *= np.interp(likeness, _RESCALED, (1, 0))

    # The further the verdict is over the bound, the less of the margin it keeps.
    kept = np.minimum(ratio * margin, 1)
    change = trust * np.where(kept < 1, np.log(ratio) + kept * np.log(margin), 0)
    blend = (trust * (1 - kept))[:, None, None]
    spectrum = np.log(halves / (halves @ felt_shares)[:, None])[:, None]
    return Verdict(
        verdict.felt + change[:, None],
        verdict.doubt * (1 - 0.9 * blend[..., 0]),
        verdict.spectrum + blend * (spectrum - verdict.spectrum),
        verdict.unshared,
    )
