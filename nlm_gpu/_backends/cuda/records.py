"""Packs the structures and the host arrays that some launches need into one upload.

A *record* is a dictionary of a structure's fields, and describes any number of jobs at once. A
field that is a list, `Rows` or `Pointers` has a value for each job. Any other value serves them
all, and None is all zeros. So the cost of a launch hardly grows with its batch.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple, TypeAlias

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._backends.cuda.source import Declaration, Structure
from nlm_gpu._backends.cuda.transfers import send, staging

_ALIGNMENT = 32
_PADDING = bytes(_ALIGNMENT)

Record: TypeAlias = Mapping[str, Any]


class Jobs(NamedTuple):
    """So many structures in a row."""

    size: int
    fields: Record


class Rows(NamedTuple):
    """A host array with a row for each job to point to."""

    array: Array


class Pointers:
    """Device addresses, with the arrays that they lead into."""

    def __init__(self, arrays: Sequence[Array], addresses: Array) -> None:
        self.arrays, self.addresses = arrays, addresses

    @classmethod
    def to(cls, arrays: Sequence[Array]) -> "Pointers":
        return cls(arrays, np.array([array.data.ptr for array in arrays]))

    @classmethod
    def into(cls, stack: Array, offset: int = 0) -> "Pointers":
        """To each entry along the first axis, and so many elements on."""
        start = stack.data.ptr + offset * stack.dtype.itemsize
        return cls([stack], start + stack.strides[0] * np.arange(stack.shape[0]))

    def __getitem__(self, numbers: Sequence[int]) -> "Pointers":
        return Pointers(self.arrays, self.addresses[numbers])


def repeated(counts: Sequence[int], values: Iterable[Any]) -> list[Any]:
    """Return a field in which each value serves so many jobs."""
    return list(chain(*map(repeat, values, counts)))


def unpacked(counts: Sequence[int], *fields: Iterable[Figure]) -> list[list[Any]]:
    """As `repeated` for each field, but an array has a row for each of its jobs."""
    columns = []
    for field in fields:
        column: list[Any] = []
        for figure, count in zip(field, counts, strict=True):
            column += list(figure) if type(figure) is np.ndarray else [figure] * count
        columns.append(column)
    return columns


class Upload:
    """Collects arrays on the host, and gives each a place in one array on the device."""

    def __init__(self) -> None:
        self._parts: list[Any] = [_PADDING]  # No start is 0, which is a null pointer.
        self._size = _ALIGNMENT
        self._columns_of_starts: list[Array] = []

    def place(self, contents: Any, dtype: np.dtype[Any]) -> slice:
        array, start = np.ascontiguousarray(contents, dtype), self._size
        padding = _ALIGNMENT - array.nbytes % _ALIGNMENT
        self._parts += array, _PADDING[:padding]
        self._size += array.nbytes + padding
        return slice(start, start + array.nbytes)

    def structures(self, jobs: Sequence[Jobs], structure: Structure) -> Array:
        """Return their rows, for `place`. The host arrays that they point to are placed now."""
        rows, start = np.zeros(sum([size for size, _ in jobs]), structure.dtype), 0
        for size, record in jobs:
            self._fill(rows[start : start + size], structure, record)
            start += size
        return rows

    def send(self) -> Array | None:
        if self._size == _ALIGNMENT:
            return None
        target = cupy.empty(self._size, np.uint8)
        staged, base = staging(target), np.uint64(target.data.ptr)
        for column in self._columns_of_starts:
            np.add(column, base, out=column, where=column > 0)
        staged.data[:] = b"".join(self._parts)
        send(staged, target)
        return target

    def _fill(self, rows: Array, structure: Structure, record: Record) -> None:
        for field in structure.fields:
            name, _, is_pointer, inner = field
            if (value := record[name]) is None:
                continue
            if type(value) is Pointers:
                check_arrays(field, value.arrays)
                rows[name] = value.addresses
            elif type(value) is Rows:
                start = self.place(value.array, field.dtype).start
                length = value.array[0].size * field.dtype.itemsize
                rows[name] = start + length * np.arange(rows.size)
                self._columns_of_starts.append(rows[name])
            elif is_pointer:
                self._point(rows[name], field, value if type(value) is list else [value])
            elif inner:
                self._fill(rows[name], inner, value)
            else:
                rows[name] = value

    def _point(self, column: Array, field: Declaration, arrays: list[Any]) -> None:
        if cupy.ndarray in map(type, arrays):
            check_arrays(field, arrays)
            column[:] = [0 if array is None else array.data.ptr for array in arrays]
            return
        # The jobs of a batch share most of their host arrays.
        starts = dict(zip(map(id, arrays), arrays, strict=True))
        for key in starts:
            starts[key] = 0 if starts[key] is None else self.place(starts[key], field.dtype).start
        column[:] = list(map(starts.get, map(id, arrays)))
        self._columns_of_starts.append(column)


def check_arrays(pointer: Declaration, arrays: Sequence[Array | None]) -> None:
    """A pointer to `char` takes any array, since it comes with a type and strides of its own."""
    if pointer.dtype.type is np.int8:
        return
    for array in arrays:
        if array is not None and (array.dtype != pointer.dtype or not array.flags.c_contiguous):
            raise TypeError(f"{pointer.name} must be a contiguous array of {pointer.dtype}")
