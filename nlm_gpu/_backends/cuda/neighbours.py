"""Nearest neighbours on the current device and stream."""

import threading
from typing import Any

import cupy

from nlm_gpu._backends.interface import Array, Finder
from nlm_gpu._backends.neighbours import faiss_finder, load_faiss, plain_finder

_SCRATCH_BYTES = 256 * 2**20  # FAISS would take up to 1.5 GiB, outside CuPy's pool.

_per_thread = threading.local()  # FAISS's resources are not safe to share.


def neighbour_finder(points: Array) -> Finder:
    faiss = load_faiss(for_gpu=True)
    if faiss is None:
        return plain_finder(points, cupy)
    config = faiss.GpuIndexFlatConfig()
    config.device = cupy.cuda.runtime.getDevice()
    resources = _resources(faiss)
    # Left on its own stream, FAISS would race with the kernels that fill its input.
    stream = faiss.cast_integer_to_cudastream_t(cupy.cuda.get_current_stream().ptr)
    resources.setDefaultStream(config.device, stream)
    index = faiss.GpuIndexFlatL2(resources, points.shape[1], config)
    return faiss_finder(faiss, index, points, cupy)


def _resources(faiss: Any) -> Any:
    if not hasattr(_per_thread, "resources"):
        resources = faiss.StandardGpuResources()
        resources.setTempMemory(_SCRATCH_BYTES)
        resources.setPinnedMemory(0)  # Only for host input. Setting it after first use aborts.
        _per_thread.resources = resources
    return _per_thread.resources
