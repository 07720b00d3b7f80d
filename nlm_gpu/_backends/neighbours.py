"""Proposes nearest neighbours through FAISS, on the host or on a GPU, or else without it.

Both ways expand |a - b|² in float32, which cancels. So callers centre the points, ask for a few
more than they need, and measure the distances again.
"""

import functools
import warnings
from typing import Any

import numpy as np

from nlm_gpu._backends.interface import Array, Finder

MOST_FAISS_NEIGHBOURS = 2048  # Past this its GPU code fails.

_DISTANCES_AT_ONCE = 2**22
_DISTANCES_IN_CACHE = 2**16  # On the host.


def faiss_finder(faiss: Any, index: Any, points: Array, xp: Any) -> Finder:
    """Fill an empty index. The calls take bare pointers, so device arrays stay on the device."""
    points = _checked(points, index.d, xp)
    index.add_c(len(points), faiss.cast_integer_to_float_ptr(_address(points)))

    def find(queries: Array, count: int) -> Array:
        if not 1 <= count <= min(len(points), MOST_FAISS_NEIGHBOURS):
            raise ValueError(f"FAISS cannot find {count} neighbours among {len(points)} points")
        queries = _checked(queries, index.d, xp)
        distances = xp.empty((len(queries), count), np.float32)
        found = xp.empty((len(queries), count), np.int64)
        index.search_c(
            len(queries),
            faiss.cast_integer_to_float_ptr(_address(queries)),
            int(count),
            faiss.cast_integer_to_float_ptr(_address(distances)),
            faiss.cast_integer_to_idx_t_ptr(_address(found)),
        )
        return found

    return find


def plain_finder(points: Array, xp: Any) -> Finder:
    half_norms = (points * points).sum(axis=1) / 2
    rows = max((_DISTANCES_IN_CACHE if xp is np else _DISTANCES_AT_ONCE) // len(points), 8)

    def find(queries: Array, count: int) -> Array:
        found = xp.empty((len(queries), count), np.int64)
        for start in range(0, len(queries), rows):
            ranking = half_norms - queries[start : start + rows] @ points.T
            found[start : start + rows] = xp.argpartition(ranking, count - 1, axis=1)[:, :count]
        return found

    return find


@functools.cache  # Also makes the warning appear once.
def load_faiss(for_gpu: bool) -> Any:
    """The module, or None with a warning. Only on demand: its OpenMP can clash with torch's."""
    try:
        import faiss

        # With no GPU, some of its GPU functions abort the process instead of raising.
        if for_gpu and not (hasattr(faiss, "StandardGpuResources") and faiss.get_num_gpus() > 0):
            raise ImportError("this FAISS sees no GPU")
        if not hasattr(faiss, "IndexFlatL2"):  # Left by uninstalling one of two FAISS packages.
            raise ImportError("the faiss package is empty")
    except ImportError as error:
        extra = "faiss-gpu" if for_gpu else "faiss-cpu"
        message = f"large searches are slower without FAISS ({error}); install the extra {extra}"
        warnings.warn(message, stacklevel=2)
        return None
    return faiss


def _checked(points: Array, length: int, xp: Any) -> Array:
    """FAISS checks nothing behind a pointer."""
    if points.ndim != 2 or points.shape[1] != length or points.size == 0:
        raise ValueError(f"FAISS needs rows of {length} numbers, got shape {points.shape}")
    return xp.ascontiguousarray(points.astype(np.float32, copy=False))


def _address(array: Array) -> int:
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)
