"""Launches the kernels in `kernels/`.

CuPy checks no argument, passes Python numbers as 64 bits and ignores strides. So arguments are
first fitted to what the source declares. A pointer takes None, a device array, or a host array,
which is uploaded. A pointer to structures takes a list of *records*, which are dictionaries of
their fields. That is how one launch gets a whole batch of arrays.
"""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.source import Declaration, parameters_of, read_source

WARP = 32
TEAM = 8  # As in descriptors.cuh.
THREADS_PER_BLOCK = 256
_ALIGNMENT = 32

Record: TypeAlias = Mapping[str, Any]


class Kernel:
    """This launches one kernel on the current device and stream."""

    def __init__(self, file: str, name: str, constants: dict[str, int]) -> None:
        options = tuple(f"-D{constant}={int(value)}" for constant, value in constants.items())
        self._raw = cupy.RawKernel(read_source(file), name, options=options)
        self._parameters = parameters_of(file, name)

    def launch(self, blocks: int, block_shape: tuple[int, ...], *arguments: Any) -> None:
        if blocks:  # CuPy would turn an empty grid into one block.
            held: list[Array] = []  # What only records point to must live until it is queued.
            pairs = zip(self._parameters, arguments, strict=True)
            with np.errstate(over="ignore"):
                fitted = tuple(_fitted(parameter, argument, held) for parameter, argument in pairs)
            self._raw((int(blocks),), block_shape, fitted)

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


def _fitted(parameter: Declaration, argument: Any, held: list[Array]) -> Any:
    if not parameter.is_pointer:
        return parameter.dtype.type(argument)
    if argument is None:
        return None
    if isinstance(argument, cupy.ndarray):
        return _checked(parameter, argument)
    if not parameter.fields or isinstance(argument, np.ndarray):
        on_host = np.ascontiguousarray(argument, parameter.dtype)
        return cupy.asarray(on_host.view(np.uint8) if parameter.fields else on_host)
    addresses = _upload_together(_host_arrays(parameter.fields, argument), held)
    rows = [_row(parameter.fields, record, addresses) for record in argument]
    return cupy.asarray(np.array(rows, parameter.dtype).view(np.uint8))


def _checked(pointer: Declaration, array: Array) -> Array:
    """A pointer to `char` takes any array, since it comes with a type and strides of its own."""
    if pointer.dtype != np.int8 and (array.dtype != pointer.dtype or not array.flags.c_contiguous):
        raise TypeError(f"{pointer.name} must be a contiguous array of {pointer.dtype}")
    return array


def _host_arrays(fields: Sequence[Declaration], records: Iterable[Record]) -> dict[int, bytes]:
    """By their ids, since the records of a batch share most of them."""
    found: dict[int, bytes] = {}
    for field in fields:
        if field.is_pointer or field.fields:
            values = {id(record[field.name]): record[field.name] for record in records}
            if not field.is_pointer:
                found |= _host_arrays(field.fields, values.values())
                continue
            for key, value in values.items():
                if not (value is None or isinstance(value, cupy.ndarray)):
                    found[key] = np.asarray(value, field.dtype).tobytes()
    return found


def _upload_together(contents: dict[int, bytes], held: list[Array]) -> dict[int, int]:
    if not contents:
        return {}
    padded = [data + bytes(_ALIGNMENT - len(data) % _ALIGNMENT) for data in contents.values()]
    held.append(cupy.asarray(np.frombuffer(b"".join(padded), np.uint8)))
    addresses = itertools.accumulate(map(len, padded), initial=held[-1].data.ptr)
    return dict(zip(contents, addresses, strict=False))


def _row(
    fields: Sequence[Declaration], record: Record, addresses: dict[int, int]
) -> tuple[Any, ...]:
    row = []
    for field in fields:
        value = record[field.name]
        if not field.is_pointer:
            row.append(_row(field.fields, value, addresses) if field.fields else value)
        elif isinstance(value, cupy.ndarray):
            row.append(_checked(field, value).data.ptr)
        else:
            row.append(0 if value is None else addresses[id(value)])
    return tuple(row)
