"""Launches the kernels in `kernels/`.

CuPy checks no argument, passes Python numbers as 64 bits and ignores strides. So arguments are
first fitted to what the source declares. A pointer takes None, a device array, or a host array,
which is uploaded. A pointer to structures takes a list of the `Jobs` of `records.py`.
"""

import functools
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.records import Upload, check_arrays
from nlm_gpu._backends.cuda.source import parameters_of, read_source
from nlm_gpu._support.progress import Advance

WARP = 32
TEAM = 8  # As in descriptors.cuh.
THREADS_PER_BLOCK = 256
# Of all the pairs of descriptors that one launch compares. This keeps clear of the watchdog that
# ends a kernel after a few seconds on a card with a display.
ENTRIES_PER_LAUNCH = 10**11


class _Current(threading.local):
    """What this thread's launches go to."""

    queue: "LaunchQueue | None" = None
    seconds: list[float] | None = None


_current = _Current()


class Kernel:
    """Launches one kernel on the current device and stream."""

    def __init__(self, file: str, name: str, constants: dict[str, int]) -> None:
        options = tuple(f"-D{constant}={int(value)}" for constant, value in constants.items())
        self.raw = cupy.RawKernel(read_source(file), name, options=options)
        self.parameters = parameters_of(file, name)

    def launch(self, blocks: int, block_shape: tuple[int, ...], *arguments: Any) -> None:
        if not blocks:  # CuPy would turn an empty grid into one block.
            return
        queue = _current.queue or LaunchQueue()
        queue.launches.append((self, (int(blocks),), block_shape, arguments))
        if queue is not _current.queue:
            queue.run()

    def for_each(self, count: int, *arguments: Any) -> None:
        """Launch at least `count` threads."""
        self.launch(-(-count // THREADS_PER_BLOCK), (THREADS_PER_BLOCK,), *arguments)


@functools.cache
def kernel(file: str, name: str, **constants: int) -> Kernel:
    return Kernel(file, name, constants)


def constants_of(*modules: ModuleType) -> dict[str, int]:
    """The whole numbers that these modules define."""
    items = (item for module in modules for item in vars(module).items())
    return {name: value for name, value in items if type(value) is int and name[0] != "_"}


def upload_floats(numbers: Any) -> Array:
    return cupy.asarray(np.asarray(numbers, np.float32))


class LaunchQueue:
    """Launches whose records and host arrays all go to the device in one copy.

    The queue keeps every array that they use, so it may be run again and again. Within `with`, all
    launches of the thread go to it, so nothing else may touch what they write.
    """

    def __init__(self) -> None:
        self.launches: list[tuple[Kernel, tuple[int], tuple[int, ...], Sequence[Any]]] = []
        self._fitted: list[tuple[Any, ...]] | None = None

    def __enter__(self) -> "LaunchQueue":
        self._outer, _current.queue = _current.queue, self
        return self

    def __exit__(self, *_: object) -> None:
        _current.queue = self._outer

    def run(self) -> None:
        if self._fitted is None:
            self._fitted = self._fit_arguments()
        for (kernel, grid, block, _), arguments in zip(self.launches, self._fitted, strict=True):
            if _current.seconds is None:
                kernel.raw(grid, block, arguments)
            else:
                _current.seconds.append(_timed(kernel.raw, grid, block, arguments))

    @np.errstate(over="ignore")
    def _fit_arguments(self) -> list[tuple[Any, ...]]:
        upload, rows, placed = Upload(), [], []
        for kernel, _, _, arguments in self.launches:
            row = list(arguments)
            for number, (parameter, given) in enumerate(zip(kernel.parameters, row, strict=True)):
                if not parameter.is_pointer:
                    row[number] = parameter.dtype.type(given)
                elif type(given) is cupy.ndarray:
                    check_arrays(parameter, [given])
                elif given is not None:
                    if parameter.structure and type(given) is list:
                        row[number] = upload.structures(given, parameter.structure)
                    place = upload.place(row[number], parameter.dtype)
                    placed.append((row, number, parameter, place))
            rows.append(row)
        if (uploaded := upload.send()) is not None:
            for row, number, parameter, place in placed:
                part = uploaded[place]
                row[number] = part if parameter.structure else part.view(parameter.dtype)
        return list(map(tuple, rows))


@contextmanager
def timed_launches() -> Iterator[list[float]]:
    """Within, this thread waits for each launch, and notes its seconds in the list."""
    seconds: list[float] = []
    _current.seconds = seconds
    try:
        yield seconds
    finally:
        _current.seconds = None


def _timed(launch: Any, *arguments: Any) -> float:
    stream = cupy.cuda.get_current_stream()
    stream.synchronize()
    start = time.perf_counter()
    launch(*arguments)
    stream.synchronize()
    return time.perf_counter() - start


def report_when_done(advance: Advance | None, share: float) -> None:
    """Wait for the queued work only if somebody is watching it."""
    if advance:
        cupy.cuda.get_current_stream().synchronize()
        advance(share)
