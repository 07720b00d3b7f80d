"""A stand-in for CuPy that runs kernels in the emulator.

It offers only what is listed here, and `test_strict_cupy.py` holds the list against the real CuPy.
What needs cuBLAS or cuSOLVER is left out, and so is `argpartition`, which waits for the device.
"""

import functools
import threading
import types

import numpy as np

from tests.emulator import EmulatedKernel, KernelFault
from tests.strict_cupy.array import ndarray, on_device, reachable_from, unwrap
from tests.strict_cupy.devices import (
    CUDARuntimeError,
    Device,
    Event,
    MemoryPool,
    PinnedMemory,
    Stream,
    current_devices,
    current_streams,
    log,
)

# Each with the keywords that may be used.
FUNCTIONS = {
    "abs": (),
    "arange": ("dtype",),
    "arctan2": (),
    "argsort": ("axis",),
    "ascontiguousarray": (),
    "broadcast_to": (),
    "clip": ("out",),
    "concatenate": ("axis",),
    "copyto": ("where",),
    "cos": (),
    "cumsum": ("axis", "dtype"),
    "exp": (),
    "flatnonzero": (),
    "isfinite": (),
    "maximum": (),
    "may_share_memory": (),
    "minimum": (),
    "moveaxis": (),
    "ones": (),
    "ravel": (),
    "rint": ("out",),
    "searchsorted": (),
    "sin": (),
    "sort": ("axis",),
    "sqrt": (),
    "stack": ("axis",),
    "subtract": ("out",),
    "take_along_axis": ("axis",),
    "where": (),
    "zeros": (),
    "zeros_like": (),
}


class RawKernel:
    def __init__(self, code, name, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self.code, self.name, self.options = code, name, options

    def __call__(self, grid, block, args):
        if any(isinstance(argument, np.ndarray) for argument in args):
            raise KernelFault(f"{self.name}: a host array is no device pointer")
        log.launches.append((self, current_devices[-1], current_streams[-1]))
        log.blocks[self.name] += grid[0]
        args = unwrap(args)
        with _one_launch_at_a_time:
            emulated(self.code, self.name, self.options)(grid, block, args, reachable_from(args))


emulated = functools.cache(EmulatedKernel)
_one_launch_at_a_time = threading.Lock()  # The emulator has one set of fibers.


def largest_download():
    """In elements."""
    return max(log.downloads + log.fetches)


def empty(shape, dtype):
    return poisoned(np.empty(shape, dtype))


def empty_like(prototype, dtype=None):
    return poisoned(np.empty_like(unwrap(prototype), dtype))


def poisoned(memory):
    """NaN if floats, and no valid index if integers."""
    kind = memory.dtype.kind
    memory[...] = np.iinfo(memory.dtype).max if kind in "iu" else np.nan
    return ndarray(memory)


def asarray(a):
    if isinstance(a, ndarray):
        return ndarray(unwrap(a))
    if hasattr(a, "__cuda_array_interface__"):
        return asarray(allocations[a.__cuda_array_interface__["data"][0]])
    log.uploads.append(np.size(a))
    return ndarray(np.array(a))


def interp(x, xp, fp):
    if not x.flags.c_contiguous:
        raise NotImplementedError("CuPy takes only a contiguous x")
    return on_device(np.interp)(x, xp, fp)


def from_dlpack(x):
    if x.__dlpack_device__()[0] != 2:
        raise TypeError("CPU arrays cannot be imported")
    return asarray(x.__dlpack__(stream=current_streams[-1].ptr))


def waiting(name):
    """CuPy must read the size of the result from the device."""

    def call(*arguments, **options):
        log.hidden_waits += 1
        return on_device(getattr(np, name), FUNCTIONS[name])(*arguments, **options)

    return call


allocators = ["memory pool"]
allocations = {}  # By address; for arrays that tests expose through the CUDA array interface.


def namespace(name, **members):
    module = types.ModuleType(name)
    vars(module).update(members)
    return module


cupy = namespace(
    "cupy",
    **{name: on_device(getattr(np, name), keywords) for name, keywords in FUNCTIONS.items()},
    **{item.__name__: item for item in (RawKernel, ndarray, asarray, empty, empty_like, interp)},
    add=namespace("cupy.add", at=on_device(np.add.at)),
    from_dlpack=from_dlpack,
    get_default_memory_pool=lambda: MemoryPool(),
    __version__="stand-in",
    cuda=namespace(
        "cupy.cuda",
        Device=Device,
        Event=Event,
        alloc_pinned_memory=lambda size: PinnedMemory(size),
        get_allocator=lambda: allocators[-1],
        set_allocator=lambda allocator: allocators.append(allocator),
        Stream=Stream,
        get_current_stream=lambda: current_streams[-1],
        runtime=namespace(
            "cupy.cuda.runtime",
            memGetInfo=lambda: (2**33, 2**33),
            CUDARuntimeError=CUDARuntimeError,
            driverGetVersion=lambda: 13000,
            getDeviceCount=lambda: 2,
            getDevice=lambda: current_devices[-1],
            getDeviceProperties=lambda device: {"name": b"emulated GPU", "major": 8, "minor": 0},
            pointerGetAttributes=lambda ptr: types.SimpleNamespace(
                device=allocations[ptr].device.id
            ),
        ),
    ),
)
cupy.flatnonzero = waiting("flatnonzero")
