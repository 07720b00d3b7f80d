"""Loads the files in `kernels/` and launches their kernels."""

import functools
import re
from pathlib import Path
from typing import Any, NamedTuple

import cupy
import numpy as np

WARP = 32
TEAM = 8  # As in descriptors.cuh.
_THREADS_PER_BLOCK = 256

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the folder inside the package; a checkout has it beside the package.
_KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_C_TYPES = {"bool": np.bool_, "int": np.int32, "long long": np.int64, "float": np.float32}


class _Parameter(NamedTuple):
    """This is one parameter of a kernel, as its source declares it."""

    name: str
    dtype: type
    is_pointer: bool

    def convert(self, argument: Any) -> Any:
        if not self.is_pointer:
            return self.dtype(argument)
        if argument is None:  # A null pointer.
            return None
        if argument.dtype != self.dtype or not argument.flags.c_contiguous:
            raise TypeError(f"{self.name} must be a contiguous array of {self.dtype.__name__}")
        return argument


class Kernel:
    """This launches one kernel on the current device and stream.

    CuPy checks no argument, passes Python numbers as 64 bits and ignores strides. So arguments are
    first fitted to the parameters that the source declares.
    """

    def __init__(self, file: str, name: str, constants: dict[str, int]) -> None:
        source = _read_source(file)
        options = tuple(f"-D{constant}={value}" for constant, value in constants.items())
        self._raw = cupy.RawKernel(source, name, options=options)
        self._parameters = _parse_parameters(source, name)

    def launch(self, blocks: int, block_shape: tuple[int, ...], *arguments: Any) -> None:
        pairs = zip(self._parameters, arguments, strict=True)
        converted = tuple(parameter.convert(argument) for parameter, argument in pairs)
        if blocks:  # CuPy would turn an empty grid into one block.
            self._raw((int(blocks),), block_shape, converted)

    def for_each(self, count: int, *arguments: Any) -> None:
        """Launch at least `count` threads."""
        self.launch(-(-count // _THREADS_PER_BLOCK), (_THREADS_PER_BLOCK,), *arguments)


@functools.cache
def kernel(file: str, name: str, **constants: int) -> Kernel:
    return Kernel(file, name, constants)


def upload_floats(numbers: Any) -> Any:
    return cupy.asarray(np.asarray(numbers, np.float32))


def _read_source(file: str) -> str:
    """Paste includes in, because CuPy's disk cache would not notice a change to them."""
    text = (_KERNELS / file).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda match: _read_source(match[1]), text, flags=re.M)


def _parse_parameters(source: str, kernel_name: str) -> list[_Parameter]:
    (declarations,) = re.findall(rf"__global__[^{{]*?\b{kernel_name}\((.*?)\)", source, flags=re.S)
    parameters = []
    for declaration in declarations.split(","):
        *type_words, name = re.sub(r"\bconst\b|__restrict__|\*", " ", declaration).split()
        parameters.append(_Parameter(name, _C_TYPES[" ".join(type_words)], "*" in declaration))
    return parameters
