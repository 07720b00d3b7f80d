"""Reads and writes PNG through imagecodecs, because Pillow cuts 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import imagecodecs

from nlm_gpu._files.picture import (
    Document,
    Picture,
    Reading,
    Rewrite,
    check_size,
    flat_picture,
    rewritten_by,
    without_copies,
)

Chunk: TypeAlias = tuple[bytes, bytes]  # Its name and its body.

_SIGNATURE_LENGTH, _HEADER_END = 8, 33
_LARGEST_UNPACKED = 2**26
_METRES_PER_INCH = 0.0254
_PALETTE = 3  # As a type of colour.
_XMP = b"XML:com.adobe.xmp\0"
_OF_THE_ENCODING = (b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"iDOT", b"IEND")
_IN_A_PICTURE = (b"iCCP", b"eXIf", b"pHYs", b"sRGB")
# A small last letter marks a chunk that stays true whatever happens to the pixels. So do these.
_STILL_TRUE = b"gAMA cHRM sRGB iCCP cICP mDCV cLLI sPLT sCAL pCAL sTER tIME gmAP gdAT".split()


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    *chunks, (_end, trailer) = _split_chunks(data)
    named = dict(chunks)
    if b"acTL" in named:
        raise ValueError("it is animated; save its frames as separate files")
    width, height, depth, kind = struct.unpack(">IIBB", named[b"IHDR"][:10])
    check_size(width * height * 4 * max(depth // 8, 1))
    pixels, profile = imagecodecs.png_decode(data), named.get(b"iCCP")
    across, down, in_metres = struct.unpack(">IIB", named.get(b"pHYs", bytes(9)))
    picture = flat_picture(
        without_copies(pixels) if kind == _PALETTE and not profile else pixels,
        icc_profile=_unpacked(profile.partition(b"\0")[2][1:]) if profile else None,
        exif=named.get(b"eXIf"),
        dpi=(across * _METRES_PER_INCH, down * _METRES_PER_INCH) if in_metres else None,
        xmp=next((_xmp_in(body) for _, body in chunks if body.startswith(_XMP)), None),
    )
    others = [chunk for chunk in chunks if chunk[0] not in _OF_THE_ENCODING]
    true = [*_STILL_TRUE, *([b"bKGD"] if kind != _PALETTE and depth >= 8 else [])]
    kept = [chunk for chunk in others if chunk[0][3:].islower() or chunk[0] in true]
    items = [
        _name_of(*one)
        for one in kept
        if one[0] not in _IN_A_PICTURE and not one[1].startswith(_XMP)
    ]
    if trailer:
        items.append("trailing data")
    unkept = [_name_of(*chunk) for chunk in others if chunk not in kept]
    return Document([picture], rewritten_by(partial(_write, kept, trailer), picture), items, unkept)


def create(picture: Picture) -> Rewrite:
    chunks = []
    if picture.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif))
    if picture.dpi:
        across, down = (round(dots / _METRES_PER_INCH) for dots in picture.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", across, down, True)))
    if picture.xmp:
        chunks.append((b"iTXt", _XMP + bytes(4) + picture.xmp))
    return rewritten_by(partial(_write, chunks, b""), picture)


def _write(chunks: Sequence[Chunk], trailer: bytes, path: Path, picture: Picture) -> None:
    # A search for repeats would take longer than the filter, and finds few in a photograph.
    quickly = {"strategy": zlib.Z_RLE, "filter": imagecodecs.PNG.FILTER.PAETH}
    data = bytes(imagecodecs.png_encode(picture.native_pixels(), **quickly))
    path.write_bytes(
        b"".join([data[:_HEADER_END], *map(_packed, chunks), data[_HEADER_END:], trailer])
    )


def _split_chunks(data: bytes) -> Iterator[Chunk]:
    """The pixels are left out. The last has whatever follows the file as its body."""
    at, view = _SIGNATURE_LENGTH, memoryview(data)
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        start, at = at + 8, at + 12 + length
        if at <= len(data) and zlib.crc32(view[start - 4 : at - 4]) != int.from_bytes(
            view[at - 4 : at]
        ):
            raise ValueError(
                f"the checksum of its chunk {name.decode('latin-1')} fails; copy it again"
            )
        if name == b"IEND":
            yield name, data[at:]
            return
        if name != b"IDAT":
            yield name, data[start : at - 4]
    raise ValueError("it is truncated")


def _name_of(name: bytes, body: bytes) -> str:
    if name in (b"tEXt", b"zTXt", b"iTXt"):
        return "text " + body.partition(b"\0")[0].decode("latin-1")
    return "content credentials (C2PA)" if name == b"caBX" else f"chunk {name.decode('latin-1')}"


def _xmp_in(body: bytes) -> bytes:
    is_packed, text = body[len(_XMP)] == 1, body[len(_XMP) + 2 :].split(b"\0", 2)[-1]
    return _unpacked(text) if is_packed else text


def _unpacked(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_UNPACKED)


def _packed(chunk: Chunk) -> bytes:
    name, body = chunk
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
