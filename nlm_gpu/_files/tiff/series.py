"""Finds the series of a TIFF, which are the pages that make up each image, and reads them."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from nlm_gpu._arrays import Array
from nlm_gpu._files import mapping
from nlm_gpu._files.picture import check_length, check_size
from nlm_gpu._support.limits import default_threads

CODERS = min(default_threads(), 8)  # tifffile would take half of the cores.
BUFFER_BYTES = 2**25  # Of segments that are coded together.
_MOST_PLANES = 10**7
_BEST_COMPRESSION = 2**16
_MOST_NAMED = 3  # Of the files that are missing.


@dataclass(frozen=True, eq=False)
class Series:
    """A series is pages of one layout, in the order of its axes."""

    shape: tuple[int, ...]
    axes: str
    pages: Sequence[Any]  # Just the first, if there is an offset.
    offset: int | None  # Of the pixels, if they lie in the file in one plain block.
    levels: Sequence["Series"] = ()  # Smaller copies.
    source: Any = None  # tifffile's own series, if it is the same.

    @property
    def first(self) -> Any:
        return self.pages[0].keyframe

    def read(self, scratch: Path | None) -> Array:
        dtype, file = self.first.dtype, self.first.parent
        if self.offset is not None:
            stored = dtype.newbyteorder(file.byteorder)
            mapped = np.memmap(file.filehandle.path, stored, "r", self.offset, self.shape)
            if mapped.nbytes > mapping.LARGEST_IN_MEMORY:
                return mapped
            pixels = mapping.scratch_array(scratch, self.shape, dtype)
            pixels[...] = mapped
            return pixels
        check_size(math.prod(self.first.chunks) * dtype.itemsize)  # Decoded at once.
        pixels = mapping.scratch_array(scratch, self.shape, dtype)
        options = {"buffersize": BUFFER_BYTES, "maxworkers": CODERS}
        if self.source:
            self.source.asarray(out=pixels, **options)
            return pixels
        for page, target in zip(self.pages, pixels.reshape(-1, *self.first.shape), strict=True):
            page.asarray(out=target, **options)
        return pixels


def series_in(file: tifffile.TiffFile) -> list[Series]:
    """Thumbnails and masks are among them. tifffile would read what it can of a damaged file."""
    if not file.pages:
        raise ValueError("it is truncated before its first page")
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError("it is truncated, or its chain of pages is broken")
    if file.is_ome:
        _check_set(file)
    if file.is_imagej and not file.is_ome and file.series[0].kind not in ("imagej", "mmstack"):
        raise ValueError("it holds fewer images than its ImageJ description says")
    found = [
        replace(_series(one), levels=list(map(_series, one.levels[1:]))) for one in file.series
    ]
    return _as_volume(found) if _were_written_one_by_one(file, found) else found


def _check_set(file: tifffile.TiffFile) -> None:
    if complaint := _missing_companions(file):
        raise ValueError(complaint)
    for tag in re.findall(r"<(?:\w+:)?Pixels\b[^>]*>", file.ome_metadata):
        planes = math.prod(map(int, re.findall(r'\bSize[ZCT]="(\d+)"', tag)))
        if planes > _MOST_PLANES:
            raise ValueError(f"its OME description claims {planes} planes, which it cannot hold")


def _series(source: Any) -> Series:
    path, first = Path(source.keyframe.parent.filehandle.path), source.keyframe
    if first.dtype is None:
        raise ValueError(f"its samples have {first.bitspersample} bits; save it with 8 or 16")
    if not source.is_multifile and source.dataoffset is not None and not _changes_colours(first):
        check_length(path, source.dataoffset + source.nbytes)
        return Series(source.shape, source.axes, [first], source.dataoffset, source=source)
    pages = list(source.pages)
    if None in pages or len(pages) * first.size < source.size:
        raise ValueError("it holds fewer planes than its description says")
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        check_length(Path(page.parent.filehandle.path), max(ends, default=0))
        is_sparse = 0 in page.databytecounts and len(page.dataoffsets) == math.prod(first.chunked)
        if first.nbytes > _BEST_COMPRESSION * sum(page.databytecounts) and not is_sparse:
            raise ValueError(f"it is too short for the {first.nbytes} bytes that its header claims")
    return Series(source.shape, source.axes, pages, None, source=source)


def _changes_colours(page: Any) -> bool:
    return bool(page.photometric == tifffile.PHOTOMETRIC.PALETTE and not page.parent.is_imagej)


def _missing_companions(file: tifffile.TiffFile) -> str | None:
    """A file that was renamed still knows itself by its UUID."""
    path, description = Path(file.filehandle.path), file.ome_metadata or ""
    own = re.search(r'<(?:\w+:)?OME\b[^>]*\bUUID="([^"]*)"', description)
    named = re.findall(r'FileName="([^"]*)"[^>]*>([^<]*)<', description)
    names = sorted({name for name, uuid in named if not (own and uuid == own[1])})
    missing = [name for name in map(html.unescape, names) if not (path.parent / name).is_file()]
    listed = ", ".join(missing[:_MOST_NAMED])
    if len(missing) > _MOST_NAMED:
        listed += f" and {len(missing) - _MOST_NAMED} more"
    return f"it is one of a set that lacks {listed}; put that beside it" if missing else None


def _were_written_one_by_one(file: tifffile.TiffFile, found: list[Series]) -> bool:
    """tifffile makes a series of each page that is written on its own, and says only its shape."""
    layouts = {(one.shape, one.first.hash, bool(one.levels)) for one in found}
    is_plain = file.is_shaped and all(set(one) <= {"shape"} for one in file.shaped_metadata)
    first = found[0]
    return is_plain and len(found) > 1 and layouts == {(first.first.shape, first.first.hash, False)}


def _as_volume(found: list[Series]) -> list[Series]:
    first = found[0]
    pages = [one.first for one in found]
    return [Series((len(found), *first.shape), f"Q{first.axes}", pages, None)]
