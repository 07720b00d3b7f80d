"""Weighs the evidence of each bin, and says how much noise it has and how sure that is.

The judge is a small neural network, so its verdict changes smoothly with the evidence.
`benchmarks/fit_judge.py` fits it to pictures whose noise is known, and writes `judge.json`.
It makes up no level: it blends energies that were measured, and corrects the blend by a factor.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.block_table import BANDS
from nlm_gpu._noise.evidence import Evidence

WEIGHTS = Path(__file__).with_name("judge.json")
OTHER_OUTPUTS = 4 + 2 * BANDS  # Besides a vote for each reading.
# What each band counts for in the *felt* variance, which is that of white noise as hard to remove.
# The filter compares smoothed patches, so it feels the slow bands most.
_FELT_IN_IMAGES = np.array([0.17, 0.33, 0.3, 0.13, 0.07])
_FELT_IN_VOLUMES = np.array([0.08, 0.27, 0.35, 0.2, 0.1])


class Verdict(NamedTuple):
    """This is the noise of each (entry, channel, bin), in natural logarithms."""

    felt: Array  # The felt variance.
    doubt: Array  # How far that is off on average.
    spectrum: Array  # The energy of each band over the felt variance.
    unshared: Array  # For each band, 1 less the correlation with the partner.


def felt_shares(is_volume: bool) -> Array:
    return _FELT_IN_VOLUMES if is_volume else _FELT_IN_IMAGES


def judge(evidence: Evidence, layers: Sequence[Array] | None = None, xp: Any = np) -> Verdict:
    """The fit passes its own layers, and torch as `xp`. A layer's last row is its bias."""
    *hidden, last = layers or _fitted_layers()
    values = evidence.clues
    for layer in hidden:
        values = xp.tanh(values @ layer[:-1] + layer[-1])
    values = values @ last[:-1] + last[-1]
    votes = xp.exp(8 * xp.tanh(values[..., OTHER_OUTPUTS:] / 8))
    felt = (votes * evidence.readings).sum(-1) / votes.sum(-1) + values[..., 0]
    # Noise is white and unshared, or as measured as far as that is believed to be noise.
    beliefs = 1 / (1 + xp.exp(-values[..., 2:4]))
    spectrum = evidence.spectrum * beliefs[..., :1] + values[..., 4 : 4 + BANDS]
    unshared = evidence.unshared * beliefs[..., 1:] + values[..., 4 + BANDS : OTHER_OUTPUTS]
    return Verdict(felt, 0.02 + xp.exp(values[..., 1]), spectrum, unshared)


@functools.cache
def _fitted_layers() -> list[Array]:
    return list(map(np.array, json.loads(WEIGHTS.read_text())))
