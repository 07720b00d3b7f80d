"""Reads pictures by their contents and writes them by their suffix."""

import os
import re
from dataclasses import replace
from pathlib import Path

from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.exif import upright
from nlm_gpu._files.nifti import NIFTI, NIFTI_GZ
from nlm_gpu._files.npy import NPY, read_npy
from nlm_gpu._files.picture import FileError, Format, Picture
from nlm_gpu._files.pillow_formats import BMP, JPEG, WEBP
from nlm_gpu._files.png import PNG
from nlm_gpu._files.tiff import TIFF
from nlm_gpu._layout import ChannelAxis

FORMATS = (PNG, JPEG, TIFF, WEBP, BMP, NIFTI, NIFTI_GZ, NPY)

_METADATA = {"icc_profile": "ICC profile", "exif": "EXIF", "dpi": "resolution"}


def read_picture(path: Path, channel_axis: ChannelAxis = "auto") -> Picture:
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from error
    for kind in FORMATS:
        if re.match(kind.signature, head, flags=re.S):
            if kind is not NPY and channel_axis != "auto":
                raise FileError(f"{path} says where its channels are; leave out --channel-axis")
            try:
                return read_npy(path, channel_axis) if kind is NPY else kind.read(path)
            except Exception as error:  # Codecs raise whatever a damaged file leads them to.
                raise FileError(f"cannot read {path} as {kind.name}: {error}") from error
    names = ", ".join(dict.fromkeys(kind.name for kind in FORMATS))
    raise FileError(f"cannot read {path}: it is not an image; the formats are {names}")


def check_destination(path: Path, overwrite: bool) -> None:
    _format_for(path)
    if path.exists() and not path.is_file():
        raise FileError(f"cannot write {path}: it is not a regular file; choose another name")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists; pass --overwrite to replace it")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise FileError(f"cannot write {path}: {path.parent} is not a writable folder; create it")


def check_fit(path: Path, picture: Picture) -> None:
    """Refuse a format that would lose pixels."""
    kind = _format_for(path)
    pixel_kind = picture.colours + "+alpha" * picture.alphas
    if kind.dtypes and picture.pixels.dtype.name not in kind.dtypes:
        excess = f"{picture.pixels.dtype.name} samples"
    elif kind.pixel_kinds and picture.axes not in ("YX", "YXS"):
        excess = f"a stack with axes {picture.axes}"
    elif kind.pixel_kinds and picture.colours == "grey" and picture.samples - picture.alphas > 1:
        excess = f"{picture.samples} bands"
    elif kind.pixel_kinds and pixel_kind not in kind.pixel_kinds:
        excess = f"{pixel_kind} pixels"
    elif kind.largest_side and max(picture.pixels.shape) > kind.largest_side:
        excess = f"a side of over {kind.largest_side} pixels"
    elif not (excess := kind.objection(picture) or ""):
        return
    raise FileError(f"cannot write {path}: {kind.name} cannot hold {excess}; write a .tif instead")


def lost_metadata(path: Path, picture: Picture) -> str:
    kind = _format_for(path)
    lost = [
        name for key, name in _METADATA.items() if getattr(picture, key) and key not in kind.keeps
    ]
    if picture.private and picture.private.description and picture.private_to(kind.name) is None:
        lost.append(picture.private.description)
    return ", ".join(lost)


def write_picture(path: Path, picture: Picture) -> None:
    kind = _format_for(path)
    if "exif" not in kind.keeps and picture.axes in ("YX", "YXS"):
        picture = replace(picture, pixels=upright(picture.pixels, picture.exif))
    try:
        with written_atomically(path) as temporary:
            kind.write(temporary, picture)
    except Exception as error:
        raise FileError(f"cannot write {path}: {error}") from error


def _format_for(path: Path) -> Format:
    for kind in FORMATS:
        if path.name.lower().endswith(kind.suffixes):
            return kind
    suffixes = ", ".join(kind.suffixes[0] for kind in FORMATS)
    raise FileError(
        f"cannot tell the format of {path} from its name; end it with one of {suffixes}"
    )
