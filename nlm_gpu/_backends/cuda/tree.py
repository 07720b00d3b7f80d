"""Launches `tree.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import TEAM, kernel
from nlm_gpu._backends.interface import LLOYD_SAMPLES, LLOYD_STEPS, Descriptors

_CONSTANTS = {"SAMPLES": LLOYD_SAMPLES, "STEPS": LLOYD_STEPS}


def two_means(descriptors: Descriptors, members: Array, starts: Array, sizes: Array) -> Array:
    length = len(descriptors.offsets)
    centres = cupy.zeros((len(starts), 3, length), np.float32)
    kernel("tree.cu", "two_means", **_CONSTANTS).launch(
        len(starts), (LLOYD_SAMPLES,), *descriptors, length, members, starts, sizes, centres
    )
    return centres


def compare_with_centres(
    descriptors: Descriptors, members: Array, nodes: Array, centres: Array
) -> tuple[Array, Array]:
    margins, distances = (cupy.empty(len(members), np.float32) for _ in range(2))
    kernel("tree.cu", "compare_with_centres", **_CONSTANTS).for_each(
        len(members) * TEAM,
        *(*descriptors, len(descriptors.offsets)),
        *(members, nodes, len(members), centres, margins, distances),
    )
    return margins, distances
