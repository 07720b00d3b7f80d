"""Launches `tree.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import tree
from nlm_gpu._backends.cuda.launch import THREADS_PER_BLOCK, WARP, Kernel, constants_of, kernel
from nlm_gpu._backends.interface import Descriptors
from nlm_gpu._backends.tree import LLOYD_SAMPLES, MARKS, Selection, TreeLevel

_CONSTANTS = constants_of(tree)


def two_means(descriptors: Descriptors, members: Array, starts: Array, sizes: Array) -> Array:
    length = len(descriptors.offsets)
    centres = cupy.empty((len(starts), 3, length), np.float32)
    _kernel("two_means").launch(
        len(starts), (LLOYD_SAMPLES,), *descriptors, length, members, starts, sizes, centres
    )
    return centres


def mark_members(
    descriptors: Descriptors,
    level: TreeLevel,
    stretches: Array,
    centres: Array,
    limits: tuple[float, float],
) -> tuple[Array, Array]:
    marks = cupy.empty(len(level.members), np.uint8)
    tallies = cupy.empty((len(stretches), MARKS), np.int32)
    _kernel("mark_members").launch(
        len(stretches),
        (THREADS_PER_BLOCK,),
        *(*descriptors, len(descriptors.offsets), level.members, level.at_home),
        *(stretches, centres, *limits, marks, tallies),
    )
    return marks, tallies


def select_members(members: Array, marks: Array, selection: Selection) -> tuple[Array, Array]:
    rows, size = selection
    results = cupy.empty(size, np.int32), cupy.empty(size, np.bool_)
    _kernel("select_members").for_each(len(rows) * WARP, members, marks, rows, len(rows), *results)
    return results


def least_scores(
    descriptors: Descriptors, origin: Array, directions: Array, biases: Array
) -> Array:
    labels = cupy.empty(len(descriptors.bases), np.int64)
    _kernel("least_scores").for_each(
        len(labels),
        *descriptors,
        len(origin),
        origin,
        directions,
        biases,
        len(biases),
        len(labels),
        labels,
    )
    return labels


def _kernel(name: str) -> Kernel:
    return kernel("tree.cu", name, **_CONSTANTS)
