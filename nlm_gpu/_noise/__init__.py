"""Knows the kinds of noise, measures their level, and evens them out."""

from collections.abc import Sequence

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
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


def estimate_grids(geometry: Geometry) -> list[Sequence[Array]]:
    """All the grids of positions that any estimate reads."""
    residual_grid = block_positions(geometry.shape, residual_block_shape(geometry.shape))
    return [*gaussian_grids(geometry), residual_grid]
