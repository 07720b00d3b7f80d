"""Packs the structures and the host arrays that some launches need into one upload.

A *record* is a dictionary of a structure's fields, and describes any number of jobs at once. A
field that is a list, or `Pointers`, has a value for each job. Any other value serves them all, and
None is all zeros. So the cost of a launch hardly grows with its batch.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.source import Declaration, Structure
from nlm_gpu._backends.cuda.transfers import send, staging

_ALIGNMENT = 32

Record: TypeAlias = Mapping[str, Any]


class Jobs(NamedTuple):
    """So many structures in a row."""

    size: int
    fields: Record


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


class Upload:
    """Collects arrays on the host, and gives each a place in one array on the device."""

    def __init__(self) -> None:
        self._arrays: dict[int, Array] = {}  # By their starts.
        self._size = _ALIGNMENT  # No start is 0, which is a null pointer.
        self._columns_of_starts: list[Array] = []

    def place(self, contents: Any, dtype: np.dtype[Any]) -> slice:
        array, start = np.asarray(contents, dtype), self._size
        self._arrays[start] = array
        self._size += array.nbytes + _ALIGNMENT - array.nbytes % _ALIGNMENT
        return slice(start, start + array.nbytes)

    def place_jobs(self, jobs: Sequence[Jobs], structure: Structure) -> slice:
        rows, start = np.zeros(sum([size for size, _ in jobs]), structure.dtype), 0
        for size, record in jobs:
            self._fill(rows[start : start + size], structure, record)
            start += size
        return self.place(rows, structure.dtype)

    def send(self) -> Array | None:
        if not self._arrays:
            return None
        target = cupy.empty(self._size, np.uint8)
        staged, base = staging(target), np.uint64(target.data.ptr)
        for column in self._columns_of_starts:
            np.add(column, base, out=column, where=column > 0)
        for start, array in self._arrays.items():
            staged.data[start : start + array.nbytes] = array.tobytes()
        send(staged, target)
        return target

    def _fill(self, rows: Array, structure: Structure, record: Record) -> None:
        for field in structure.fields:
            name, _, is_pointer, inner = field
            if (value := record[name]) is None:
                continue
            if is_pointer:
                self._point(rows[name], field, value)
            elif inner:
                self._fill(rows[name], inner, value)
            else:
                rows[name] = value

    def _point(self, column: Array, field: Declaration, value: Any) -> None:
        if type(value) is Pointers:
            check_arrays(field, value.arrays)
            column[:] = value.addresses
            return
        values = value if type(value) is list else [value]
        if cupy.ndarray in map(type, values):
            check_arrays(field, values)
            column[:] = [0 if array is None else array.data.ptr for array in values]
            return
        # The jobs of a batch share most of their host arrays.
        starts = dict(zip(map(id, values), values, strict=True))
        for key in starts:
            starts[key] = 0 if starts[key] is None else self.place(starts[key], field.dtype).start
        column[:] = list(map(starts.get, map(id, values)))
        self._columns_of_starts += [column]


def check_arrays(pointer: Declaration, arrays: Sequence[Array | None]) -> None:
    """A pointer to `char` takes any array, since it comes with a type and strides of its own."""
    if pointer.dtype.type is np.int8:
        return
    for array in arrays:
        if array is not None and (array.dtype != pointer.dtype or not array.flags.c_contiguous):
            raise TypeError(f"{pointer.name} must be a contiguous array of {pointer.dtype}")
