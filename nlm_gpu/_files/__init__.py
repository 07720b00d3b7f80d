"""Reads pictures by their contents and writes them by their suffix."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from nlm_gpu._arrays import Array
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.deferred import BMP, JPEG, TIFF, WEBP
from nlm_gpu._files.nifti import NIFTI, NIFTI_GZ
from nlm_gpu._files.npy import NPY, open_npy
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import FileError, Format, Picture, Reading, write_errors
from nlm_gpu._files.png import PNG
from nlm_gpu._files.zarr import ZARR, is_zarr, open_zarr

FORMATS = (PNG, JPEG, TIFF, WEBP, BMP, NIFTI, NIFTI_GZ, NPY, ZARR)
PICTURE_SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)

_AS_IT_SAYS = Reading()
_METADATA = {"icc_profile": "ICC profile", "exif": "EXIF", "dpi": "resolution"}


def read_picture(path: Path, reading: Reading = _AS_IT_SAYS) -> Picture:
    """The pixels may be mapped or in a store."""
    kind = format_of(path)
    if kind is None:
        names = ", ".join(dict.fromkeys(kind.name for kind in FORMATS))
        raise FileError(f"cannot read {path}: it is not an image; the formats are {names}")
    if kind not in (NPY, ZARR) and reading.channel_axis != "auto":
        raise FileError(f"{path} says where its channels are; leave out --channel-axis")
    try:
        picture = kind.read(path, reading)
    except Exception as error:  # Codecs raise whatever a damaged file leads them to.
        raise FileError(f"cannot read {path} as {kind.name}: {error}") from error
    if picture.array_axes or not reading.batch_axes:
        return picture
    return _split_along(reading.batch_axes, picture, path, is_numbered=kind is ZARR)


def _split_along(
    given: tuple[int | str, ...], picture: Picture, path: Path, is_numbered: bool
) -> Picture:
    """A file that names its axes may still hold separate images in place of slices."""
    numbers = {letter: axis for axis, letter in enumerate(picture.axes.lower()) if letter != "s"}
    if is_numbered:
        numbers |= {
            str(n): n % len(picture.axes) for n in range(-len(picture.axes), len(picture.axes))
        }
    chosen = [numbers.get(str(axis).lower(), -1) for axis in given]
    split = replace(picture, split_axes=tuple(chosen))
    if -1 in chosen or len(picture.axes.removesuffix("S")) - len(split.batch_axes) < 2:
        remedy = (
            "pass --batch-axis z for separate slices"
            if "Z" in picture.axes
            else "leave out --batch-axis"
        )
        raise FileError(f"{path} says that its axes are {picture.axes.lower()}; {remedy}")
    return split


def read_array(path: Path) -> Array | None:
    """A bare array just as it is stored; None for a file of another format."""
    kind = format_of(path)
    with suppress(Exception):  # `read_picture` is the one to explain a damaged file.
        return open_npy(path) if kind is NPY else open_zarr(path) if kind is ZARR else None
    return None


def format_of(path: Path) -> Format | None:
    if is_zarr(path):
        return ZARR
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from error
    return next((kind for kind in FORMATS if re.match(kind.signature, head, flags=re.S)), None)


def check_destination(path: Path, overwrite: bool) -> None:
    if path.exists() and not (path.is_file() or is_zarr(path)):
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


@contextmanager
def writing_picture(path: Path, like: Picture) -> Iterator[Picture]:
    """Yields a picture whose pixels are to be filled; the file appears when the block ends."""
    kind = _format_for(path)
    # A store cannot be viewed turned, and is not for viewers anyway.
    is_turned = "exif" not in kind.keeps and like.axes in ("YX", "YXS") and kind is not ZARR
    stored = replace(like, pixels=upright(like.pixels, like.exif)) if is_turned else like
    with ExitStack() as stack:
        with write_errors(path):
            pixels = stack.enter_context(
                kind.create(stack.enter_context(written_atomically(path)), stored)
            )
        yield replace(like, pixels=upright(pixels, like.exif, undo=True) if is_turned else pixels)
        with write_errors(path):
            stack.close()


def write_picture(path: Path, picture: Picture) -> None:
    with writing_picture(path, picture) as written:
        written.pixels[:,] = picture.pixels


def _format_for(path: Path) -> Format:
    for kind in FORMATS:
        if path.name.lower().endswith(kind.suffixes):
            return kind
    suffixes = ", ".join(kind.suffixes[0] for kind in FORMATS)
    raise FileError(
        f"cannot tell the format of {path} from its name; end it with one of {suffixes}"
    )
