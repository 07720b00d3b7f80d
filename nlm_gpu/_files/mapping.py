"""Keeps pixels on disk and maps them into memory."""

import os
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from nlm_gpu._arrays import Array

LARGEST_IN_MEMORY = 2**27  # Bytes of a picture.


def scratch_array(folder: Path | None, shape: tuple[int, ...], dtype: Any) -> Array:
    """In memory if it is small; else in a nameless file, which goes when the array does."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size <= LARGEST_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        _reserve(file, size)
        return np.memmap(file, dtype, "r+", shape=shape)


def mapped_for_writing(path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> Array:
    with path.open("r+b") as file:
        _reserve(file, offset + int(np.prod(shape)) * np.dtype(dtype).itemsize)
        return np.memmap(file, dtype, "r+", offset, shape)


def _reserve(file: IO[bytes], size: int) -> None:
    """A disk that fills up under a mapping would kill the process instead of raising an error."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
