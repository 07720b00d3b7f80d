"""Copies between host and GPUs while kernels run: from pinned memory, on two streams each."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.memory import Transfers

LANES = 2
_NO_MEMORY = 2  # cudaErrorMemoryAllocation

_per_thread = threading.local()
# Pinned arrays must outlive their copies, whose ends these events mark.
_sent: deque[tuple[Any, Array]] = deque()
_sent_lock = threading.Lock()


class PinnedTransfers(Transfers):
    """A piece keeps to one lane. Frames share their kernels' stream, and are copied on others."""

    def __init__(self, devices: Sequence[int] | None = None) -> None:
        self._devices = devices or [cupy.cuda.runtime.getDevice()]
        self._lanes = itertools.cycle(itertools.product(range(LANES), self._devices))
        self._arriving: dict[Any, tuple[Array, Array]] = {}  # With the source, which must live.
        self.lanes = LANES * len(self._devices)

    @contextmanager
    def next_lane(self) -> Iterator[None]:
        lane, device = next(self._lanes)
        # A blocking stream follows what the caller has queued on the default one.
        with cupy.cuda.Device(device), _stream(lane, non_blocking=False):
            yield

    def upload(self, arrays: Sequence[Array]) -> Array:
        order = _memory_order(arrays[0])  # The GPU is the faster at transposing.
        shape = len(arrays), *(arrays[0].shape[axis] for axis in order)
        uploaded = cupy.empty(shape, arrays[0].dtype.newbyteorder("="))
        staged = staging(uploaded)
        for target, array in zip(staged, arrays, strict=True):
            target[...] = array.transpose(order)
        send(staged, uploaded)
        return uploaded.transpose(0, *(1 + np.argsort(order)).tolist())

    def download(self, array: Array) -> Callable[[], Array]:
        order = _memory_order(array)
        packed = cupy.ascontiguousarray(array.transpose(*order))
        arriving = packed.get(out=staging(packed), blocking=False)
        done = cupy.cuda.get_current_stream().record()
        self._arriving[done] = arriving, array

        def wait() -> Array:
            done.synchronize()
            return self._arriving.pop(done)[0].transpose(np.argsort(order))

        return wait

    @contextmanager
    def ahead(self) -> Iterator[None]:
        with _stream("ahead", non_blocking=True) as stream:
            yield
            done = stream.record()
        cupy.cuda.get_current_stream().wait_event(done)

    def download_frame(self, array: Array) -> Callable[[], Array]:
        filtered = cupy.cuda.get_current_stream().record()
        with _stream("download", non_blocking=True) as stream:
            stream.wait_event(filtered)
            return self.download(array)

    def close(self) -> None:
        for done in self._arriving:  # There are any only after a failure.
            done.synchronize()
        self._arriving.clear()


def _stream(name: int | str, non_blocking: bool) -> Any:
    """CuPy pools memory by stream, so new streams for each image would allocate everything anew."""
    streams = vars(_per_thread).setdefault("streams", {})
    key = name, cupy.cuda.runtime.getDevice()
    if key not in streams:
        streams[key] = cupy.cuda.Stream(non_blocking=non_blocking)
    return streams[key]


def staging(like: Array) -> Array:
    """Return a host array for a copy. It is pinned, unless that memory has run out."""
    try:
        return np.ndarray(like.shape, like.dtype, cupy.cuda.alloc_pinned_memory(like.nbytes))
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_MEMORY:
            raise
        return np.empty(like.shape, like.dtype)


def send(staged: Array, target: Array) -> None:
    """Start a copy to the device."""
    target.set(staged)
    done = cupy.cuda.get_current_stream().record()
    with _sent_lock:
        while _sent and _sent[0][0].done:
            _sent.popleft()
        _sent.append((done, staged))


def fetch(*arrays: Array) -> list[Array]:
    arriving = [array.get(out=staging(array), blocking=False) for array in arrays]
    cupy.cuda.get_current_stream().synchronize()
    return [array.copy() for array in arriving]  # Pinned memory is too scarce to keep.


def free_bytes() -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def _memory_order(array: Array) -> list[int]:
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
