"""Proposes neighbours on the current device and stream, through FAISS or else without it."""

import threading
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.neighbours import FaissProblem, load_faiss

_SCRATCH_BYTES = 256 * 2**20  # FAISS would take up to 1.5 GiB, outside CuPy's pool.
_DISTANCES_AT_ONCE = 2**22
_per_thread = threading.local()  # FAISS's resources are not safe to share.


def propose(points: Array, queries: Array, count: int) -> Array:
    faiss = load_faiss(for_gpu=True)
    if faiss is None:
        return _by_matrix_products(points, queries, count)
    # Without an index: each would be allocated and freed by the driver, which stalls the device.
    problem, parameters = FaissProblem(faiss, points, queries, count), faiss.GpuDistanceParams()
    for name, value in problem.arguments.items():
        setattr(parameters, name, value)
    resources, device = _resources(faiss), cupy.cuda.runtime.getDevice()
    # Left on its own stream, FAISS would race with the kernels that fill its input.
    stream = faiss.cast_integer_to_cudastream_t(cupy.cuda.get_current_stream().ptr)
    resources.setDefaultStream(device, stream)
    try:
        faiss.bfKnn(resources, parameters)
    finally:
        resources.revertDefaultStream(device)  # The caller's stream may be gone by the next call.
    return problem.found


def _resources(faiss: Any) -> Any:
    if not hasattr(_per_thread, "resources"):
        resources = faiss.StandardGpuResources()
        resources.setTempMemory(_SCRATCH_BYTES)
        resources.setPinnedMemory(0)  # Only for host input. Setting it after first use aborts.
        _per_thread.resources = resources
    return _per_thread.resources


def _by_matrix_products(points: Array, queries: Array, count: int) -> Array:
    half_norms = (points * points).sum(axis=1) / 2
    rows = max(_DISTANCES_AT_ONCE // len(points), 8)
    found = cupy.empty((len(queries), count), np.int64)
    for start in range(0, len(queries), rows):
        ranking = half_norms - queries[start : start + rows] @ points.T
        found[start : start + rows] = cupy.argpartition(ranking, count - 1, axis=1)[:, :count]
    return found
