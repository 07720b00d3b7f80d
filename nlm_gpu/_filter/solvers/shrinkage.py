"""Makes the refinement of a problem, from the fitted weights and the spectrum of the noise.

A solver's draft 0 is an average, and its later drafts are passes over groups of patches. Each has
weights of its own for each kind of picture. `make fit` writes them, and `refinement.json` says how.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.figures import clamped
from nlm_gpu._backends.refinement import LevelNetworks, Pyramid, Refinement, Shrinkage, cosines
from nlm_gpu._filter.default import noise_class
from nlm_gpu._filter.part import Correlation, Problem
from nlm_gpu._filter.solvers.block_noise import BlockNoise, block_noise

WEIGHTS_FILE = Path(__file__).with_name("refinement.npz")
HEADS = ("luminance", "chrominance")
# The first takes `BlockNoise.inputs` to the biases, and to a factor on the deviations.
LAYERS = ("of_noise", *Shrinkage._fields[2:])
_DRAFTS = ("average", "first pass", "later pass")
_REFINED_AGAIN = ("grey", "colour")  # In other kinds a later pass gains too little.
_SQUARES, _CUBES = Pyramid((1, 8, 8), 3), Pyramid((4, 4, 4), 2)
_LEAST_DENSE_CLASS = 2  # Of noise in a grey image. From there on, the smaller window pays for it.
_LEAST_SIGMA, _LARGEST_SIGMA = 1e-12, 1e15  # In working units.


@functools.cache
def fitted() -> dict[str, Array]:
    with np.load(WEIGHTS_FILE) as stored:
        return {key: stored[key].astype(np.float64) for key in stored}


def refinement_for(problem: Problem, draft: int) -> Refinement | None:
    """Return None if the draft is to stay as it is."""
    pyramid, mixes = pyramid_for(problem.subject.geometry, draft), mixes_for(problem)
    kind, strength = kind_of(problem), noise_class(problem.subject)
    if not pyramid.levels or (draft > 1 and kind not in _REFINED_AGAIN):
        return None
    name = weights_name(kind, draft)
    networks = _networks(name, problem.correlation, strength, pyramid, mixes.shape[-1])
    is_dense = draft > 0 or (kind == "grey" and strength >= _LEAST_DENSE_CLASS)
    return Refinement(pyramid._replace(origin=problem.origin, is_dense=is_dense), mixes, networks)


def halo_of(geometry: Geometry, draft: int) -> int:
    return _whole_pyramid(geometry, draft).halo


@functools.lru_cache(maxsize=32)
def pyramid_for(geometry: Geometry, draft: int) -> Pyramid:
    """It has only the levels whose blocks fit in the item, which may be none."""
    pyramid = _whole_pyramid(geometry, draft)
    axes = zip(geometry.shape, pyramid.sides, strict=True)
    blocks = min(length // side for length, side in axes if side > 1)
    return pyramid._replace(levels=min(blocks.bit_length(), pyramid.levels))


def _whole_pyramid(geometry: Geometry, draft: int) -> Pyramid:
    """Later passes leave only fine errors."""
    pyramid = _CUBES if _has_cubes(geometry) else _SQUARES
    return pyramid._replace(levels=1) if draft > 1 else pyramid


def _has_cubes(geometry: Geometry) -> bool:
    return geometry.is_volume and min(geometry.shape) >= _CUBES.sides[0]


def kind_of(problem: Problem) -> str:
    """Channels that are no colour go one by one."""
    geometry, channels = problem.geometry, "grey" if problem.subject.is_grey else "channels"
    if _has_cubes(geometry):
        return f"{channels} volume"
    if problem.subject.is_colour:
        channels = "colour"
    if geometry.kind == "video":
        return f"{channels} video"
    is_correlated = problem.correlation is not None and channels != "channels"
    return f"{channels} with correlated noise" if is_correlated else channels


def weights_name(kind: str, draft: int) -> str:
    return f"{kind}, {_DRAFTS[min(draft, len(_DRAFTS) - 1)]}"


def mixes_for(problem: Problem) -> Array:
    sigma = problem.strength * problem.own_noise * problem.sigma
    gains = problem.channel_gains
    if gains is None:
        gains = [1.0] * problem.subject.geometry.channels
    scales = gains / np.asarray(clamped(sigma, _LEAST_SIGMA, _LARGEST_SIGMA))[..., None]
    if kind_of(problem).startswith("colour"):
        return cosines(3) * scales[..., None, None, :]
    return scales[..., None, None]


@functools.lru_cache(maxsize=32)  # Tiles, frames, and the items of a batch mostly share them.
def _networks(
    name: str, correlation: Correlation | None, strength: int, pyramid: Pyramid, channels: int
) -> list[LevelNetworks]:
    return networks_of(fitted(), name, block_noise(correlation, strength, pyramid, channels))


def networks_of(
    weights: Mapping[str, Array], name: str, noise: BlockNoise, xp: Any = np
) -> list[LevelNetworks]:
    """The fit passes tensors, with a set for each example of its batch."""

    def network(level: int, channel: int) -> Shrinkage:
        prefix = f"{name}, {HEADS[channel > 0]}"
        of_noise, *layers = (weights[f"{prefix}, {layer}"][level] for layer in LAYERS)
        outputs = xp.moveaxis(noise.inputs[level, channel] @ of_noise, -1, 0)
        deviations = noise.deviations[level, channel] * xp.exp(outputs[-1])
        return Shrinkage(deviations, outputs[:-1], *layers)

    levels, channels = map(range, noise.deviations.shape[:2])
    return [LevelNetworks([network(level, channel) for channel in channels]) for level in levels]
