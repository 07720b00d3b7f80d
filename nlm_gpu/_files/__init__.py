"""Reads a file by its contents, and writes one by its suffix."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from nlm_gpu._arrays import Array
from nlm_gpu._files import compressed
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.conversion import bound_for
from nlm_gpu._files.formats import DICOM, FORMATS, MRC, NPY, ZARR, Format
from nlm_gpu._files.names import numbered_files
from nlm_gpu._files.picture import Document, FileError, Picture, Reading, write_errors
from nlm_gpu._files.remarks import listening
from nlm_gpu._files.sequence import fill, read_sequence
from nlm_gpu._files.unread import CAMERA_RAW, unread_format

_AS_IT_SAYS = Reading()
_HEAD_BYTES = 512
_ZARR_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
# DICOM without its preamble: an element of the first groups, with a type or a short length.
_BARE_DICOM = re.compile(rb"[\x02\x08]\0[\0-\x20]\0(?:UL|CS|UI|OB|DA|.\0\0\0)", re.S)


def read_document(path: Path, reading: Reading = _AS_IT_SAYS) -> Document:
    """The pixels may be mapped or in a store."""
    kind = _readable_format(path)
    if reading.series and kind is not DICOM:
        return _read_numbered([path, *reading.series], reading)
    if kind not in (NPY, ZARR) and reading.channel_axis != "auto":
        raise FileError(f"{path} says where its channels are; leave out --channel-axis")
    try:
        with listening():
            if kind.can_compress and head_of(path).startswith(compressed.SIGNATURES):
                document = compressed.read_compressed(kind.module.read, path, reading)
            else:
                document = kind.module.read(path, reading)
    except Exception as error:  # Codecs raise whatever a damaged file leads them to.
        cause = "it needs more memory than there is" if type(error) is MemoryError else repr(error)
        raise FileError(f"cannot read {path} as {kind.name}: {str(error) or cause}") from error
    pictures = [
        _split_along(reading.batch_axes, one, path, kind is ZARR) for one in document.pictures
    ]
    return replace(document, pictures=pictures, format_name=kind.name, source=path)


def _read_numbered(paths: list[Path], reading: Reading) -> Document:
    """Numbers count the axes of each file, and letters those of the whole."""
    letters = tuple(axis for axis in reading.batch_axes if isinstance(axis, str))
    numbers = tuple(axis for axis in reading.batch_axes if axis not in letters)
    of_each = reading._replace(series=(), batch_axes=numbers, is_in_set=True)
    whole = read_sequence(
        paths, partial(read_document, reading=of_each), reading.is_video, reading.scratch
    )
    return replace(whole, pictures=[_split_along(letters, whole.pictures[0], paths[0], False)])


def read_picture(path: Path) -> Picture:
    first, *others = read_document(path).pictures
    if others:
        raise FileError(f"{path} holds {1 + len(others)} images; give a file with one")
    return first


def _readable_format(path: Path) -> Format:
    kind = format_of(path)
    unread = None if kind is ZARR else unread_format(path, head_of(path))
    # Most camera raw files are TIFFs, and the header of a pair is like that of NIfTI.
    if unread and (kind is None or unread is CAMERA_RAW or path.suffix.lower() == ".hdr"):
        raise FileError(f"cannot read {path}: {unread.explanation(path)}")
    if kind is None:
        names = ", ".join(sorted(kind.name for kind in FORMATS))
        raise FileError(f"cannot read {path}: it is not an image; the formats are {names}")
    return kind


def _split_along(
    given: tuple[int | str, ...], picture: Picture, path: Path, is_numbered: bool
) -> Picture:
    """A file that names its axes may still hold separate images in place of slices."""
    if picture.array_axes or not given:
        return picture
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
    with suppress(Exception):  # `read_document` is the one to explain a damaged file.
        return kind.module.open_array(path) if kind and kind in (NPY, ZARR) else None
    return None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_DESCRIPTIONS)


def head_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the path") from error


def format_of(path: Path) -> Format | None:
    if is_zarr(path):
        return ZARR
    head, kinds = head_of(path), list(FORMATS)
    if head.startswith(compressed.SIGNATURES):
        head = compressed.unpacked_head(path, _HEAD_BYTES)
        kinds = [one for one in kinds if one.can_compress]
    # Old files of two formats have no signature.
    unsigned = {".dcm": DICOM, ".mrc": MRC, ".mrcs": MRC}.get(path.suffix.lower())
    unsigned = unsigned or (DICOM if _BARE_DICOM.match(head) else None)
    return next((kind for kind in kinds if kind.matches(head)), unsigned)


def check_destination(path: Path, overwrite: bool) -> None:
    if path.exists() and not (path.is_file() or is_zarr(path)):
        raise FileError(f"cannot write {path}: it is not a regular file; choose another name")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists; pass --overwrite to replace it")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise FileError(f"cannot write {path}: {path.parent} is not a writable folder; create it")


def check_numbering(pattern: Path, overwrite: bool, sources: Iterable[Path]) -> None:
    """Refuse a pattern for outputs that any file matches, even with a number beyond ours."""
    inputs = {path.resolve() for path in sources}
    for path in sorted(numbered_files(pattern)):
        if path.resolve() in inputs:
            raise FileError(f"{path} would replace an input; choose another name for the outputs")
        check_destination(path, overwrite)


@contextmanager
def writing(path: Path, document: Document) -> Iterator[list[Picture]]:
    """Yields pictures whose pixels are to be filled; the file appears when the block ends."""
    with ExitStack() as stack:
        with write_errors(path):
            temporary = stack.enter_context(written_atomically(path))
            arrays = stack.enter_context(document.rewrite(temporary))
        yield [replace(one, pixels=new) for one, new in zip(document.pictures, arrays, strict=True)]
        with write_errors(path), listening(is_strict=False):
            stack.close()


def write_picture(path: Path, picture: Picture) -> None:
    with writing(path, bound_for(path, Document([picture]))) as (written,):
        fill([written.pixels], [picture.pixels])
