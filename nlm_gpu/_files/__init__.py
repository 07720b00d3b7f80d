"""Reads pictures by their contents and writes them by their suffix."""

import os
import re
from pathlib import Path

from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.jpeg import JPEG
from nlm_gpu._files.picture import FileError, Format, Picture
from nlm_gpu._files.png import PNG
from nlm_gpu._files.tiff import TIFF

FORMATS = (PNG, JPEG, TIFF)


def read_picture(path: Path) -> Picture:
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from error
    for kind in FORMATS:
        if re.match(kind.signature, head, flags=re.S):
            try:
                return kind.read(path)
            except Exception as error:  # Codecs raise whatever a damaged file leads them to.
                raise FileError(f"cannot read {path} as {kind.name}: {error}") from error
    names = ", ".join(kind.name for kind in FORMATS)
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
    else:
        return
    raise FileError(f"cannot write {path}: {kind.name} cannot hold {excess}; write a .tif instead")


def write_picture(path: Path, picture: Picture) -> None:
    kind = _format_for(path)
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
