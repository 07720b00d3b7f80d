"""Maps MRC files, whose header is read through mrcfile."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils

from nlm_gpu._arrays import Array
from nlm_gpu._files.mapping import in_pieces, mapped_for_writing, with_new_pixels
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, check_length
from nlm_gpu._files.recoding import Recoded

_IMAGE_STACK = 0  # As a space group.
_IMOD_STAMP, _IMOD_FIELDS = 1146047817, slice(152, 160)


def read(path: Path, _: Reading) -> Document:
    with mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header
    shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
    shape, offset = tuple(map(int, shape)), header.nbytes + int(header.nsymbt)
    # IMOD's bytes are unsigned unless it says otherwise.
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_FIELDS], header.mode.dtype)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    check_length(path, offset + math.prod(shape) * dtype.itemsize)
    axes = "QYX" if len(shape) == 3 and header.ispg == _IMAGE_STACK else "QZYX"[-len(shape) :]
    picture = Picture(np.memmap(path, dtype, "r", offset, shape), axes, "grey")
    copy = with_new_pixels(path, offset, shape, dtype)

    @contextmanager
    def rewrite(target: Path) -> Iterator[list[Array]]:
        with copy(target) as (pixels,):
            yield [pixels]
            _update_statistics(target, header.dtype, pixels)

    items = ["voxel size, origin and other fields of the MRC header"]
    if header.nlabl:
        items.append("labels")
    if header.nsymbt:
        items.append("extended header")
    return Document([picture], rewrite, items)


def create(picture: Picture) -> Rewrite:
    @contextmanager
    def created(path: Path) -> Iterator[list[Array]]:
        shape, mode = picture.pixels.shape, utils.mode_from_dtype(picture.pixels.dtype)
        with mrcfile.new_mmap(path, shape, mode) as file:
            if len(shape) == 3 and picture.batch_axes:
                file.set_image_stack()
            layout, dtype = file.header.dtype, file.data.dtype
        pixels = mapped_for_writing(path, layout.itemsize, shape, dtype)
        own = picture.pixels.dtype  # Unsigned bytes are stored in 16 bits.
        yield [Recoded(pixels, own, lambda some, _: some.astype(own), lambda some, _: some)]
        _update_statistics(path, layout, pixels)

    return created


def objection(picture: Picture) -> str | None:
    batch, space = picture.axes[:-2].removesuffix("Z"), picture.axes[-2:]
    return f"axes {picture.axes}" if len(batch) > 1 or space != "YX" else None


def _update_statistics(path: Path, layout: np.dtype[np.void], pixels: Array) -> None:
    """mrcfile would hold several copies of all the pixels for this."""
    if pixels.dtype.kind == "c":
        return
    with np.errstate(invalid="ignore"):
        mean = sum(piece.sum(dtype=float) for piece in in_pieces(pixels)) / pixels.size
        squares = sum(np.square(piece - np.float64(mean)).sum() for piece in in_pieces(pixels))
    header = np.memmap(path, layout, "r+", shape=1)
    header["dmin"], header["dmax"] = pixels.min(), pixels.max()
    header["dmean"], header["rms"] = mean, math.sqrt(squares / pixels.size)
