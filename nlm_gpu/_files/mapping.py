"""Keeps pixels on disk and maps them into memory."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.picture import Rewrite
from nlm_gpu._support.memory import reserve

LARGEST_IN_MEMORY = 2**27  # Bytes of a picture.
_BYTES_AT_ONCE = 2**22


def scratch_array(folder: Path | None, shape: tuple[int, ...], dtype: Any) -> Array:
    """In memory if it is small; else in a nameless file, which goes when the array does."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= LARGEST_IN_MEMORY:
        reserve(2 * size)  # With its result.
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        _allocate_on_disk(file, size)
        return np.memmap(file, dtype, "r+", shape=shape)


def mapped_for_writing(path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> Array:
    with path.open("r+b") as file:
        _allocate_on_disk(file, offset + math.prod(shape) * np.dtype(dtype).itemsize)
        return np.memmap(file, dtype, "r+", offset, shape)


def with_new_pixels(source: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> Rewrite:
    """For a file with one plain block of pixels, all around which is copied."""

    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        end = offset + math.prod(shape) * np.dtype(dtype).itemsize
        with source.open("rb") as old, path.open("wb") as new:
            copy_bytes(old, new, 0, offset)
            new.seek(end)
            copy_bytes(old, new, end, source.stat().st_size)
        yield [mapped_for_writing(path, offset, shape, dtype)]

    return rewrite


def _allocate_on_disk(file: IO[bytes], size: int) -> None:
    """A disk that fills up under a mapping would kill the process instead of raising an error."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)


def copy_bytes(source: IO[bytes], target: IO[bytes], start: int, stop: int) -> None:
    """From this stretch of the source to where the target stands."""
    source.seek(start)
    for at in range(start, stop, _BYTES_AT_ONCE):
        target.write(source.read(min(_BYTES_AT_ONCE, stop - at)))


def in_pieces(array: Array) -> Iterator[Array]:
    """Flat views that together cover a contiguous array, each small enough to compute with."""
    flat, count = array.reshape(-1), _BYTES_AT_ONCE // array.itemsize
    return (flat[at : at + count] for at in range(0, len(flat), count))
