"""Launches the kernels in `kernels/`.

CuPy checks no argument, passes Python numbers as 64 bits and ignores strides. So arguments are
first fitted to what the source declares. A pointer takes None, a device array, or a host array,
which is uploaded. A pointer to structures takes a list of *records*, which are dictionaries of
their fields. That is how one launch gets a whole batch of arrays.
"""

import functools
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.source import Declaration, Structure, parameters_of, read_source
from nlm_gpu._backends.cuda.transfers import send, staging

WARP = 32
TEAM = 8  # As in descriptors.cuh.
THREADS_PER_BLOCK = 256
_ALIGNMENT = 32

Record: TypeAlias = Mapping[str, Any]

_current = threading.local()


class Kernel:
    """This launches one kernel on the current device and stream."""

    def __init__(self, file: str, name: str, constants: dict[str, int]) -> None:
        options = tuple(f"-D{constant}={int(value)}" for constant, value in constants.items())
        self.raw = cupy.RawKernel(read_source(file), name, options=options)
        self.parameters = parameters_of(file, name)

    def launch(self, blocks: int, block_shape: tuple[int, ...], *arguments: Any) -> None:
        if not blocks:  # CuPy would turn an empty grid into one block.
            return
        collecting = getattr(_current, "queue", None)
        queue = collecting or LaunchQueue()
        queue.add(self, blocks, block_shape, arguments)
        if not collecting:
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


class _Table(NamedTuple):
    """This is a host array, or the rows of some records, with its place in a queue's upload."""

    contents: Any
    dtype: np.dtype[Any]
    place: slice
    base: list[int]  # The address of the upload, once that is known.

    def as_argument(self, upload: Array) -> Array:
        return upload[self.place] if self.dtype.names else upload[self.place].view(self.dtype)


class _Address:
    """NumPy reads this as the device address of a table, when it packs a record."""

    def __init__(self, table: _Table) -> None:
        self._base, self._offset = table.base, int(table.place.start)

    def __int__(self) -> int:
        return self._base[0] + self._offset


class LaunchQueue:
    """These are launches whose records and host arrays all go to the device in one copy.

    The queue keeps every array that they use, so it may be run again and again.
    """

    def __init__(self) -> None:
        self._launches: list[tuple[Any, tuple[int], tuple[int, ...], list[Any]]] = []
        self._tables: list[_Table] = []
        self._base, self._size, self._is_uploaded = [0], 0, False
        self._kept: list[Any] = []
        # By id, since the records of a batch share most of what they hold.
        self._addresses: dict[int, _Address] = {}
        self._rows: dict[int, tuple[Any, ...]] = {}

    @contextmanager
    def collecting(self) -> Iterator["LaunchQueue"]:
        """Launches within go to this queue, so nothing else may touch what they write."""
        _current.queue = self
        try:
            yield self
        finally:
            _current.queue = None

    def add(
        self, kernel: Kernel, blocks: int, block_shape: tuple[int, ...], arguments: Sequence[Any]
    ) -> None:
        with np.errstate(over="ignore"):
            fitted = [
                self._pointer(parameter, given)
                if parameter.is_pointer
                else parameter.dtype.type(given)
                for parameter, given in zip(kernel.parameters, arguments, strict=True)
            ]
        self._launches.append((kernel.raw, (int(blocks),), block_shape, fitted))
        self._kept.append(arguments)

    def run(self) -> None:
        if not self._is_uploaded:
            self._upload()
        seconds = getattr(_current, "seconds", None)
        for launch, grid, block_shape, arguments in self._launches:
            if seconds is None:
                launch(grid, block_shape, tuple(arguments))
            else:
                seconds.append(_timed(launch, grid, block_shape, tuple(arguments)))

    def _upload(self) -> None:
        upload = cupy.empty(self._size, np.uint8) if self._tables else None
        if upload is not None:
            staged, self._base[0] = staging(upload), upload.data.ptr
            with np.errstate(over="ignore"):
                for contents, dtype, place, _ in self._tables:
                    staged[place].view(dtype)[:] = contents
            send(staged, upload)
        for *_, fitted in self._launches:
            fitted[:] = [one.as_argument(upload) if type(one) is _Table else one for one in fitted]
        self._kept.append(upload)
        self._is_uploaded = True

    def _pointer(self, parameter: Declaration, given: Any) -> Any:
        if given is None:
            return None
        if type(given) is cupy.ndarray:
            return _checked(parameter, given)
        if parameter.structure and not isinstance(given, np.ndarray):
            rows = [self._row(parameter.structure, record) for record in given]
            return self._table(rows, parameter.dtype)
        return self._table(np.ravel(given), parameter.dtype)

    def _row(self, structure: Structure, record: Record) -> tuple[Any, ...]:
        row = [*structure.values_of(record)]
        for number, field in structure.pointers:
            value = row[number]
            if type(value) is cupy.ndarray:
                row[number] = _checked(field, value).data.ptr
            else:
                row[number] = 0 if value is None else self._address(value, field)
        for number, inner in structure.nested:
            key = id(row[number])
            if key not in self._rows:
                self._rows[key] = self._row(inner, row[number])
            row[number] = self._rows[key]
        return tuple(row)

    def _address(self, value: Any, field: Declaration) -> _Address:
        key = id(value)
        if key not in self._addresses:
            self._addresses[key] = _Address(self._table(np.asarray(value).ravel(), field.dtype))
        return self._addresses[key]

    def _table(self, contents: Any, dtype: np.dtype[Any]) -> _Table:
        start, size = self._size, len(contents) * dtype.itemsize
        self._size += size + _ALIGNMENT - size % _ALIGNMENT
        self._tables.append(_Table(contents, dtype, slice(start, start + size), self._base))
        return self._tables[-1]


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


def _checked(pointer: Declaration, array: Array) -> Array:
    """A pointer to `char` takes any array, since it comes with a type and strides of its own."""
    if pointer.dtype.type is not np.int8 and (
        array.dtype != pointer.dtype or not array.flags.c_contiguous
    ):
        raise TypeError(f"{pointer.name} must be a contiguous array of {pointer.dtype}")
    return array
