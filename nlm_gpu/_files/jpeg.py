"""Reads and writes JPEG through Pillow, and carries its segments and trailing images over.

Phones put gain maps, depth maps and short videos after the end of the picture.
"""

import re
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from PIL import JpegImagePlugin

from nlm_gpu._files import pillow
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, rewritten_by

_APP0, _APP15, _COMMENT, _SCAN, _END = 0xE0, 0xEF, 0xFE, 0xDA, 0xD9
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_QUALITY = {"quality": 95, "subsampling": "4:4:4"}
_LONGEST = {"exif": 65527, "xmp": 65504}  # What fits a segment.
_IN_A_PICTURE = (b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0", b"http://ns.adobe.com/xap/1.0/\0")
_GAIN_MAP = re.compile(rb"GainMap|hdrgm:|iso:ts:21496")
_INDEX, _INDEX_ENTRIES = b"MPF\0", 0xB002


class _Segment(NamedTuple):
    """A segment of metadata, and where it started in its file."""

    marker: int
    body: bytes
    start: int

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, 2 + len(self.body)) + self.body

    @property
    def name(self) -> str:
        if self.marker == _COMMENT:
            return "comment"
        label = re.match(rb"[ -~]{0,40}", self.body)
        text = label[0].decode() if label else ""
        return (
            "IPTC"
            if text.startswith("Photoshop")
            else f"segment APP{self.marker - _APP0} {text}".strip()
        )

    @property
    def is_of_encoding(self) -> bool:
        return self.marker == _APP0 + 14 and self.body.startswith(b"Adobe")

    @property
    def is_signature(self) -> bool:
        """Content credentials vouch for the very bytes of the picture."""
        return self.marker == _APP0 + 11 and self.body.startswith(b"JP") and b"c2pa" in self.body


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    segments, _bare, end = _split(data)
    with JpegImagePlugin.JpegImageFile(path) as image:
        # A block of 64 pixels takes at least a bit. Pillow would fill what is missing with grey.
        if image.width * image.height > 8 * 64 * end:
            raise ValueError(
                f"it is too short for the {image.width}x{image.height} pixels that it claims"
            )
        picture, index = pillow.decoded(image), _index_of(image)
    signed = {one.body[:4] for one in segments if one.is_signature}  # One may span several.
    kept = [one for one in segments if not one.is_of_encoding and one.body[:4] not in signed]
    items = [one.name for one in kept if not one.body.startswith(_IN_A_PICTURE)]
    if data[end:].strip(b"\0"):
        items.append("trailing images or data, such as a gain map")
    write = partial(_write_again, kept, data[end:], end)
    unkept = ["content credentials (C2PA)"] if signed else []
    has_views = any("Thumbnail" not in kind for kind in index[1:])
    left = ["further views or frames"] if has_views and not _GAIN_MAP.search(data) else []
    variants = ["", ".mpo"][: 1 + bool(index)]
    return Document(
        [picture], rewritten_by(write, picture), items, unkept, left=left, variants=variants
    )


def _index_of(image: Any) -> list[str]:
    """Return the kind of each picture, if the file lists several."""
    with suppress(Exception):  # Pillow reads the file all the same.
        return [str(one["Attribute"]["MPType"]) for one in image._getmp()[_INDEX_ENTRIES]]
    return []


def _split(data: bytes) -> tuple[list[_Segment], bytes, int]:
    """The segments of metadata, the picture without them, and where it ends."""
    segments, parts, at = [], [], 2
    while (found := _MARKER.search(data, at)) and (marker := found[0][1]) != _END:
        start = found.start()
        stop = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        if _APP0 <= marker <= _APP15 or marker == _COMMENT:
            segments.append(_Segment(marker, data[start + 4 : stop], start))
            parts.append(data[at:start])
        else:
            parts.append(data[at:stop])
        at = stop
    if not found:
        raise ValueError("it is truncated")
    return segments, b"".join([*parts, data[at : found.end()]]), found.end()


def _write_again(
    segments: list[_Segment], trailer: bytes, old_end: int, path: Path, picture: Picture
) -> None:
    own, bare, _ = _split(pillow.encoded(pillow.as_image(picture), "JPEG", **_QUALITY))
    segments, parts, at = [*segments, *(one for one in own if one.is_of_encoding)], [], 2
    end = at + sum(4 + len(one.body) for one in segments) + len(bare)
    for one in segments:
        if one.marker == _APP0 + 2 and one.body.startswith(_INDEX):
            one = one._replace(body=_moved_index(one.body, end, (end - at) - (old_end - one.start)))
        parts.append(one.packed())
        at += len(parts[-1])
    path.write_bytes(b"".join([b"\xff\xd8", *parts, bare, trailer]))


def _moved_index(body: bytes, first_size: int, shift: int) -> bytes:
    """The index of a file with several pictures has their sizes, and their offsets from itself."""
    index = bytearray(body[len(_INDEX) :])
    order = "<" if index.startswith(b"II") else ">"
    (start,) = struct.unpack_from(f"{order}I", index, 4)
    (count,) = struct.unpack_from(f"{order}H", index, start)
    for place in range(start + 2, start + 2 + 12 * count, 12):
        tag, _, length, first = struct.unpack_from(f"{order}HHII", index, place)
        for at in range(first + 4, first + length, 16) if tag == _INDEX_ENTRIES else ():
            size, offset = struct.unpack_from(f"{order}II", index, at)
            moved = (size, offset + shift) if offset else (first_size, 0)
            struct.pack_into(f"{order}II", index, at, *moved)
    return _INDEX + index


def create(picture: Picture) -> Rewrite:
    return rewritten_by(_write, picture)


def dropped(picture: Picture) -> list[str]:
    return [
        key.upper() for key, most in _LONGEST.items() if len(getattr(picture, key) or "") > most
    ]


def _write(path: Path, picture: Picture) -> None:
    too_long, given = dropped(picture), pillow.options_for(picture).items()
    options = _QUALITY | {key: value for key, value in given if key.upper() not in too_long}
    path.write_bytes(pillow.encoded(pillow.as_image(picture), "JPEG", **options))
