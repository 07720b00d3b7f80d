"""Makes a document fit the format that an output's name asks for, or says why it cannot."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files import compressed
from nlm_gpu._files.formats import DICOM, FORMATS, TIFF, VARIANTS, ZARR, Format, formats_named
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import UNSCALED, Document, FileError, Picture, Rewrite, write_errors
from nlm_gpu._files.recoding import rounded, single_value
from nlm_gpu._files.unread import unread_format
from nlm_gpu._files.video import is_video

_FIELDS = {
    "icc_profile": "ICC profile",
    "exif": "EXIF",
    "dpi": "resolution",
    "xmp": "XMP",
    "placement": "position and spacing of the voxels",
}
_LARGEST_UNIT_FLOAT = 2  # Floats that stay below this are taken to have their white at 1.


def bound_for(path: Path, document: Document, dtype: np.dtype[Any] | None = None) -> Document:
    """Return the document as it will be written to this path. All that cannot go is `unkept`."""
    if dtype is not None and all(one.pixels.dtype.name == dtype.name for one in document.pictures):
        dtype = None
    kind = _format_for(path, document)
    is_own = kind.name == document.format_name
    _check_variant(path, document.variants if is_own and dtype is None else (), document.source)
    if is_own and dtype is None:
        if not document.fits_again:
            _check_fit(path, kind, document.pictures)
    elif is_own and document.rewrite_as and dtype is not None:
        _check_fit(path, kind, [_retyped(document.pictures[0], dtype)])
        with write_errors(path):
            document = replace(document, rewrite=document.rewrite_as(dtype))
    else:
        document = _converted(path, kind, document, dtype)
    if path.suffix.lower() in compressed.SUFFIXES and kind.can_compress:
        packing = compressed.compressing(document.rewrite, path.suffix.lower())
        return replace(document, rewrite=packing)
    return document


def check_fit(path: Path, picture: Picture) -> None:
    _check_fit(path, _format_for(path, Document([picture])), [picture])


def _format_for(path: Path, document: Document) -> Format:
    """Several formats may share a suffix. The source's own comes first, and then any that fits."""
    if kinds := formats_named(path.name):
        first = document.pictures[0]
        if len(kinds) == 1:
            return kinds[0]
        return min(
            kinds, key=lambda one: (one.name != document.format_name, bool(_excess(one, first)))
        )
    is_source_suffix = document.source and document.source.suffix == path.suffix
    names_another = (is_video(path) or unread_format(path)) and not is_source_suffix
    if document.format_name == DICOM.name and not names_another:
        return DICOM  # Its files often have no suffix.
    suffixes = ", ".join(sorted(kind.suffixes[0] for kind in FORMATS))
    raise FileError(
        f"cannot tell the format of {path} from its name; end it with one of {suffixes}"
    )


def _check_variant(path: Path, variants: Sequence[str], source: Path | None) -> None:
    for suffix, (name, plain) in VARIANTS.items():
        is_named_alike = bool(variants) and source and source.name.lower().endswith(suffix)
        if path.name.lower().endswith(suffix) and not (suffix in variants or is_named_alike):
            raise FileError(
                f"cannot write {path}: {name} is written only as a copy of such a file; "
                f"end the name with a plain {plain}"
            )


def _check_fit(path: Path, kind: Format, pictures: Sequence[Picture]) -> None:
    """Refuse a format that would lose pixels."""
    with write_errors(path):
        excess = _excess(kind, pictures[0]) if len(pictures) == 1 else f"{len(pictures)} images"
    if excess and not (kind is TIFF and len(pictures) > 1):
        remedy = "write a .tif instead"
        if "stack" in excess:
            remedy += f", or numbered pictures such as {path.stem}_%04d{path.suffix}"
        raise FileError(f"cannot write {path}: {kind.name} cannot hold {excess}; {remedy}")


def _excess(kind: Format, picture: Picture) -> str | None:
    pixel_kind = picture.colours + "+alpha" * picture.alphas
    if kind.dtypes and picture.pixels.dtype.name not in kind.dtypes:
        return f"{picture.pixels.dtype.name} samples"
    if kind.pixel_kinds and picture.axes not in ("YX", "YXS"):
        return f"a stack with axes {picture.axes}"
    if kind.pixel_kinds and picture.colours == "grey" and picture.samples - picture.alphas > 1:
        return f"{picture.samples} bands"
    if kind.pixel_kinds and picture.alpha == "bands" and picture.alphas:
        return f"{picture.samples} bands"
    if kind.pixel_kinds and pixel_kind not in kind.pixel_kinds:
        return f"{pixel_kind} pixels"
    if kind.largest_side and max(picture.pixels.shape) > kind.largest_side:
        return f"a side of over {kind.largest_side} pixels"
    excess: str | None = getattr(kind.module, "objection", lambda _: None)(picture)
    return excess


def _converted(path: Path, kind: Format, old: Document, dtype: np.dtype[Any] | None) -> Document:
    pictures = old.pictures if kind is TIFF else _stacked_if_alike(old.pictures)
    targets = [one if dtype is None else _retyped(one, dtype) for one in pictures]
    _check_fit(path, kind, targets)
    lost = [name for picture in targets for name in _lost_fields(kind, picture)]
    new = replace(old, pictures=pictures, rewrite=_creation(kind, targets), format_name=kind.name)

    source = next((one for one in FORMATS if one.name == old.format_name), TIFF)
    first, gain = pictures[0], _gain(source, kind, pictures[0], dtype)
    changes_alpha = kind.alpha and first.alphas and first.alpha != kind.alpha
    if len(pictures) == 1 and (gain != 1 or changes_alpha):
        alpha = kind.alpha if changes_alpha else None
        new = replace(
            new, rewrite=_with_brightness_kept(new.rewrite, first, gain, alpha), gain=gain
        )
    if source.is_for_display and kind.is_for_display and source.is_linear != kind.is_linear:
        lost.append("tone curve, since one of the two formats holds linear light")
    return replace(new, unkept=[*lost, *old.items, *old.unkept], items=())


def _retyped(picture: Picture, dtype: np.dtype[Any]) -> Picture:
    """Return a stand-in without pixels of its own, from which a file can be laid out."""
    value = single_value(picture.no_data)
    if value is not None and dtype.kind in "iu" and rounded(np.array(value), dtype) != value:
        raise FileError(f'--dtype {dtype} cannot hold {value:g}, which means "no data"; widen it')
    return replace(picture, pixels=np.broadcast_to(np.zeros((), dtype), picture.pixels.shape))


def _stacked_if_alike(pictures: Sequence[Picture]) -> Sequence[Picture]:
    """Pictures that are scaled differently are stacked by their real values."""
    layouts = {(one.pixels.shape, one.pixels.dtype, one.axes, one.alphas) for one in pictures}
    if len(pictures) == 1 or len(layouts) > 1 or any(one.no_data for one in pictures):
        return pictures
    first, arrays = pictures[0], [one.pixels[:,] for one in pictures]
    if len({one.placement for one in pictures}) > 1:
        return pictures
    if len({one.scaling for one in pictures}) > 1:
        arrays = [np.float32(one.scaling[0]) * one.pixels[:,] + one.scaling[1] for one in pictures]
        first = replace(first, scaling=UNSCALED)
    split_axes = tuple(axis + 1 for axis in first.split_axes)
    return [replace(first, pixels=np.stack(arrays), axes=f"Q{first.axes}", split_axes=split_axes)]


def _lost_fields(kind: Format, picture: Picture) -> list[str]:
    lost = [
        name for key, name in _FIELDS.items() if getattr(picture, key) and key not in kind.keeps
    ]
    if picture.scaling != UNSCALED and "scaling" not in kind.keeps:
        lost.append("rescaling of values")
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


def _gain(source: Format, kind: Format, picture: Picture, dtype: np.dtype[Any] | None) -> float:
    """Return what keeps the brightness. Formats for measurements keep the values instead."""
    is_shown = kind.is_for_display or (kind is TIFF and source.is_for_display and dtype is None)
    before, after = picture.pixels.dtype, dtype or picture.pixels.dtype
    if not is_shown or {before.kind, after.kind} - {"u", "f"} or before.kind == after.kind == "f":
        return 1
    is_unit = before.kind != "f" or source.is_for_display
    if not (is_unit or np.nanmax(picture.pixels[:,]) < _LARGEST_UNIT_FLOAT):
        return 1
    return (1 if after.kind == "f" else np.iinfo(after).max) / picture.full_scale


def _with_brightness_kept(
    rewrite: Rewrite, picture: Picture, gain: float, alpha: str | None
) -> Rewrite:
    """The pixels are filled in as floats in the source's units, and with its kind of alpha."""

    @contextmanager
    def rescaled(path: Path) -> Iterator[list[Array]]:
        with rewrite(path) as (target,):
            values = np.empty(target.shape, np.float32)
            yield [values]
            if alpha:
                colours, opacity = values[..., :-1], values[..., -1:] / picture.full_scale
                colours *= (
                    opacity if alpha == "premultiplied" else 1 / np.where(opacity, opacity, 1)
                )
            values *= gain
            target[:,] = rounded(values, target.dtype)

    return rescaled
