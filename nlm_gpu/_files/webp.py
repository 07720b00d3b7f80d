"""Reads WebP through Pillow, and writes it without loss and with all its other chunks."""

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from PIL import WebPImagePlugin

from nlm_gpu._files import pillow
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, check_length, rewritten_by

_HEADER = 12
_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ", b"ANIM", b"ANMF")
_HAS_ALPHA = 0x10


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    check_length(path, 8 + int.from_bytes(data[4:8], "little"))
    with WebPImagePlugin.WebPImageFile(path) as image:
        picture = pillow.decoded(image)
    others = [chunk for chunk in _chunks(data) if chunk[:4] not in _KNOWN]
    kept = [chunk for chunk in others if chunk[:4] != b"C2PA"]
    items = [f"chunk {chunk[:4].decode('latin-1').strip()}" for chunk in kept]
    unkept = ["content credentials (C2PA)"] if len(kept) < len(others) else []
    return Document([picture], rewritten_by(partial(_write, others=kept), picture), items, unkept)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(_write, picture)


def _chunks(data: bytes) -> Iterator[bytes]:
    at, end = _HEADER, 8 + int.from_bytes(data[4:8], "little")
    while at + 8 <= end:
        (length,) = struct.unpack_from("<I", data, at + 4)
        yield data[at : (at := at + 8 + length + length % 2)]


def _write(path: Path, picture: Picture, others: Sequence[bytes] = ()) -> None:
    options = {"lossless": True, "exact": True, "method": 2, **pillow.options_for(picture)}
    chunks = pillow.encoded(pillow.as_image(picture), "WebP", **options)[_HEADER:]
    if others and not chunks.startswith(b"VP8X"):  # Only the extended form may have more chunks.
        sides = b"".join((n - 1).to_bytes(3, "little") for n in picture.pixels.shape[1::-1])
        chunks = struct.pack("<4sII", b"VP8X", 10, _HAS_ALPHA * picture.alphas) + sides + chunks
    body = b"".join([b"WEBP", chunks, *others])
    path.write_bytes(struct.pack("<4sI", b"RIFF", len(body)) + body)
