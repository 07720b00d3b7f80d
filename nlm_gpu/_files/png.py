"""Reads and writes PNG through imagecodecs, because Pillow cuts 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs

from nlm_gpu._files.picture import (
    Format,
    Picture,
    Private,
    Reading,
    check_size,
    encoded_by,
    flat_picture,
)

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_LARGEST_PROFILE = 2**26
_METRES_PER_INCH = 0.0254
# Chunks that stay true whatever happens to the pixels.
_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs", b"tEXt", b"zTXt", b"iTXt")


def _read(path: Path, _: Reading) -> Picture:
    data = path.read_bytes()
    chunks = list(_split_chunks(data))
    named = dict(chunks)
    if b"acTL" in named:
        raise ValueError("it is animated; save its frames as separate files")
    width, height, depth = struct.unpack(">IIB", named[b"IHDR"][:9])
    check_size(width * height * 4 * max(depth // 8, 1))
    copied = [(name, body) for name, body in chunks if name in _COPIED]
    missed = any(name not in (b"pHYs", b"sRGB") for name, _ in copied)
    profile = named.get(b"iCCP")
    across, down, in_metres = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    return flat_picture(
        imagecodecs.png_decode(data),
        icc_profile=_unpack_profile(profile) if profile else None,
        exif=named.get(b"eXIf"),
        dpi=(across * _METRES_PER_INCH, down * _METRES_PER_INCH) if in_metres else None,
        private=Private("PNG", "text, gamma or colour chunks" if missed else None, copied),
    )


def _write(path: Path, picture: Picture) -> None:
    chunks = list(picture.private_to("PNG") or [])
    if picture.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif))
    if picture.dpi and b"pHYs" not in dict(chunks):
        across, down = (round(dots / _METRES_PER_INCH) for dots in picture.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", across, down, True)))
    # A search for repeats would take longer than the filter, and finds few in a photograph.
    quickly = {"strategy": zlib.Z_RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
    data = bytes(imagecodecs.png_encode(picture.native_pixels(), **quickly))
    path.write_bytes(b"".join([data[:_HEADER_END], *map(_pack_chunk, chunks), data[_HEADER_END:]]))


def _split_chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(_SIGNATURE)
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, data[at + 8 : at + 8 + length]
        at += length + 12
    raise ValueError("it is truncated")


def _unpack_profile(chunk: bytes) -> bytes:
    return zlib.decompressobj().decompress(chunk.partition(b"\0")[2][1:], _LARGEST_PROFILE)


def _pack_chunk(chunk: tuple[bytes, bytes]) -> bytes:
    name, body = chunk
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


PNG = Format(
    "PNG",
    (".png",),
    _SIGNATURE,
    _read,
    encoded_by(_write),
    dtypes=("uint8", "uint16"),
    pixel_kinds=("grey", "grey+alpha", "rgb", "rgb+alpha"),
)
