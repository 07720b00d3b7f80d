"""Kinds of noise, and estimates of their level."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._noise.blocks import block_positions
from nlm_gpu._noise.gaussian import gaussian_grids, gaussian_sigma
from nlm_gpu._noise.model import Gaussian, NoiseModel
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._noise.residual import residual_block_shape, residual_sigma
from nlm_gpu._noise.rician import Rician, rician_sigma
from nlm_gpu._support.checks import check_choice

ESTIMATORS = {"auto": gaussian_sigma, "residual": residual_sigma, "rician": rician_sigma}
NOISE_MODELS = {"gaussian": Gaussian(), "poisson": Poisson(), "rician": Rician()}


def check_noise(noise: str | NoiseModel) -> NoiseModel:
    if isinstance(noise, NoiseModel):
        return noise
    return NOISE_MODELS[check_choice("noise", noise, NOISE_MODELS)]


def estimate_positions(shape: tuple[int, ...]) -> list[Array]:
    """For each axis of an image, all the positions that any estimate reads."""
    grids = [*gaussian_grids(shape), block_positions(shape, residual_block_shape(shape))]
    return [np.unique(np.concatenate(positions)) for positions in zip(*grids, strict=True)]
