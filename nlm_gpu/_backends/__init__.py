"""Chooses a backend. Each is imported only when chosen, since Numba and CuPy load slowly."""

import ctypes
import functools
import importlib.util
import os
import sys
from pathlib import Path
from typing import get_args

from nlm_gpu._backends.interface import BackendError, BackendName
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._support.warn import one_line, warn

BACKEND_NAMES = get_args(BackendName)

_INSTALL_CUPY = (
    "install nlm-gpu with the extra cuda12 or cuda13, whichever CUDA torch or your other "
    "libraries use, and with neither if CuPy is there already"
)
_NOT_INITIALISED = 3  # cudaErrorInitializationError, with which a forked process is answered.
_STUB_DRIVER, _NO_DEVICE = 34, 100  # CUresult
# Asking the driver instead would start CUDA, which a child that is forked later then cannot do.
_DRIVER_GPUS = Path("/proc/driver/nvidia/gpus")


def select_backend(name: str, threads: int | None = None) -> Backend:
    if name == "numpy":
        from nlm_gpu._backends.numpy import NumpyBackend

        return NumpyBackend()
    if name == "cuda" or (name == "auto" and _gpu_works(os.getpid())):
        return _cuda_backend()
    return _cpu_backend(threads)


def _cpu_backend(threads: int | None) -> Backend:
    try:
        from nlm_gpu._backends.cpu import CpuBackend
    except BackendError:
        raise
    except Exception as error:  # Numba is missing or broken, or even its public parts differ.
        raise BackendError(
            f"backend 'cpu' cannot run ({one_line(error)}); install a Numba from 0.61 to 0.68, "
            "or choose backend 'numpy', which is slow"
        ) from error
    return CpuBackend(threads)


def _cuda_backend() -> Backend:
    try:
        from nlm_gpu._backends.cuda import CudaBackend

        return CudaBackend()
    except Exception as error:  # CuPy's import, driver and compiler errors share no other base.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            cause, remedy = "CuPy is not installed", _INSTALL_CUPY
        elif getattr(error, "status", None) == _NOT_INITIALISED:
            cause = "CUDA cannot start, as after a fork of a process that has used it"
            remedy = "start processes with the method 'spawn'"
        else:
            cause = one_line(error)
            remedy = f"check that `nvidia-smi` lists a GPU and {_INSTALL_CUPY}"
        message = f"backend 'cuda' cannot run ({cause}); {remedy}, or choose backend 'cpu'"
        raise BackendError(message) from error


@functools.cache  # Also makes the warning appear once.
def _gpu_works(process: int) -> bool:
    """A forked child cannot use the GPU of its parent, and so asks again."""
    has_cupy = "cupy" in sys.modules or importlib.util.find_spec("cupy")
    if not has_cupy:
        if _DRIVER_GPUS.is_dir() and any(_DRIVER_GPUS.iterdir()):
            warn(f"using the CPU although there is a GPU: CuPy is not installed; {_INSTALL_CUPY}")
        return False
    if "cupy" not in sys.modules and not gpu_is_present():
        return False  # Without the wait for CuPy to load.
    try:
        _cuda_backend()
    except BackendError as error:
        if gpu_is_present():
            warn(f"using the CPU although there is a GPU: {error}")
        return False
    return True


def gpu_is_present() -> bool:
    """Ask the driver itself, which answers even when CuPy is missing or broken."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return driver.cuInit(0) not in (_STUB_DRIVER, _NO_DEVICE)
