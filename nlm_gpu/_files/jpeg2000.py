"""Reads JPEG 2000 through imagecodecs, and writes it without loss among the boxes that it had."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from nlm_gpu._files.atomic import final_suffix
from nlm_gpu._files.boxes import FileBox, body_at, boxes_in
from nlm_gpu._files.picture import (
    Document,
    Picture,
    Reading,
    Rewrite,
    check_size,
    flat_picture,
    rewritten_by,
)

_START, _COMMENT, _FIRST_TILE, _END = b"\xff\x4f", b"\xff\x64", b"\xff\x90", b"\xff\xd9"
_SIZES, _COMPONENTS = 8, 42  # Where these are in a codestream.
_OF_THE_ENCODING = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"ihdr", b"bpcc", b"cdef", b"rreq")
_PLAIN_SPACES = (b"\1\0\0\0\0\0\x10", b"\1\0\0\0\0\0\x11")  # sRGB and grey.
_YCC = b"\0\0\0\x12"
_BEST_COMPRESSION = 2**20


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    boxes = [] if data.startswith(_START) else list(boxes_in(data))
    stream, header = (
        body_at(data, b"jp2c") if boxes else data,
        body_at(data, b"jp2h") if boxes else b"",
    )
    if not stream.rstrip(b"\0").endswith(_END):
        raise ValueError("it is truncated")
    right, bottom, left, top = struct.unpack_from(">4I", stream, _SIZES)
    count = int.from_bytes(stream[_COMPONENTS - 2 : _COMPONENTS])
    components = {stream[at : at + 3] for at in range(_COMPONENTS, _COMPONENTS + 3 * count, 3)}
    check_size(4 * (right - left) * (bottom - top) * count)
    if (right - left) * (bottom - top) > _BEST_COMPRESSION * len(data):
        raise ValueError(f"it is too short for the {right}x{bottom} pixels that it claims")
    pixels, colour = imagecodecs.jpeg2k_decode(data, planar=False), body_at(header, b"colr")
    picture = flat_picture(pixels, icc_profile=colour[3:] if colour[:1] in (b"\2", b"\3") else None)
    if picture.samples > 4 or (picture.alphas and not body_at(header, b"cdef")):
        picture = Picture(pixels, "YXS", "grey", icc_profile=picture.icc_profile)  # Bands.

    # The header stays true unless the decoder has converted the colours.
    is_plain = len(components) == 1 and stream[_COMPONENTS + 1 : _COMPONENTS + 3] == b"\1\1"
    is_plain &= not body_at(header, b"pclr") and colour[3:] != _YCC
    comments = _comments(stream)
    inner = [box for box in boxes_in(header) if box.name not in _OF_THE_ENCODING]
    inner = [
        box
        for box in inner
        if box.name != b"colr" or (colour[:1] == b"\1" and colour not in _PLAIN_SPACES)
    ]
    items = [_name_of(box) for box in boxes if box.name not in _OF_THE_ENCODING]
    if any(b"Created by" not in one for one in comments):
        items.append("comment")
    bits = (stream[_COMPONENTS] & 0x7F) + 1 if is_plain else None
    if (
        pixels.dtype.kind == "u"
        and (depth := (stream[_COMPONENTS] & 0x7F) + 1) < 8 * pixels.itemsize
    ):
        picture = replace(picture, white=None if body_at(header, b"pclr") else 2**depth - 1)
    rewrite = rewritten_by(partial(_write, boxes, comments, bits), picture)
    names = list(map(_name_of, inner))
    kept, unkept = (items + names, []) if is_plain else (items, names)
    return Document([picture], rewrite, kept, unkept)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(partial(_write, (), (), None), picture)


def _name_of(box: FileBox) -> str:
    return f"box {box.name.decode('latin-1').strip()}"


def _comments(stream: bytes) -> list[bytes]:
    comments, at = [], 2
    while at < len(stream) and not stream.startswith(_FIRST_TILE, at):
        start, at = at, at + 2 + int.from_bytes(stream[at + 2 : at + 4])
        comments += [stream[start:at]] * stream.startswith(_COMMENT, start)
    return comments


def _write(
    boxes: Sequence[FileBox],
    comments: Sequence[bytes],
    bits: int | None,
    path: Path,
    picture: Picture,
) -> None:
    """`bits` is None if the header must be made anew."""
    pixels = picture.native_pixels()
    if bits:
        lowest = -(2 ** (bits - 1)) if pixels.dtype.kind == "i" else 0
        pixels = np.clip(pixels, lowest, lowest + 2**bits - 1)
    space = "SRGB" if picture.colours == "rgb" else "GRAY" if picture.samples < 3 else "UNSPECIFIED"
    options: dict[str, Any] = {"colorspace": space, "bitspersample": bits, "planar": False}
    data = bytes(
        imagecodecs.jpeg2k_encode(pixels, 0, codecformat="JP2", reversible=True, **options)
    )
    new = {box.name: box for box in boxes_in(data)}
    stream = new[b"jp2c"].body
    for own in _comments(stream) if comments else ():
        stream = stream.replace(own, b"", 1)
    after_sizes = 4 + int.from_bytes(stream[4:6])
    stream = b"".join([stream[:after_sizes], *comments, stream[after_sizes:]])
    if final_suffix(path) in (".j2k", ".j2c"):
        path.write_bytes(stream)
        return
    replaced = {b"jp2c": FileBox(b"jp2c", stream)} | ({} if bits else {b"jp2h": new[b"jp2h"]})
    path.write_bytes(
        b"".join(replaced.get(box.name, box).packed() for box in boxes or new.values())
    )
