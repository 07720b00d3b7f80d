"""Writes a TIFF as a copy of its source, byte for byte, in which only the pixels are new.

So every tag of every page stays, and so do the blocks that microscopes and cameras keep outside of
tags or point to by their place in the file. New segments fill the room that the old ones leave.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from nlm_gpu._arrays import Array
from nlm_gpu._files import mapping
from nlm_gpu._files.picture import Picture, Rewrite
from nlm_gpu._files.pyramid import rebuild_level
from nlm_gpu._files.tiff import tags
from nlm_gpu._files.tiff.colours import meaning_of
from nlm_gpu._files.tiff.segments import Coding, coding_of
from nlm_gpu._files.tiff.series import CODERS, Series

_STRIP_TAGS, _TILE_TAGS = (273, 279), (324, 325)  # The offsets and the lengths.
# In a cloud-optimised GeoTIFF, this text after the header promises an order of the segments, and
# four bytes on each side of every one.
_COG_MARK, _COG_PADDING = b"GDAL_STRUCTURAL_METADATA_SIZE=", 8


class Replacement(NamedTuple):
    """This is a series whose pixels will be replaced."""

    series: Series
    picture: Picture
    order: list[int]  # Of the series' axes in the picture.
    levels: list[tuple[Series, Array]]  # With their pixels.

    def blank(self, folder: Path) -> Array:
        """Room for the pixels, with the axes of the series."""
        pixels = self.picture.pixels.transpose(np.argsort(self.order))
        return mapping.scratch_array(folder, pixels.shape, pixels.dtype)


class _Room:
    """This hands out the stretches of a file that the old pixels took, and then its end."""

    def __init__(self, file: IO[bytes], free: list[list[int]], end: int, limit: int) -> None:
        self._file, self._free, self._end, self._limit = file, free[::-1], end, limit

    def put(self, data: bytes) -> int:
        while self._free and self._free[-1][1] - self._free[-1][0] < len(data):
            self._free.pop()
        if not self._free:
            return self.append(data)
        self._free[-1][0] += len(data)
        return self._write(self._free[-1][0] - len(data), data)

    def append(self, data: bytes) -> int:
        start = self._end + self._end % 2
        self._end = start + len(data)
        if self._end > self._limit:
            raise ValueError("it outgrows the 4 GB of a plain TIFF; write a .zarr instead")
        return self._write(start, data)

    def _write(self, start: int, data: bytes) -> int:
        self._file.seek(start)
        self._file.write(data)
        return start


def copy_with(
    file: tifffile.TiffFile, replacements: list[Replacement]
) -> tuple[Rewrite, list[str]]:
    """The way to write the copy, and the names of what will not be in it."""
    source, form = Path(file.filehandle.path), file.tiff
    every = [one for some in replacements for one in (some.series, *some.series.levels)]
    meanings = {id(one): meaning_of(one.first) for one in every}
    codings = {id(one): coding_of(one.first, meanings[id(one)].becomes_rgb) for one in every}
    edits = {one.first.offset: tags.without_statistics(one.first) for one in every}
    header_size = 2 * form.offsetsize
    file.filehandle.seek(header_size)
    is_cog = file.filehandle.read(len(_COG_MARK)) == _COG_MARK
    is_cog &= any(one.offset is None for one in every)
    free = _joined([run for one in every if one.offset is None for run in _runs(one)], is_cog)

    def is_mapped(one: Series) -> bool:
        return one.offset is not None and meanings[id(one)].stored is None

    def room_for(one: Replacement, path: Path) -> Array:
        if not is_mapped(one.series):
            return one.blank(path.parent)
        return _mapped(path, one.series, form.byteorder)

    def store(one: Series, pixels: Array, path: Path, target: IO[bytes], room: _Room) -> None:
        to_stored, coding = meanings[id(one)].stored or (lambda values: values), codings[id(one)]
        if one.offset is not None:
            _mapped(path, one, form.byteorder)[...] = to_stored(pixels)
            return
        with ThreadPoolExecutor(CODERS) as pool:
            for page, values in zip(one.pages, pixels.reshape(len(one.pages), -1), strict=True):
                changes = _put_page(coding, coding.segments(to_stored(values), pool), room, form)
                tags.edit_directory(target, form, page.offset, changes, room.append)

    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        blocks = [run for one in every if one.offset is not None for run in _runs(one)]
        end = _copy_around(source, path, free, _joined(free + blocks, False))
        arrays = [room_for(one, path) for one in replacements]
        yield [
            pixels.transpose(one.order) for one, pixels in zip(replacements, arrays, strict=True)
        ]
        with path.open("r+b") as target:
            inner = [list(run) for run in free if run[1] <= end]
            room = _Room(target, inner, end, 256**form.offsetsize)
            for one, pixels in zip(replacements, arrays, strict=True):
                if not is_mapped(one.series):
                    store(one.series, pixels, path, target, room)
                for level, smaller in _rebuilt_levels(one, pixels, path.parent):
                    store(level, smaller, path, target, room)
            for offset, changes in edits.items():
                if changes:
                    tags.edit_directory(target, form, offset, changes, room.append)
            if is_cog:
                target.seek(header_size)
                target.write(bytes(len(_COG_MARK)))

    unkept = ["cloud-optimised layout"] * is_cog + ["statistics of the bands"] * any(edits.values())
    return rewrite, unkept


def _mapped(path: Path, series: Series, byte_order: str) -> Array:
    assert series.offset is not None
    dtype = series.first.dtype.newbyteorder(byte_order)
    return mapping.mapped_for_writing(path, series.offset, series.shape, dtype)


def _runs(series: Series) -> list[list[int]]:
    """Where its pixels start and stop in the file."""
    if series.offset is not None:
        return [
            [series.offset, series.offset + math.prod(series.shape) * series.first.dtype.itemsize]
        ]
    pairs = (zip(page.dataoffsets, page.databytecounts, strict=True) for page in series.pages)
    return [[start, start + count] for pair in pairs for start, count in pair if start and count]


def _joined(runs: list[list[int]], is_cog: bool) -> list[list[int]]:
    """A gap of one byte is only there for alignment."""
    joined: list[list[int]] = []
    for start, stop in sorted(runs):
        if joined and start <= joined[-1][1] + (_COG_PADDING if is_cog else 1):
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([start, stop])
    if is_cog and joined:
        joined[-1][1] += _COG_PADDING // 2
    return joined


def _copy_around(source: Path, path: Path, free: list[list[int]], gaps: list[list[int]]) -> int:
    """Where the copy ends. Free room at the end of the file is left off."""
    size = source.stat().st_size
    with source.open("rb") as old, path.open("wb") as new:
        for (_, start), (stop, _) in zip([[0, 0], *gaps], [*gaps, [size, size]], strict=True):
            new.seek(start)
            mapping.copy_bytes(old, new, start, stop)
        end = free[-1][0] if free and free[-1][1] >= size else size
        new.truncate(end)
    return end


def _put_page(coding: Coding, segments: Iterator[bytes], room: _Room, form: Any) -> tags.Changes:
    starts, lengths = zip(*((room.put(data), len(data)) for data in segments), strict=True)
    kind = tags.LONG8 if form.is_bigtiff else tags.LONG
    offsets, counts = _TILE_TAGS if coding.is_tiled else _STRIP_TAGS
    return {**coding.changes, offsets: (kind, starts), counts: (kind, lengths)}


def _rebuilt_levels(one: Replacement, new: Array, folder: Path) -> Sequence[tuple[Series, Array]]:
    """A level of another layout than the image's is no copy of it, and gets its own pixels back."""
    old, rebuilt = one.picture.pixels.transpose(np.argsort(one.order)), []
    for level, before in one.levels:
        pixels = mapping.scratch_array(folder, before.shape, before.dtype)
        pixels[...] = before
        if (pixels.ndim, pixels.dtype.name) == (new.ndim, new.dtype.name):
            rebuild_level(pixels, new, old, one.picture.no_data)
        rebuilt.append((level, pixels))
    return rebuilt
