"""Walks the boxes that JPEG 2000, AVIF and HEIC files are made of."""

import struct
from collections.abc import Iterator
from typing import NamedTuple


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
