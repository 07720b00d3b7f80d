"""Deals with an OME image whose pages lie in several files, which are a *set*.

In a batch each file is written with its own pages, so the set stays as it was. Else the output
stands alone, and gets the pages of all.
"""

import filecmp
import html
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from nlm_gpu._arrays import Array
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.picture import FileError, Rewrite
from nlm_gpu._files.tiff import tags
from nlm_gpu._files.tiff.colours import meaning_of
from nlm_gpu._files.tiff.copying import Replacement
from nlm_gpu._files.tiff.segments import coding_of
from nlm_gpu._files.tiff.series import Series
from nlm_gpu._files.tiff.writer import needs_bigtiff

_PLACEMENT = re.compile(r"<(\w+:)?TiffData\b(?:[^>]*/>|.*?</(?:\w+:)?TiffData>)", re.S)
_PIXELS = re.compile(r"<(\w+:)?Pixels\b.*?</(?:\w+:)?Pixels>", re.S)
_BINARY_ONLY = re.compile(r'<(?:\w+:)?BinaryOnly\b[^>]*\bMetadataFile="([^"]*)"')
_OWN_UUID = re.compile(r'(<(?:\w+:)?OME\b[^>]*?)\sUUID="[^"]*"')
_XML_SUFFIXES = (".ome", ".xml")
_WRITTEN_BY_TIFFFILE = {tags.DESCRIPTION, 282, 283, 296, 305}


def companion_of(file: tifffile.TiffFile) -> Path | None:
    """The files of a set may leave their description to one of them, or to a file of XML."""
    if not (found := _BINARY_ONLY.search(file.ome_metadata)):
        return None
    path = Path(file.filehandle.path).with_name(Path(html.unescape(found[1])).name)
    if not path.is_file():
        raise ValueError(f"its description is in {path.name}, which is missing; put that beside it")
    return path


def description_in(companion: Path) -> str:
    """Without the UUID of the file that holds it, which is not the one that is read."""
    is_xml = companion.suffix.lower() in _XML_SUFFIXES
    text = companion.read_text("utf-8") if is_xml else str(tifffile.tiffcomment(companion))
    return _OWN_UUID.sub(r"\1", text, count=1)


def with_companion(rewrite: Rewrite, companion: Path | None, overwrite: bool) -> Rewrite:
    if not companion or companion.suffix.lower() not in _XML_SUFFIXES:
        return rewrite

    @contextmanager
    def rewrite_both(path: Path) -> Iterator[Sequence[Array]]:
        beside = path.with_name(companion.name)
        if beside.exists() and not overwrite and not filecmp.cmp(beside, companion, shallow=False):
            raise FileError(f"{beside} exists, and differs; pass --overwrite to replace it")
        with rewrite(path) as arrays:
            yield arrays
        with written_atomically(beside) as copy:
            shutil.copyfile(companion, copy)

    return rewrite_both


def _lies_in(page: Any, file: tifffile.TiffFile) -> bool:
    return bool(page.parent.filehandle.path == file.filehandle.path)


def is_spread(series: Series, file: tifffile.TiffFile) -> bool:
    return not all(_lies_in(page, file) for page in series.pages)


def own_parts(series: Series, file: tifffile.TiffFile) -> list[Series]:
    """The pages in this file: together if they form a box of the series, else each alone."""
    if not is_spread(series, file):
        return [series]
    numbers = [number for number, page in enumerate(series.pages) if _lies_in(page, file)]
    pages, first = [series.pages[number] for number in numbers], series.first
    rank = len(series.shape) - len(first.shape)
    box = [
        len(set(along)) for along in np.unravel_index(np.array(numbers, int), series.shape[:rank])
    ]
    if pages and math.prod(box) == len(pages):
        kept = [axis for axis, length in enumerate(box) if length > 1]
        axes = "".join(series.axes[axis] for axis in kept) + series.axes[rank:]
        return [Series((*(box[axis] for axis in kept), *first.shape), axes, pages, None)]
    return [Series(first.shape, first.axes, [page], None) for page in pages]


def merged(file: tifffile.TiffFile, replacements: list[Replacement]) -> tuple[Rewrite, list[str]]:
    """The way to write one file with every page and its tags, and the names of what it lacks."""
    unkept = ["pyramid"] if any(one.levels for one in replacements) else []
    if file.is_micromanager:
        unkept.append("Micro-Manager's index and display settings")
    options = [[_page_options(page, unkept) for page in _pages(one.series)] for one in replacements]
    description = _in_page_order(file.ome_metadata or "", list(map(len, options)))
    options[0][0]["description"], byte_order = description.encode(), file.byteorder

    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        arrays = [one.blank(path.parent) for one in replacements]
        yield [
            pixels.transpose(one.order) for one, pixels in zip(replacements, arrays, strict=True)
        ]
        is_big = needs_bigtiff(sum(pixels.nbytes for pixels in arrays))
        with tifffile.TiffWriter(path, bigtiff=is_big, byteorder=byte_order, ome=False) as writer:
            for one, pixels, pages in zip(replacements, arrays, options, strict=True):
                to_stored = meaning_of(one.series.first).stored or (lambda values: values)
                by_page = pixels.reshape(-1, *one.series.first.shape)
                for values, own in zip(by_page, pages, strict=True):
                    writer.write(to_stored(values), metadata=None, **own)

    return rewrite, unkept


def _pages(series: Series) -> list[Any]:
    return list(series.source.pages if series.source else series.pages)


def _page_options(frame: Any, unkept: list[str]) -> dict[str, Any]:
    handle = frame.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        page, extra = frame.aspage(), []
        for tag in (tag for tag in page.tags if tag.code not in tags.LAYOUT | _WRITTEN_BY_TIFFFILE):
            if tag.code in (*tifffile.TIFF.TAG_FILTERED, *tags.POINTING):
                unkept.append(tags.name_of(tag))
            else:
                extra.append(tag.astuple())
        becomes_rgb = meaning_of(page).becomes_rgb
        return {
            "photometric": "rgb" if becomes_rgb else page.photometric,
            "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
            "extrasamples": page.extrasamples or None,
            "colormap": None if becomes_rgb else page.colormap,
            "compression": coding_of(page, becomes_rgb).compression,
            "tile": page.tile,
            "resolution": page.resolution,
            "resolutionunit": page.resolutionunit,
            "software": page.software.encode() or False,
            "extratags": extra,
        }
    finally:
        if was_closed:
            handle.close()


def _in_page_order(description: str, counts: list[int]) -> str:
    """The same description, for one file that holds each image's planes in their declared order."""
    firsts = iter(zip(np.cumsum([0, *counts]), counts, strict=False))

    def placed(pixels: re.Match[str]) -> str:
        if not _PLACEMENT.search(pixels[0]):
            return pixels[0]
        first, count = next(firsts)
        new = iter([f'<{pixels[1] or ""}TiffData IFD="{first}" PlaneCount="{count}"/>'])
        return _PLACEMENT.sub(lambda _: next(new, ""), pixels[0])

    return _PIXELS.sub(placed, description)
