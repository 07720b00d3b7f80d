"""Picks the nearest neighbours from those that a library such as FAISS proposes.

Libraries expand |a - b|² in float32, which cancels. So the points are centred, a few more are asked
for than are needed, and their distances are measured again.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of
from nlm_gpu._backends.interface import Backend, BackendError, Descriptors, Groups
from nlm_gpu._support.usage import note_library
from nlm_gpu._support.warn import warn

# (points, queries, count) to rows of point numbers in any order, with -1 where it found too few.
Propose: TypeAlias = Callable[[Array, Array, int], Array]

_MOST_PROPOSALS = 2048  # Past this, FAISS's GPU code aborts the process.
_SPARE_PROPOSALS = 8  # For the pixel itself, and for those that rounding put in the wrong order.
MOST_NEIGHBOURS = _MOST_PROPOSALS - _SPARE_PROPOSALS
_CENTRE_SAMPLES = 15


def choose_faiss(
    engine: str, is_large: bool, why_not: str | None = None, for_gpu: bool = False
) -> Any:
    """The module, or None if our own kernel is to search. `why_not` rules FAISS out."""
    faiss = None
    if engine == "faiss" or (engine == "auto" and is_large):
        faiss, why_not = (None, why_not) if why_not else load_faiss(for_gpu)
        if faiss is None and engine == "faiss":
            raise BackendError(f"engine='faiss' cannot run: {why_not}, or pass engine='builtin'")
        if faiss is None:
            _warn_once(f"large searches are slower without FAISS: {why_not}")
    note_library("FAISS", faiss is not None)
    return faiss


def largest_pool(groups: Groups) -> int:
    return int((groups.spans[:, 3] - groups.spans[:, 2]).max())


def nearest_of_proposals(
    propose: Propose, descriptors: Descriptors, groups: Groups, count: int, backend: Backend
) -> Array:
    xp, (pixels, candidates, spans) = backend.xp, groups
    proposals = xp.zeros((len(pixels), count + _SPARE_PROPOSALS), np.int32) - 1
    centres = _centres(descriptors, groups, xp)
    for (start, stop, first, last), centre in zip(spans.tolist(), centres, strict=True):
        pool, asked = candidates[first:last], min(proposals.shape[1], last - first)
        points, queries = (descriptors.of(some) - centre for some in (pool, pixels[start:stop]))
        found = propose(points, queries, asked)
        proposals[start:stop, :asked] = xp.where(found < 0, -1, pool[xp.maximum(found, 0)])
    proposals = xp.where(proposals == pixels[:, None], -1, proposals)
    return keep_nearest(descriptors, pixels, proposals, count, backend)


def keep_nearest(
    descriptors: Descriptors, pixels: Array, candidates: Array, count: int, backend: Backend
) -> Array:
    if candidates.shape[1] <= count:
        return candidates
    xp, distances = backend.xp, backend.list_distances(descriptors, pixels, candidates)
    # CuPy's argpartition would wait for the device.
    order = distances.argpartition(count - 1) if xp is np else xp.argsort(distances, axis=1)
    return xp.take_along_axis(candidates, order[:, :count], axis=1)


def _centres(descriptors: Descriptors, groups: Groups, xp: Any) -> Array:
    """Unlike the mean, the median of a few is not dragged away by one wild pixel."""
    first, last = groups.spans[:, 2:3], groups.spans[:, 3:]
    few = groups.candidates[
        xp.asarray(first + np.arange(_CENTRE_SAMPLES) * (last - first) // _CENTRE_SAMPLES)
    ]
    points = descriptors.of(few.ravel()).reshape(*few.shape, -1)
    return xp.sort(points, axis=1)[:, _CENTRE_SAMPLES // 2]


class FaissProblem:
    """This is a search as bare pointers, so device arrays stay put. FAISS checks none of it."""

    def __init__(self, faiss: Any, points: Array, queries: Array, count: int) -> None:
        if not 1 <= count <= min(len(points), _MOST_PROPOSALS):
            raise ValueError(f"FAISS cannot find {count} neighbours among {len(points)} points")
        if queries.size == 0 or queries.shape[1:] != points.shape[1:]:
            raise ValueError(f"FAISS cannot compare shapes {queries.shape} and {points.shape}")
        xp = namespace_of(points)
        self.found = xp.empty((len(queries), count), np.int64)
        self._floats = {  # Held for as long as their pointers are.
            "vectors": points.astype(np.float32, order="C", copy=False),
            "queries": queries.astype(np.float32, order="C", copy=False),
            "outDistances": xp.empty(self.found.shape, np.float32),
        }
        self.arguments = {
            **{n: faiss.cast_integer_to_float_ptr(_address(a)) for n, a in self._floats.items()},
            "outIndices": faiss.cast_integer_to_idx_t_ptr(_address(self.found)),
            "numVectors": len(points),
            "numQueries": len(queries),
            "dims": points.shape[1],
            "k": int(count),
        }


@functools.cache
def load_faiss(for_gpu: bool) -> tuple[Any, str | None]:
    """The module, or None and the reason. Only on demand: its OpenMP can clash with torch's."""
    try:
        import faiss

        # With no GPU, some of its GPU functions abort the process instead of raising.
        if for_gpu and not (hasattr(faiss, "StandardGpuResources") and faiss.get_num_gpus() > 0):
            raise ImportError("this FAISS sees no GPU")
        if not hasattr(faiss, "knn_L2sqr"):  # Left by uninstalling one of two FAISS packages.
            raise ImportError("the faiss package is empty")
    except ImportError as error:
        extra = "faiss-gpu" if for_gpu else "faiss-cpu"
        return None, f"it cannot be used ({error}); install the extra {extra}"
    return faiss, None


@functools.cache
def _warn_once(message: str) -> None:
    warn(message)


def _address(array: Array) -> int:
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)
