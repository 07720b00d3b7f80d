"""Reads and writes NIfTI through nibabel. Values are filtered as stored, and keep their scaling."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.mapping import mapped_for_writing, with_new_pixels
from nlm_gpu._files.picture import (
    Colours,
    Document,
    Picture,
    Reading,
    Rewrite,
    check_length,
)

_VERSION_1 = (b"\x5c\x01\0\0", b"\0\0\x01\x5c")  # The header's size, in either byte order.
_AXES = "QQQTZYX"
_CIFTI_INTENTS = range(3000, 3100)
_LABEL_INTENTS = (1002, 1003, 2002)  # Labels, names of structures, and indices of nodes.
_LARGEST_IN_VERSION_1 = 2**15 - 1


def read(path: Path, _: Reading) -> Document:
    with path.open("rb") as file:
        kind = nibabel.Nifti1Header if file.read(4) in _VERSION_1 else nibabel.Nifti2Header
        file.seek(0)
        header = kind.from_fileobj(file)
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise ValueError("it is CIFTI, a table of values on a surface, and holds no image")
    if int(header["intent_code"]) in _LABEL_INTENTS:
        raise ValueError("it holds labels, as its header says, which leaves nothing to average")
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

    @contextmanager
    def rewrite_as(new: np.dtype[Any], target: Path) -> Iterator[list[Array]]:
        if picture.channel_axis:
            raise ValueError("the colours of NIfTI are bytes; leave out --dtype")
        retyped = header.copy()
        retyped.set_data_dtype(new)
        with path.open("rb") as file:
            target.write_bytes(retyped.binaryblock + file.read(offset)[len(header.binaryblock) :])
        yield [mapped_for_writing(target, offset, shape, retyped.get_data_dtype())]

    rewrite = with_new_pixels(path, offset, shape, dtype)
    return Document([picture], rewrite, items, rewrite_as=lambda new: partial(rewrite_as, new))


def create(picture: Picture) -> Rewrite:
    """Without a placement, the header says that the orientation is unknown."""
    shape, is_flat_series = (
        picture.pixels.shape,
        picture.axes[1:] == "YX" and "Z" not in picture.axes,
    )
    kind = nibabel.Nifti1Header if max(shape) <= _LARGEST_IN_VERSION_1 else nibabel.Nifti2Header
    header: Any = kind()
    header.set_data_dtype(picture.pixels.dtype)
    header.set_data_shape(((shape[0], 1, *shape[1:]) if is_flat_series else shape)[::-1])
    header.set_slope_inter(*picture.scaling)
    header.set_data_offset(header.single_vox_offset)
    if picture.placement:
        affine = np.array([*picture.placement.affine, (0, 0, 0, 1)])
        header.set_qform(affine, "scanner")
        header.set_sform(affine, "scanner")
        header.set_xyzt_units("mm", "sec" if picture.placement.seconds else "unknown")
        header["pixdim"][4] = picture.placement.seconds or 1
        if not np.allclose(header.get_qform(), affine, atol=1e-3):  # It cannot hold a shear.
            header["qform_code"] = 0

    @contextmanager
    def created(path: Path) -> Iterator[list[Array]]:
        path.write_bytes(header.binaryblock.ljust(header.single_vox_offset, b"\0"))
        yield [mapped_for_writing(path, header.single_vox_offset, shape, header.get_data_dtype())]

    return created


def objection(picture: Picture) -> str | None:
    if not re.fullmatch("Q?[TQ]?ZYX|[TQ]?YX", picture.axes):
        return f"axes {picture.axes}"
    return "float16 samples" if picture.pixels.dtype == np.float16 else None
