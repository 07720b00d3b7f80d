"""Runs CUDA kernels on the CPU, and is stricter than a GPU about it."""

import ctypes
import itertools
import math

import numpy as np

from tests.emulator import build

GRID_LIMITS = (2**31 - 1, 65535, 65535)
BLOCK_LIMITS = (1024, 1024, 64)
MOST_THREADS = 1024
MOST_STATIC_SHARED = 48 * 1024


class KernelFault(AssertionError):
    """What a GPU would answer with an error, or with silently wrong results."""


class Parameter(ctypes.Structure):
    _fields_ = (
        ("dtype", ctypes.c_char_p),
        ("is_pointer", ctypes.c_int),
        ("is_written", ctypes.c_int),
        ("size", ctypes.c_int),
    )


class Traffic(ctypes.Structure):
    """Passes over the banks and sectors of global memory, and the least that could have done."""

    _fields_ = tuple(
        (name, ctypes.c_longlong) for name in ("least_passes", "passes", "least_sectors", "sectors")
    )


def count_traffic(launch):
    traffic = Traffic()
    build.runtime().take_traffic(ctypes.byref(traffic), True)
    try:
        launch()
    finally:
        build.runtime().take_traffic(ctypes.byref(traffic), False)
    return traffic


class EmulatedKernel:
    """Takes NumPy arrays or None for pointers, and NumPy scalars for everything else."""

    def __init__(self, source, name, options=()):
        self.name = name
        self.library = library = build.kernel_library(source, name, options)
        library.kernel_parameters.restype = ctypes.POINTER(Parameter)
        library.shared_start.restype = library.shared_stop.restype = ctypes.c_size_t
        self.parameters = list(itertools.takewhile(lambda p: p.dtype, library.kernel_parameters()))
        self.shared = (library.shared_start(), library.shared_stop() - library.shared_start())
        if self.shared[1] > MOST_STATIC_SHARED:
            self.fail(f"declares {self.shared[1]} bytes of shared memory")

    def __call__(self, grid, block, arguments, reachable=()):
        """Run all threads first to last and again last to first; the results must be the same.

        `reachable` are the arrays that the arguments hold the addresses of.
        """
        dimensions = self.padded(grid, GRID_LIMITS) + self.padded(block, BLOCK_LIMITS)
        if math.prod(block) > MOST_THREADS:
            self.fail(f"launch limit: block {block} has over {MOST_THREADS} threads")
        self.check_arguments(arguments)

        pairs = zip(arguments, self.parameters, strict=True)
        outputs = [given for given, wanted in pairs if wanted.is_written and given is not None]
        outputs += [array for array in reachable if array.flags.writeable]
        before = [output.copy() for output in outputs]
        self.run(dimensions, arguments, reachable, backwards=False)
        forwards = [output.tobytes() for output in outputs]
        for output, original in zip(outputs, before, strict=True):
            output[...] = original
        self.run(dimensions, arguments, reachable, backwards=True)
        if forwards != [output.tobytes() for output in outputs]:
            self.fail("the result depends on the order of the threads")

    def fail(self, reason):
        raise KernelFault(f"{self.name}: {reason}")

    def padded(self, shape, limits):
        if not isinstance(shape, tuple) or not all(
            type(length) is int and 1 <= length <= limit
            for length, limit in zip(shape, limits, strict=False)
        ):
            self.fail(f"launch limit: {shape} is not a tuple within {limits}")
        return (*shape, 1, 1)[:3]

    def check_arguments(self, arguments):
        if len(arguments) != len(self.parameters):
            self.fail(f"takes {len(self.parameters)} arguments, got {len(arguments)}")
        for number, (given, wanted) in enumerate(zip(arguments, self.parameters, strict=True)):
            if given is None and wanted.is_pointer:
                continue
            kind, dtype = np.ndarray if wanted.is_pointer else np.generic, wanted.dtype.decode()
            if not isinstance(given, kind) or given.dtype != dtype:
                found = f"{type(given).__name__} of {getattr(given, 'dtype', 'Python')}"
                self.fail(f"argument {number} must be {kind.__name__} of {dtype}, got {found}")
            if wanted.is_pointer and not given.flags.c_contiguous:
                self.fail(f"argument {number} must be contiguous")
            if given.nbytes % wanted.size:
                self.fail(f"argument {number} must be made of items of {wanted.size} bytes")

    def run(self, dimensions, arguments, reachable, backwards):
        arrays = (a for a in (*arguments, *reachable) if isinstance(a, np.ndarray))
        buffers = [(low, high - low) for low, high in map(np.lib.array_utils.byte_bounds, arrays)]
        values = [
            np.array(a.ctypes.data, np.uintp)
            if isinstance(a, np.ndarray)
            else np.array(0 if a is None else a)
            for a in arguments
        ]
        fault = build.runtime().emulated_launch(
            self.library.kernel_call,
            np.array([value.ctypes.data for value in values], np.uintp).ctypes,
            np.array(dimensions, np.uint32).ctypes,
            np.array(self.shared, np.uintp).ctypes,
            np.array(buffers, np.uintp).ctypes,
            len(buffers),
            backwards,
        )
        if fault:
            self.fail(fault.decode())
