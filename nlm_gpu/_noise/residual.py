"""Estimates noise as the local jet paper does: from pixels less their mean, away from edges."""

import math
from collections.abc import Sequence

import numpy as np

from nlm_gpu._arrays.samples import Sample
from nlm_gpu._noise.automatic import Automatic
from nlm_gpu._noise.blocks import sample_blocks, without_blank_or_clipped
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.sigma import Sigma, each_channel
from nlm_gpu._noise.survey import Survey

_SIDE = 5
_STEEPEST_SHARE = 0.3


def residual_block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(_SIDE if length >= _SIDE else 1 for length in shape)


def residual_sigma(channel: Sample) -> float:
    block_shape = residual_block_shape(channel.shape)
    blocks = without_blank_or_clipped(sample_blocks(channel, block_shape))
    if len(blocks) == 0:
        return 0.0

    steps = np.indices(block_shape).reshape(3, -1).T - np.array(block_shape) // 2
    slopes = steps * np.exp(-np.sum(steps**2, axis=1, keepdims=True) / 2)
    near = np.abs(steps).max(axis=1) <= 1
    residual = ~steps.any(axis=1) - near / near.sum()

    blocks = blocks - blocks[:, :1].astype(np.float64)
    gradients = np.sqrt(((blocks @ slopes) ** 2).sum(axis=1))
    # Where the steepest share would begin if the gradients followed a Rayleigh distribution.
    limit = 2 * gradients.mean() * math.sqrt(-math.log(_STEEPEST_SHARE) / math.pi)
    residuals = blocks[gradients <= limit] @ (residual / np.linalg.norm(residual))
    return math.sqrt(float((residuals**2).mean()))


class ResidualNoise(Automatic):
    """Noise that is white, and its sigma is the residual estimate."""

    def _takes_repeats(self, has_sigma: bool) -> bool:
        return False

    def _measure_all(self, survey: Survey, sigmas: Sequence[Sigma | None]) -> list[FittedNoise]:
        if sigmas[0]:
            return super()._measure_all(survey, sigmas)
        return [FittedNoise(each_channel(residual_sigma, image)) for image in survey.samples]
