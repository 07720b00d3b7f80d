"""Reads a file by its contents, and writes one by its suffix."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files import gzipped
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.formats import DICOM, FORMATS, MRC, NPY, TIFF, ZARR, Format, format_named
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import Document, FileError, Picture, Reading, Rewrite, write_errors
from nlm_gpu._files.recoding import single_value
from nlm_gpu._files.remarks import listening
from nlm_gpu._files.unread import CAMERA_RAW, unread_format

_AS_IT_SAYS = Reading()
_HEAD_BYTES = 512
_ZARR_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
_FIELDS = {"icc_profile": "ICC profile", "exif": "EXIF", "dpi": "resolution", "xmp": "XMP"}


def read_document(path: Path, reading: Reading = _AS_IT_SAYS) -> Document:
    """The pixels may be mapped or in a store."""
    kind = _readable_format(path)
    if kind not in (NPY, ZARR) and reading.channel_axis != "auto":
        raise FileError(f"{path} says where its channels are; leave out --channel-axis")
    try:
        with listening():
            if kind.can_gzip and head_of(path).startswith(gzipped.SIGNATURE):
                document = gzipped.read_gzipped(kind.module.read, path, reading)
            else:
                document = kind.module.read(path, reading)
    except Exception as error:  # Codecs raise whatever a damaged file leads them to.
        cause = "it needs more memory than there is" if type(error) is MemoryError else repr(error)
        raise FileError(f"cannot read {path} as {kind.name}: {str(error) or cause}") from error
    pictures = [
        _split_along(reading.batch_axes, one, path, kind is ZARR) for one in document.pictures
    ]
    return replace(document, pictures=pictures, format_name=kind.name)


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
    if head.startswith(gzipped.SIGNATURE):
        head, kinds = (
            gzipped.unpacked_head(path, _HEAD_BYTES),
            [one for one in kinds if one.can_gzip],
        )
    # Old files of two formats have no signature.
    unsigned = {".dcm": DICOM, ".mrc": MRC, ".mrcs": MRC}.get(path.suffix.lower())
    return next((kind for kind in kinds if kind.matches(head)), unsigned)


def check_destination(path: Path, overwrite: bool) -> None:
    if path.exists() and not (path.is_file() or is_zarr(path)):
        raise FileError(f"cannot write {path}: it is not a regular file; choose another name")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists; pass --overwrite to replace it")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise FileError(f"cannot write {path}: {path.parent} is not a writable folder; create it")


def check_fit(path: Path, *pictures: Picture) -> None:
    """Refuse a format that would lose pixels."""
    kind = _format_for(path)
    with write_errors(path):
        excess = _excess(kind, pictures[0]) if len(pictures) == 1 else f"{len(pictures)} images"
    if excess and not (kind is TIFF and len(pictures) > 1):
        raise FileError(
            f"cannot write {path}: {kind.name} cannot hold {excess}; write a .tif instead"
        )


def _excess(kind: Format, picture: Picture) -> str | None:
    pixel_kind = picture.colours + "+alpha" * picture.alphas
    if kind.dtypes and picture.pixels.dtype.name not in kind.dtypes:
        return f"{picture.pixels.dtype.name} samples"
    if kind.pixel_kinds and picture.axes not in ("YX", "YXS"):
        return f"a stack with axes {picture.axes}"
    if kind.pixel_kinds and picture.colours == "grey" and picture.samples - picture.alphas > 1:
        return f"{picture.samples} bands"
    if kind.pixel_kinds and pixel_kind not in kind.pixel_kinds:
        return f"{pixel_kind} pixels"
    if kind.largest_side and max(picture.pixels.shape) > kind.largest_side:
        return f"a side of over {kind.largest_side} pixels"
    excess: str | None = getattr(kind.module, "objection", lambda _: None)(picture)
    return excess


def bound_for(path: Path, document: Document) -> Document:
    """The document as it will be written to this path. All that cannot go is then `unkept`."""
    if document.format_name == DICOM.name and not format_named(path.name):
        return document  # Its files often have no suffix.
    kind = _format_for(path)
    if kind.name != document.format_name:
        pictures = document.pictures if kind is TIFF else _stacked_if_alike(document.pictures)
        check_fit(path, *pictures)
        lost = [name for picture in pictures for name in _lost_fields(kind, picture)]
        unkept = [*lost, *document.items, *document.unkept]
        document = Document(pictures, _creation(kind, pictures), unkept=unkept)
    elif not document.fits_again:
        check_fit(path, *document.pictures)
    if path.name.lower().endswith(".gz"):
        return replace(document, rewrite=gzipped.gzipping(document.rewrite))
    return document


def _stacked_if_alike(pictures: Sequence[Picture]) -> Sequence[Picture]:
    layouts = {(one.pixels.shape, one.pixels.dtype, one.axes, one.alphas) for one in pictures}
    if len(pictures) == 1 or len(layouts) > 1 or any(one.no_data for one in pictures):
        return pictures
    first, pixels = pictures[0], np.stack([one.pixels[:,] for one in pictures])
    split_axes = tuple(axis + 1 for axis in first.split_axes)
    return [replace(first, pixels=pixels, axes=f"Q{first.axes}", split_axes=split_axes)]


def _lost_fields(kind: Format, picture: Picture) -> list[str]:
    lost = [
        name for key, name in _FIELDS.items() if getattr(picture, key) and key not in kind.keeps
    ]
    if picture.no_data and picture.no_data.span:
        is_kept = "no_data" in kind.keeps and single_value(picture.no_data) is not None
        lost += [] if is_kept else ['value for "no data"']
    return [*lost, *getattr(kind.module, "dropped", lambda _: [])(picture)]


def _creation(kind: Format, pictures: Sequence[Picture]) -> Rewrite:
    picture = pictures[0]
    # A store cannot be viewed turned, and is not for viewers anyway.
    if "exif" in kind.keeps or picture.axes not in ("YX", "YXS") or kind is ZARR:
        plain: Rewrite = kind.module.create(*pictures)
        return plain
    create = kind.module.create(replace(picture, pixels=upright(picture.pixels, picture.exif)))

    @contextmanager
    def turned(path: Path) -> Iterator[list[Array]]:
        with create(path) as (pixels,):
            is_plain = isinstance(pixels, np.ndarray) or not picture.exif
            plain = pixels if is_plain else np.empty(pixels.shape, pixels.dtype)
            yield [upright(plain, picture.exif, undo=True)]
            if not is_plain:
                pixels[:,] = plain

    return turned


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
    document = Document([picture], _creation(_format_for(path), [picture]))
    with writing(path, bound_for(path, document)) as (written,):
        written.pixels[:,] = picture.pixels


def _format_for(path: Path) -> Format:
    if kind := format_named(path.name):
        return kind
    suffixes = ", ".join(sorted(kind.suffixes[0] for kind in FORMATS))
    raise FileError(
        f"cannot tell the format of {path} from its name; end it with one of {suffixes}"
    )
