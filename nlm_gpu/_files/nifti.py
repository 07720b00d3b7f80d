"""Reads and writes NIfTI through nibabel. Values are filtered as stored, and keep their scaling."""

import math
from pathlib import Path

import nibabel
import numpy as np

from nlm_gpu._files.mapping import with_new_pixels
from nlm_gpu._files.picture import (
    Colours,
    Document,
    Picture,
    Reading,
    Rewrite,
    check_length,
    rewritten_by,
)

_VERSION_1 = (b"\x5c\x01\0\0", b"\0\0\x01\x5c")  # The header's size, in either byte order.
_AXES = "QQQTZYX"
_CIFTI_INTENTS = range(3000, 3100)


def read(path: Path, _: Reading) -> Document:
    with path.open("rb") as file:
        kind = nibabel.Nifti1Header if file.read(4) in _VERSION_1 else nibabel.Nifti2Header
        file.seek(0)
        header = kind.from_fileobj(file)
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise ValueError("it is CIFTI, a table of values on a surface, and holds no image")
    shape, dtype = tuple(map(int, header.get_data_shape()[::-1])), header.get_data_dtype()
    offset, axes = (
        max(int(header.get_data_offset()), header.single_vox_offset),
        _AXES[-len(shape) :],
    )
    colours: Colours = "rgb" if dtype.names else "grey"
    if dtype.names:
        shape, dtype, axes = (*shape, dtype.itemsize), np.dtype(np.uint8), f"{axes}S"
    check_length(path, offset + math.prod(shape) * dtype.itemsize)
    alphas = int(colours == "rgb" and shape[-1] == 4)
    picture = Picture(np.memmap(path, dtype, "r", offset, shape), axes, colours, alphas)
    items = ["voxel spacing, affine, scaling and other fields of the NIfTI header"]
    items += [f"NIfTI extension {one.get_code()}" for one in header.extensions]
    return Document([picture], with_new_pixels(path, offset, shape, dtype), items)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(_write, picture)


def _write(path: Path, picture: Picture) -> None:
    pixels = picture.pixels.T
    with path.open("wb") as file:
        nibabel.Nifti1Image(pixels, np.eye(4), dtype=pixels.dtype).to_stream(file)


def objection(picture: Picture) -> str | None:
    if picture.axes not in ("YX", "ZYX", "TZYX"):
        return f"axes {picture.axes}"
    return "float16 samples" if picture.pixels.dtype == np.float16 else None
