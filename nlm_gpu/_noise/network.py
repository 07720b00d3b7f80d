"""Evaluates the small neural networks of the estimate.

`make fit` writes their weights, and `weights.json` says how. The fit runs these same functions on
weights of its own, with torch as `xp`.
"""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.block_table import BANDS
from nlm_gpu._noise.features import BinFeatures
from nlm_gpu._noise.pooling import BIN, CHANNEL, TINY

Layers: TypeAlias = Sequence[Array]  # The last row of each is its bias.
Weights: TypeAlias = Mapping[str, Layers]

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
_LEAST_UNCERTAINTY = 0.02
_SHARPEST_BLEND = 8  # Bounds the logits, so that their exponentials stay finite.

# The outputs for a bin. The last are the logits of the blend.
_CORRECTION, _UNCERTAINTY, _TRUST = 0, 1, slice(2, 6)
_SPECTRUM, _UNSHARED = slice(6, 6 + BANDS), slice(6 + BANDS, 6 + 2 * BANDS)
FIRST_LOGIT = _UNSHARED.stop


class Prediction(NamedTuple):
    """The noise of each (item, channel, bin). The first four are natural logarithms."""

    variance: Array  # The equivalent white-noise variance.
    uncertainty: Array  # How far that is off on average.
    spectrum: Array  # The energy of each band over that variance.
    unshared: Array  # For each band, 1 less the correlation with the next channel.
    correlation: Array  # Of neighbours along z, y and x, where z numbers the slices.


@functools.cache
def fitted() -> dict[str, list[Array]]:
    """Return the layers of each network. They are stored as NAME.NUMBER."""
    weights: dict[str, list[Array]] = {}
    with np.load(WEIGHTS_FILE) as stored:
        for key in sorted(stored):
            weights.setdefault(key.partition(".")[0], []).append(stored[key].astype(np.float64))
    return weights


def evaluate(layers: Layers, values: Array, xp: Any = np) -> Array:
    """Apply a perceptron with the SiLU activation along the last axis.

    The layers of an ensemble have an axis for its members in front, and so has the result.
    """
    *hidden, last = layers
    for layer in hidden:
        values = values @ layer[..., :-1, :] + layer[..., -1:, :]
        values = values * _sigmoid(values, xp)
    return values @ last[..., :-1, :] + last[..., -1:, :]


def predict(features: BinFeatures, weights: Weights, xp: Any = np) -> Prediction:
    """Predict the noise in each bin from its own features, its channel's and the whole item's.

    The network makes up no level: it blends energies that were measured, and corrects the blend
    by a factor. The noise is white and unshared, or as measured as far as that is trusted.
    """
    own = evaluate(weights["bin"], features.inputs, xp)
    counts = features.weights[..., None] + TINY
    pooled = (
        (own * counts).sum(axes, keepdims=True) / counts.sum(axes, keepdims=True)
        for axes in (BIN, (CHANNEL, BIN))
    )
    zeros = xp.zeros_like(own)
    context = [zeros + xp.tanh(one) for one in (own, *pooled)]
    outputs = evaluate(weights["noise"], xp.concatenate([features.inputs, *context], -1), xp)

    blend = xp.exp(_SHARPEST_BLEND * xp.tanh(outputs[..., FIRST_LOGIT:] / _SHARPEST_BLEND))
    trust = _sigmoid(outputs[..., _TRUST], xp)
    return Prediction(
        (blend * features.energies).sum(-1) / blend.sum(-1) + outputs[..., _CORRECTION],
        _LEAST_UNCERTAINTY + xp.exp(outputs[..., _UNCERTAINTY].clip(-9, 2)),
        features.spectrum * trust[..., [0]] + outputs[..., _SPECTRUM],
        features.unshared * trust[..., [1]] + outputs[..., _UNSHARED],
        features.correlation * trust[..., [2, 3, 3]],
    )


def _sigmoid(values: Array, xp: Any) -> Array:
    return 0.5 + 0.5 * xp.tanh(0.5 * values)
