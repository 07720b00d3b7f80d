"""Runs cuML's k-means, with guards for what it does to the process and what it cannot take."""

import functools
import importlib.util
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import BackendError

KEYWORDS = {"init": "k-means++", "n_init": 1, "max_iter": 20, "output_type": "cupy"}

_REMEDY = "install nlm-gpu with the extra cuml12 or cuml13, or pass kmeans='builtin'"
_failures: list[str] = []  # After one, "auto" does not try cuML again.


def has_cuml(required: bool) -> bool:
    thread = _thread_for(cupy.cuda.runtime.getDevice())
    return thread.submit(_load_kmeans, required).result() is not None


def cuml_centres(points: Array, count: int, seed: int, required: bool) -> Array | None:
    thread = _thread_for(device := cupy.cuda.runtime.getDevice())
    kmeans = thread.submit(_load_kmeans, required).result()
    if kmeans is None or len(points) < count:
        return None
    # cuML's distances cancel far from the origin, and its seeding depends on the scale.
    mean = points.mean(axis=0)
    centred = points - mean
    extent = float(cupy.abs(centred).max())
    if not extent > 0 or bool((points == points[0]).all()):
        return None
    centred = (centred / extent).astype(np.float32, order="C")
    centres = cupy.empty((count, points.shape[1]), np.float32)

    def fit() -> None:
        with cupy.cuda.Device(device):
            model = kmeans(n_clusters=count, random_state=seed % 2**31, **KEYWORDS).fit(centred)
            centres[...] = model.cluster_centers_
            cupy.cuda.get_current_stream().synchronize()

    cupy.cuda.get_current_stream().synchronize()
    try:
        thread.submit(fit).result()
    except Exception as error:  # cuML, RMM and RAFT share no other base.
        _give_up("cuML's k-means failed", error, required)
        return None
    return centres * extent + mean


@functools.cache
def _thread_for(device: int) -> ThreadPoolExecutor:
    """cuML keeps a handle for each thread, which serves only the device that it first met.

    A thread of our own also has CuPy's default stream, the only one that cuML's keeps in order
    with, and none of the caller's settings: `set_global_output_type` would overrule our keyword.
    """
    return ThreadPoolExecutor(1, thread_name_prefix=f"nlm_gpu-cuml-{device}")


def _load_kmeans(required: bool) -> Any:
    """Not at start-up, since the import takes about ten seconds."""
    if not required and (_failures or importlib.util.find_spec("cuml") is None):
        return None
    allocator = cupy.cuda.get_allocator()
    try:
        from cuml.cluster import KMeans
    except Exception as error:  # A broken CUDA stack raises all sorts.
        _give_up("cuML cannot be loaded", error, required)
        return None
    finally:
        cupy.cuda.set_allocator(allocator)  # The import replaces CuPy's pool for the whole process.
    return KMeans


def _give_up(what: str, error: Exception, required: bool) -> None:
    cause = f"{what} ({error}); {_REMEDY}"
    if required:
        raise BackendError(cause) from error
    _failures.append(cause)
    warnings.warn(f"using the built-in k-means: {cause}", stacklevel=2)
