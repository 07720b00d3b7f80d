"""Runs cuML's k-means, with guards for what it does to the process."""

import functools
import importlib.metadata
import importlib.util
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import BackendError, KMeans
from nlm_gpu._support.warn import warn

# The tolerance must be positive. It is relative to all the points, so none may stop a fit early.
KEYWORDS = {"n_init": 1, "tol": 1e-12, "output_type": "cupy"}

_OLDEST_RELEASE = (26, 10)  # As in the extras.
_REMEDY = "install nlm-gpu with the extra cuml12 or cuml13, or pass kmeans='builtin'"
_failures: list[str] = []  # After one, "auto" does not try cuML again.


def choose_cuml(choice: str) -> KMeans | None:
    if choice == "builtin":
        return None
    thread, required = _thread_for(cupy.cuda.runtime.getDevice()), choice == "cuml"
    estimator = thread.submit(_load_kmeans, required).result()
    return estimator and functools.partial(_fit, estimator, required)


def _fit(estimator: Any, required: bool, points: Array, initial: Array, steps: int) -> Array | None:
    """cuML's distances cancel far from the origin, so the points must be centred."""
    device = cupy.cuda.runtime.getDevice()
    points, centres = (one.astype(np.float32, order="C") for one in (points, initial))

    def fit() -> None:
        with cupy.cuda.Device(device):
            model = estimator(n_clusters=len(centres), init=centres, max_iter=steps, **KEYWORDS)
            centres[...] = model.fit(points).cluster_centers_
            cupy.cuda.get_current_stream().synchronize()

    cupy.cuda.get_current_stream().synchronize()
    try:
        _thread_for(device).submit(fit).result()
    except Exception as error:  # cuML, RMM and RAFT share no other base.
        _give_up("cuML's k-means failed", error, required)
        return None
    return centres


@functools.cache
def _thread_for(device: int) -> ThreadPoolExecutor:
    """cuML keeps a handle for each thread, which serves only the device that it first met.

    A thread of our own also has CuPy's default stream, the only one that cuML's keeps in order
    with, and none of the caller's settings: `set_global_output_type` would overrule our keyword.
    """
    return ThreadPoolExecutor(1, thread_name_prefix=f"nlm_gpu-cuml-{device}")


def _load_kmeans(required: bool) -> Any:
    """Not at start-up, since the import takes about ten seconds."""
    if not required and (_failures or not _is_supported()):
        return None
    allocator = cupy.cuda.get_allocator()
    try:
        return importlib.import_module("cuml.cluster").KMeans
    except Exception as error:  # A broken CUDA stack raises all sorts.
        _give_up("cuML cannot be loaded", error, required)
        return None
    finally:
        cupy.cuda.set_allocator(allocator)  # The import replaces CuPy's pool for the whole process.


def _is_supported() -> bool:
    """Whether cuML is installed, and is not known to be too old."""
    return importlib.util.find_spec("cuml") is not None and not _is_too_old()


@functools.cache
def _is_too_old() -> bool:
    for name in ("cuml-cu12", "cuml-cu13", "cuml"):
        for found in importlib.metadata.distributions(name=name):
            return tuple(map(int, re.findall(r"\d+", found.version)[:2])) < _OLDEST_RELEASE
    return False


def _give_up(what: str, error: Exception, required: bool) -> None:
    cause = f"{what} ({error}); {_REMEDY}"
    if required:
        raise BackendError(cause) from error
    _failures.append(cause)
    warn(f"using the built-in k-means: {cause}")
