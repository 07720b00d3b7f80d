"""Finds where each block of a frame lies in other frames, from coarse to fine."""

from collections.abc import Sequence
from typing import NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._backends.motion import MOTION_BLOCK
from nlm_gpu._backends.primitives import Backend

_COARSEST_SIDE = 5 * MOTION_BLOCK  # At most.


class ShrunkFrame(NamedTuple):
    """A frame's brightness at a half, a quarter or so on of its resolution."""

    image: Array
    noise: float  # The distance between two views of the same block.


def pyramid_of(planes: Array, sigma: float, backend: Backend) -> list[ShrunkFrame]:
    """From the coarsest level to the finest."""
    levels = max(((max(planes.shape[2:]) - 1) // _COARSEST_SIDE).bit_length(), 1)
    images = enumerate(backend.shrink(planes, levels), 1)
    return [ShrunkFrame(image, 2 * sigma**2 / len(planes) / 4**n) for n, image in images][::-1]


def find_moves(
    pyramid: list[ShrunkFrame], others: Sequence[list[ShrunkFrame]], backend: Backend
) -> Array:
    """To each of the others, as `move_blocks` takes them. Across a cut, every block is lost."""
    found: list[Array] = []
    for level, *theirs in zip(pyramid, *others, strict=True):
        images, above = [one.image for one in theirs], found[-1] if found else None
        found.append(backend.match_blocks(level.image, images, above, level.noise))
    return backend.settle_moves(found)
