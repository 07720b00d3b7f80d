"""Walks the boxes of JPEG 2000, AVIF and HEIC files, for what their libraries do not show."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_OF_THE_ENCODING = b"ispe pixi av1C hvcC colr irot imir auxC a1op a1lx lsel".split()
_ITEMS = {b"tmap": "HDR gain map", b"uri ": "the camera's own metadata", b"iovl": "overlay"}
_PROPERTIES = {b"clli": "HDR light levels", b"mdcv": "HDR mastering display", b"clap": "crop"}


class FileBox(NamedTuple):
    """A box is a length, a name of four letters, and a body that may hold further boxes."""

    name: bytes
    body: bytes

    def packed(self) -> bytes:
        return struct.pack(">I4s", 8 + len(self.body), self.name) + self.body


def boxes_in(data: bytes) -> Iterator[FileBox]:
    at = 0
    while at + 8 <= len(data):
        (length, name), start = struct.unpack_from(">I4s", data, at), at + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + length if length else len(data)
        if not start <= end <= len(data):
            raise ValueError("it is truncated")
        yield FileBox(name, data[start:end])
        at = end


def body_at(data: bytes, *names: bytes) -> bytes:
    """Of a box within boxes, or nothing."""
    for name in names:
        data = next((box.body for box in boxes_in(data) if box.name == name), b"")
        data = data[4:] if name == b"meta" else data  # It starts with a version.
    return data


def properties_in(data: bytes) -> list[FileBox]:
    return list(boxes_in(body_at(data, b"meta", b"iprp", b"ipco")))


def extras_in(data: bytes) -> dict[bytes, str]:
    """By the letters that the file has for it, the name of all but pictures, EXIF and XMP."""
    others = (
        box.name for box in boxes_in(data) if box.name not in (b"ftyp", b"meta", b"mdat", b"free")
    )
    found = {name: f"box {name.decode('latin-1')}" for name in others}
    listing = body_at(data, b"meta", b"iinf")
    for entry in boxes_in(listing[6 if listing.startswith(b"\0") else 8 :]):
        found |= {kind: name for kind, name in _ITEMS.items() if kind in entry.body[:14]}
    if b"thmb" in body_at(data, b"meta", b"iref"):
        found[b"thmb"] = "thumbnail"
    for name, body in properties_in(data):
        if name == b"auxC" and not any(alpha in body for alpha in (b"alpha", b"auxid:1\0")):
            kind = body[4:].partition(b"\0")[0].decode("latin-1").rpartition(":")[2]
            found[body] = "HDR gain map" if "gainmap" in kind else f"auxiliary image {kind}"
        elif name not in _OF_THE_ENCODING:
            found[name] = _PROPERTIES.get(name, f"property {name.decode('latin-1')}")
    return found
