"""Reads and writes NumPy's own format. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.bare_arrays import array_order, as_picture
from nlm_gpu._files.mapping import mapped_for_writing
from nlm_gpu._files.picture import (
    Format,
    Picture,
    Reading,
    stored_shape,
)


def open_npy(path: Path) -> Array:
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _read(path: Path, reading: Reading) -> Picture:
    return as_picture(open_npy(path), reading, "NumPy")


@contextmanager
def _create(path: Path, picture: Picture) -> Iterator[Array]:
    order = array_order(picture, "NumPy")
    shape, dtype = stored_shape(picture, order), picture.pixels.dtype
    offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
    yield mapped_for_writing(path, offset, shape, dtype).transpose(order)


NPY = Format("NumPy", (".npy",), b"\x93NUMPY", _read, _create, keeps=())
