"""Reads and writes NumPy's own format. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.bare_arrays import array_order, as_picture
from nlm_gpu._files.mapping import mapped_for_writing
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, stored_shape


def open_array(path: Path) -> Array:
    return np.load(path, mmap_mode="r", allow_pickle=False)


def read(path: Path, reading: Reading) -> Document:
    picture = as_picture(open_array(path), reading)
    return Document([picture], create(picture, is_own_format=True))


def create(picture: Picture, is_own_format: bool = False) -> Rewrite:
    @contextmanager
    def mapped(path: Path) -> Iterator[list[Array]]:
        order = array_order(picture, is_own_format)
        shape, dtype = stored_shape(picture, order), picture.pixels.dtype
        offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
        yield [mapped_for_writing(path, offset, shape, dtype).transpose(order)]

    return mapped
