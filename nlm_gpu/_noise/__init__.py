"""Knows the kinds of noise, measures their level, and stabilises their variance."""

from collections.abc import Sequence

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import level_positions
from nlm_gpu._filter import Filter
from nlm_gpu._noise.automatic import Automatic, Gaussian, Speckle
from nlm_gpu._noise.blocks import block_positions, fine_block_shape
from nlm_gpu._noise.grids import grids_read
from nlm_gpu._noise.model import NoiseModel
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._noise.residual import ResidualNoise, residual_block_shape
from nlm_gpu._noise.rician import Rician
from nlm_gpu._support.checks import check_choice

NOISE_MODELS = {
    "auto": Automatic(),
    "gaussian": Gaussian(),
    "poisson": Poisson(),
    "rician": Rician(),
    "speckle": Speckle(),
}
_JET_PRESETS = ("jet", "jet-knn")  # Their paper sets h by an estimate of its own.


def check_noise(noise: str | NoiseModel, method: str | Filter) -> NoiseModel:
    """An h of the caller's is in the image's units, which "auto" must then leave as they are."""
    if isinstance(noise, NoiseModel):
        return noise
    name = check_choice("noise", noise, NOISE_MODELS)
    if name == "auto" and isinstance(method, Filter):
        return NOISE_MODELS["auto" if method.h is None else "gaussian"]
    return ResidualNoise() if name == "auto" and method in _JET_PRESETS else NOISE_MODELS[name]


def estimate_grids(geometry: Geometry) -> list[Sequence[Array]]:
    """All the grids of positions that any estimate reads."""
    shape = geometry.shape
    others = (
        block_positions(shape, sides(shape)) for sides in (fine_block_shape, residual_block_shape)
    )
    return [level_positions(shape), *grids_read(geometry), *others]
