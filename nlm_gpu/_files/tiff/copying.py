"""Writes a TIFF as a copy of its source, byte for byte, in which only the pixels are new.

So every tag of every page stays, and so do the blocks that microscopes and cameras keep outside of
tags or point to by their place in the file. New segments fill the room that the old ones leave.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from nlm_gpu._arrays import Array
from nlm_gpu._files import mapping
from nlm_gpu._files.picture import Picture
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
    """A series whose pixels will be replaced."""

    series: Series
    picture: Picture
    order: list[int]  # Of the series' axes in the picture.
    levels: list[tuple[Series, Array]]  # With their pixels.

    def blank(self, folder: Path) -> Array:
        """Room for the pixels, with the axes of the series."""
        pixels = self.picture.pixels.transpose(np.argsort(self.order))
        return mapping.scratch_array(folder, pixels.shape, pixels.dtype)


class _FreeSpace:
    """Hands out the stretches of a file that the old pixels took, and then its end."""

    def __init__(self, file: IO[bytes], free: list[list[int]], end: int, limit: int) -> None:
        self.file, self._free, self._end, self._limit = file, free[::-1], end, limit

    def put(self, data: bytes) -> int:
        while self._free and self._free[-1][1] - self._free[-1][0] < len(data):
            self._free.pop()
        if not self._free:
            return self.append(data)
        self._free[-1][0] += len(data)
        return self.write(self._free[-1][0] - len(data), data)

    def append(self, data: bytes) -> int:
        start = self._end + self._end % 2
        self._end = start + len(data)
        if self._end > self._limit:
            raise ValueError("it outgrows the 4 GB of a plain TIFF; write a .zarr instead")
        return self.write(start, data)

    def write(self, start: int, data: bytes) -> int:
        self.file.seek(start)
        self.file.write(data)
        return start


class TiffCopy:
    """The plan for the copy. It is made while the source is open."""

    def __init__(
        self, file: tifffile.TiffFile, replacements: list[Replacement], is_in_set: bool
    ) -> None:
        self._source, self._form, self._replacements = (
            Path(file.filehandle.path),
            file.tiff,
            replacements,
        )
        every = [one for some in replacements for one in (some.series, *some.series.levels)]
        self._meanings = {one: meaning_of(one.first) for one in every}
        self._codings = {
            one: coding_of(one.first, self._meanings[one].becomes_rgb) for one in every
        }
        self._edits = {one.first.offset: tags.without_statistics(one.first) for one in every}
        moving = [one for one in every if not self._stays(one)]
        file.filehandle.seek(header_size := 2 * file.tiff.offsetsize)
        is_cog = bool(moving) and file.filehandle.read(len(_COG_MARK)) == _COG_MARK
        # LSM does not say how long its compressed segments are.
        runs = [] if file.is_lsm else [run for one in moving for run in _runs(one)]
        self._free = _joined(runs, is_cog)
        self._gaps = _joined(
            self._free + [run for one in every if one.offset for run in _runs(one)], False
        )
        self._patches = {header_size: bytes(len(_COG_MARK))} if is_cog else {}
        self._patches |= {} if is_in_set else tags.without_file_names(file)
        self.unkept = ["cloud-optimised layout"] if is_cog else []
        if any(self._edits.values()):
            self.unkept.append("statistics of the bands")

    @contextmanager
    def rewrite(self, path: Path) -> Iterator[list[Array]]:
        end = _copy_around(self._source, path, self._free, self._gaps)
        arrays = {
            one.series: _mapped(path, one.series)
            if self._is_mapped(one.series)
            else one.blank(path.parent)
            for one in self._replacements
        }
        yield [arrays[one.series].transpose(one.order) for one in self._replacements]
        with path.open("r+b") as target, ThreadPoolExecutor(CODERS) as pool:
            inner = [list(run) for run in self._free if run[1] <= end]
            room = _FreeSpace(target, inner, end, 256**self._form.offsetsize)
            for one in self._replacements:
                pixels = arrays[one.series]
                due = [] if self._is_mapped(one.series) else [(one.series, pixels)]
                for series, values in (*due, *_rebuilt_levels(one, pixels, path.parent)):
                    self._store(series, values, path, room, pool)
            for offset, changes in self._edits.items():
                if changes:
                    tags.edit_directory(target, self._form, offset, changes, room.append)
            for start, data in self._patches.items():
                room.write(start, data)

    def _is_mapped(self, series: Series) -> bool:
        return series.offset is not None and self._meanings[series].stored is None

    def _stays(self, series: Series) -> bool:
        """Some readers find plain pixels by their distance from the tags, so those do not move."""
        coding = self._codings[series]
        is_plain = coding.compression == tifffile.COMPRESSION.NONE and not coding.changes
        return series.offset is not None or (
            is_plain and all(all(page.databytecounts) for page in series.pages)
        )

    def _store(
        self, series: Series, pixels: Array, path: Path, room: _FreeSpace, pool: Executor
    ) -> None:
        to_stored = self._meanings[series].stored or (lambda values: values)
        if series.offset is not None:
            _mapped(path, series)[...] = to_stored(pixels)
            return
        coding, stays = self._codings[series], self._stays(series)
        for page, values in zip(series.pages, pixels.reshape(len(series.pages), -1), strict=True):
            segments = coding.segments(to_stored(values), pool)
            if stays:
                for start, data in zip(page.dataoffsets, segments, strict=False):
                    room.write(start, data)
            else:
                changes = _put_page(coding, segments, room, self._form)
                tags.edit_directory(room.file, self._form, page.offset, changes, room.append)


def _mapped(path: Path, series: Series) -> Array:
    assert series.offset is not None
    dtype = series.first.dtype.newbyteorder(series.first.parent.byteorder)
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


def _put_page(
    coding: Coding, segments: Iterator[bytes], room: _FreeSpace, form: Any
) -> tags.Changes:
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
