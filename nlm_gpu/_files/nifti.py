"""Reads and writes NIfTI through nibabel. Values are filtered as stored, and keep their scaling."""

import gzip
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._files.picture import Format, Picture, Private, Reading, check_size, encoded_by

_GZIP = b"\x1f\x8b"
_VERSION_1 = b"\x5c\x01\x00\x00|\x00\x00\x01\x5c"  # The header's size, in either byte order.
_VERSION_2 = b"\x1c\x02\x00\x00|\x00\x00\x02\x1c"
_AXES = "QQQTZYX"


def _import_nibabel() -> Any:
    try:
        import nibabel
    except ImportError as error:
        raise ValueError("NIfTI takes nibabel; install nlm-gpu's extra nifti") from error
    return nibabel


def _read(opener: Any, path: Path, _: Reading) -> Picture:
    nibabel = _import_nibabel()
    with opener(path, "rb") as file:
        header_size = file.read(4)
        file.seek(0)
        if header_size not in _VERSION_1.split(b"|") + _VERSION_2.split(b"|"):
            raise ValueError("it holds something else; unpack it first")
        kind = nibabel.Nifti1Image if header_size in _VERSION_1 else nibabel.Nifti2Image
        image = kind.from_stream(file)
        check_size(math.prod(image.shape) * image.get_data_dtype().itemsize)
        pixels = np.array(image.dataobj.get_unscaled()).T
    kept = kind, image.header, image.dataobj.slope, image.dataobj.inter
    private = Private("NIfTI", "voxel spacing, affine and scaling", kept)
    return Picture(pixels, _AXES[-pixels.ndim :], "grey", private=private)


def _write(opener: Any, path: Path, picture: Picture) -> None:
    if kept := picture.private_to("NIfTI"):
        kind, header, slope, intercept = kept
        image = kind(picture.pixels.T, None, header)
        image.header.set_slope_inter(slope, intercept)
    else:
        pixels = picture.pixels.T
        image = _import_nibabel().Nifti1Image(pixels, np.eye(4), dtype=pixels.dtype)
    with opener(path, "wb") as file:
        image.to_stream(file)


def _objection(picture: Picture) -> str | None:
    _import_nibabel()
    if picture.private_to("NIfTI") or picture.axes in ("YX", "ZYX", "TZYX"):
        return "float16 samples" if picture.pixels.dtype == np.float16 else None
    return f"axes {picture.axes}"


NIFTI = Format(
    "NIfTI",
    (".nii",),
    _VERSION_1.replace(b"\\", b"\\\\") + b"|" + _VERSION_2,
    partial(_read, open),
    encoded_by(partial(_write, open)),
    keeps=(),
    objection=_objection,
)
NIFTI_GZ = replace(
    NIFTI,
    suffixes=(".nii.gz",),
    signature=_GZIP,
    read=partial(_read, gzip.open),
    create=encoded_by(partial(_write, partial(gzip.open, compresslevel=3))),
)
