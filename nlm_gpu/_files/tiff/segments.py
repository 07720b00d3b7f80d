"""Encodes a page's pixels into strips or tiles like those that it had, which are its *segments*."""

import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from nlm_gpu._arrays import Array
from nlm_gpu._files.tiff import series
from nlm_gpu._files.tiff.tags import SHORT, Changes

_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "ZSTD", "LZMA", "PACKBITS")
_OF_CODECS = (347, 512, 513, 514, 515, 517, 518, 519, 520, 521, 529, 530, 531, 532, 50674)
_BITS, _COMPRESSION, _PHOTOMETRIC, _FILL_ORDER, _SAMPLES, _PLANAR = 258, 259, 262, 266, 277, 284
_PREDICTOR, _COLOUR_MAP = 317, 320


@dataclass(frozen=True)
class Coding:
    """Says how the new pixels of a page are stored, and what that changes of its tags."""

    shape: tuple[int, ...]  # Of the page: (plane, z, y, x, sample).
    sides: tuple[int, int, int]  # Of a segment.
    is_tiled: bool
    dtype: np.dtype[Any]
    bits: int
    compression: int
    predictor: int
    changes: Changes

    def segments(self, pixels: Array, pool: Executor) -> Iterator[bytes]:
        pixels, axes = pixels.reshape(self.shape), zip(self.shape[1:], self.sides, strict=False)
        parts = ([slice(at, at + side) for at in range(0, length, side)] for length, side in axes)
        boxes = itertools.product(range(len(pixels)), *parts)
        each = int(np.prod(self.sides)) * self.shape[-1] * self.dtype.itemsize
        while some := list(itertools.islice(boxes, series.BUFFER_BYTES // each + 1)):
            yield from pool.map(self._encoded, (pixels[box] for box in some))

    def _encoded(self, values: Array) -> bytes:
        if self.is_tiled:
            gaps = [(0, side - n) for side, n in zip(self.sides, values.shape, strict=False)]
            values = np.pad(values, [*gaps, (0, 0)])
        values = np.ascontiguousarray(values, self.dtype)
        if self.predictor != 1:
            values = TIFF.PREDICTORS[self.predictor](values, axis=-2)
        rows = values.reshape(-1, values.shape[2] * values.shape[3])
        if self.bits != 8 * self.dtype.itemsize:
            rows = np.minimum(rows, 2**self.bits - 1)[..., None] >> np.arange(self.bits)[::-1] & 1
            rows = np.packbits(rows.reshape(len(rows), -1), axis=1)
        if self.compression == COMPRESSION.PACKBITS:  # Its runs end with each row.
            return b"".join(TIFF.COMPRESSORS[self.compression](row.tobytes()) for row in rows)
        return bytes(TIFF.COMPRESSORS[self.compression](rows.tobytes()))


def coding_of(page: Any, becomes_rgb: bool) -> Coding:
    """A codec that would lose detail gives way to zlib."""
    shape, compression, predictor, bits = (
        page.shaped,
        page.compression,
        page.predictor,
        page.bitspersample,
    )
    dtype, changes = page.dtype.newbyteorder(page.parent.byteorder), dict[int, Any]()
    if getattr(compression, "name", None) not in _LOSSLESS:
        compression, predictor = COMPRESSION.ADOBE_DEFLATE, 1
        changes = {_COMPRESSION: (SHORT, [compression]), **dict.fromkeys((_PREDICTOR, *_OF_CODECS))}
    if becomes_rgb:
        changes[_PHOTOMETRIC] = SHORT, [PHOTOMETRIC.RGB]
    if becomes_rgb and page.photometric == PHOTOMETRIC.PALETTE:
        shape, bits = (*shape[:-1], 3), None
        changes |= {_COLOUR_MAP: None, _PLANAR: None, _SAMPLES: (SHORT, [3])}
        changes |= dict.fromkeys((280, 281, 339))  # These have a value for each sample.
    if not isinstance(bits, int) or (dtype.kind != "u" and bits != 8 * dtype.itemsize):
        bits = 8 * dtype.itemsize
        changes[_BITS] = SHORT, [bits] * (shape[0] * shape[-1])
    if dtype.kind == "c":
        changes[339] = SHORT, [6] * (shape[0] * shape[-1])  # Complex integers are read as floats.
    if page.fillorder != 1:
        changes[_FILL_ORDER] = None
    sides = (page.tiledepth, page.tilelength, page.tilewidth)
    sides = sides if page.is_tiled else (1, min(page.rowsperstrip or shape[2], shape[2]), shape[3])
    return Coding(shape, sides, page.is_tiled, dtype, bits, compression, predictor, changes)
