"""Copies between host and GPU while kernels run: from pinned memory, on two streams."""

import itertools
import threading
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.workplace import Transfers

LANES = 2

# CuPy pools memory by stream, so new streams for each image would allocate everything anew.
_per_thread = threading.local()


class PinnedTransfers(Transfers):
    """These transfers keep each array on one stream, so no stream waits for another."""

    def __init__(self) -> None:
        self._turns = itertools.count()
        # Pinned arrays must outlive their copies: those since the last download, and the others.
        self._staged: list[Array] = []
        self._travelling: dict[int, list[Array]] = {}

    def next_lane(self) -> Any:
        streams = vars(_per_thread).setdefault("streams", {})
        key = cupy.cuda.runtime.getDevice(), next(self._turns) % LANES
        if key not in streams:
            # A blocking stream: it follows what the caller has queued on the default one.
            streams[key] = cupy.cuda.Stream()
        return streams[key]

    def upload(self, array: Array) -> Array:
        if not isinstance(array, np.ndarray):
            return array
        order = _memory_order(array)  # The GPU is the faster at transposing.
        staged = self._pinned(array.transpose(*order))
        staged[...] = array.transpose(*order)
        uploaded = cupy.empty(staged.shape, staged.dtype)
        uploaded.set(staged)
        return uploaded.transpose(*np.argsort(order).tolist())

    def download(self, array: Array) -> Callable[[], Array]:
        order = _memory_order(array)
        array = cupy.ascontiguousarray(array.transpose(*order))
        arriving = self._pinned(array)
        array.get(out=arriving, blocking=False)
        done = cupy.cuda.get_current_stream().record()
        self._travelling[id(done)], self._staged = self._staged, []

        def wait() -> Array:
            done.synchronize()
            del self._travelling[id(done)]
            return arriving.transpose(np.argsort(order))

        return wait

    def close(self) -> None:
        if self._staged or self._travelling:  # Only after a failure.
            cupy.cuda.Device().synchronize()

    def _pinned(self, like: Array) -> Array:
        self._staged.append(_pinned_like(like))
        return self._staged[-1]


def fetch(*arrays: Array) -> list[Array]:
    arriving = [array.get(out=_pinned_like(array), blocking=False) for array in arrays]
    cupy.cuda.get_current_stream().synchronize()
    return [array.copy() for array in arriving]  # Pinned memory is too scarce to keep.


def _pinned_like(like: Array) -> Array:
    dtype = like.dtype.newbyteorder("=")
    return np.ndarray(like.shape, dtype, cupy.cuda.alloc_pinned_memory(like.size * dtype.itemsize))


def free_bytes() -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def _memory_order(array: Array) -> list[int]:
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
