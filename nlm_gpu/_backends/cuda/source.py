"""Reads the files in `kernels/`, and what their kernels and structures declare."""

import functools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the folder inside the package; a checkout has it beside the package.
_KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_NUMBERS = {
    "bool": "?",
    "char": "i1",
    "unsigned char": "u1",
    "int": "i4",
    "long long": "i8",
    "float": "f4",
    "double": "f8",
}


class Declaration(NamedTuple):
    """A parameter of a kernel, or a field of a structure."""

    name: str
    dtype: np.dtype[Any]  # Of what it points to, if it is a pointer.
    is_pointer: bool
    structure: "Structure | None"


class Structure(NamedTuple):
    """The layout of a structure."""

    dtype: np.dtype[Any]
    fields: tuple[Declaration, ...]


@functools.cache
def read_source(file: str) -> str:
    """Paste includes in, because CuPy's disk cache would not notice a change to them."""
    text = (_KERNELS / file).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda match: read_source(match[1]), text, flags=re.M)


def parameters_of(file: str, kernel: str) -> list[Declaration]:
    (parameters,) = re.findall(
        rf"__global__[^{{]*?\b{kernel}\((.*?)\)", read_source(file), flags=re.S
    )
    return [one for text in parameters.split(",") for one in _declarations(file, text)]


@functools.cache
def structure(file: str, name: str) -> Structure:
    """Its fields end at its first blank line."""
    (body,) = re.findall(
        rf"^struct {name} {{(.*?)\n(?:\n|}})", read_source(file), flags=re.S | re.M
    )
    statements = re.sub(r"//.*", "", body).split(";")[:-1]
    fields = tuple(one for text in statements for one in _declarations(file, text))
    layout = [(one.name, np.uint64 if one.is_pointer else one.dtype) for one in fields]
    return Structure(np.dtype(layout, align=True), fields)


def _declarations(file: str, text: str) -> list[Declaration]:
    """From such as `const float *a, *b`."""
    parts = re.sub(r"\bconst\b|__restrict__", " ", text).split(",")
    kind = " ".join(parts[0].replace("*", " ").split()[:-1])
    inner = None if kind in _NUMBERS else structure(file, kind)
    dtype = inner.dtype if inner else np.dtype(_NUMBERS[kind])
    names = (part.replace("*", " ").split()[-1] for part in parts)
    return [
        Declaration(name, dtype, "*" in part, inner)
        for name, part in zip(names, parts, strict=True)
    ]
