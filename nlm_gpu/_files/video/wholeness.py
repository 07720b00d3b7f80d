"""Finds out from a container's own framing whether a video file is whole.

FFmpeg plays what there is of a file that was cut off, and ignores Matroska's checksums.
"""

import mmap
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

_TRANSPORT_PACKETS = ((188, 0), (192, 4), (204, 0))  # The size, and where the sync byte is.
_NUT_INDEX = bytes.fromhex("4e58dd672f23e64e")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_MXF_KEY, _MXF_PARTITION = bytes.fromhex("060e2b34"), bytes.fromhex("060e2b34020501010d0102010102")
_SEGMENT, _CLUSTER, _CHECKSUM = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75", b"\xbf\x84"
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_HEAD, _LONGEST_OGG_PAGE = 2**16, 65307


def check_whole(path: Path, container: str) -> None:
    """`container` is FFmpeg's name for it."""
    if is_whole := _CHECKS.get(container.partition(",")[0]):
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            try:
                whole = is_whole(data)
            except (IndexError, struct.error):
                whole = False
        if not whole:
            raise ValueError("it is truncated; copy it again")


def has_true_checksums(packet: bytes) -> bool:
    """For FFV1, whose decoder fills a slice that fails from the frame before. It may have none."""
    return zlib.crc32(packet.translate(_BITS_REVERSED), 2**32 - 1) == 2**32 - 1


def _avi(data: Any) -> bool:
    """A file that was written to a pipe has no size."""
    at = 0
    while data[at : at + 4] == b"RIFF" and (size := _little(data, at + 4, 4)) not in (0, 2**32 - 1):
        at += 8 + size + size % 2
    return at <= len(data) + 1


def _quicktime(data: Any) -> bool:
    """Cameras may put anything after the last box."""
    at = 0
    while at + 8 <= len(data) and data[at + 4 : at + 8].isalnum():
        (size,) = struct.unpack_from(">I", data, at)
        size = struct.unpack_from(">Q", data, at + 8)[0] if size == 1 else size
        if size < 8:
            return True
        at += size
    return at <= len(data)


def _matroska(data: Any) -> bool:
    """The walk enters the segment, and any cluster whose size was not known when it was written."""
    at, end = 0, len(data)
    while at < end and data[at]:
        name = data[at : (at := at + 9 - data[at].bit_length())]
        length = 9 - data[at].bit_length()
        size, at = int.from_bytes(data[at : at + length]) % 2 ** (7 * length), at + length
        is_open = size == 2 ** (7 * length) - 1
        if not is_open and at + size > len(data):
            return False
        if name == _SEGMENT or is_open:
            end = end if is_open else at + size
            continue
        has_sum = name == _CLUSTER and data[at : at + 2] == _CHECKSUM
        if has_sum and zlib.crc32(data[at + 6 : at + size]) != _little(data, at + 2, 4):
            raise ValueError(f"a checksum fails at byte {at}; copy it again")
        at += size
    return True


def _transport_stream(data: Any) -> bool:
    return any(
        data[sync - size] == data[sync - 2 * size] == 0x47 for size, sync in _TRANSPORT_PACKETS
    )


def _program_stream(data: Any) -> bool:
    at = 0
    while at < len(data) and (at := data.find(b"\0\0\1", at)) >= 0:
        code = data[at + 3]
        if code > 0xBA:
            at += 6 + struct.unpack_from(">H", data, at + 4)[0]
        else:
            at += 12 if code == 0xBA else 4
    return at <= len(data)


def _nut(data: Any) -> bool:
    start = len(data) - int.from_bytes(data[-12:-4])
    return start >= 0 and bool(data[start : start + 8] == _NUT_INDEX)


def _asf(data: Any) -> bool:
    at = data.find(_ASF_PROPERTIES, 0, _HEAD)
    return at < 0 or bool(data[at + 88] & 1) or _little(data, at + 40, 8) <= len(data)  # 1 is live.


def _flv(data: Any) -> bool:
    """Each tag is followed by its size."""
    size = int.from_bytes(data[-4:])
    start = len(data) - 4 - size
    return start > 0 and int.from_bytes(data[start + 1 : start + 4]) == size - 11


def _mxf(data: Any) -> bool:
    """The header says where the footer is."""
    at, _ = _mxf_value(data, data.find(_MXF_PARTITION, 0, _HEAD))
    at = int.from_bytes(data[at + 24 : at + 32])
    while at < len(data) and data[at : at + 4] == _MXF_KEY:
        at = sum(_mxf_value(data, at))
        if at == len(data):
            return True
    return at + 16 <= len(data)


def _mxf_value(data: Any, key: int) -> tuple[int, int]:
    """Where it starts, and its size."""
    first, at = data[key + 16], key + 17
    extra = first - 128 if first > 127 else 0
    return at + extra, int.from_bytes(data[at : at + extra]) if extra else first


def _ogg(data: Any) -> bool:
    """The last page says that it is."""
    at = data.rfind(b"OggS\0", max(len(data) - _LONGEST_OGG_PAGE, 0))
    lengths = data[at + 27 : at + 27 + data[at + 26]]
    return at >= 0 and bool(data[at + 5] & 4) and at + 27 + len(lengths) + sum(lengths) <= len(data)


def _little(data: Any, at: int, length: int) -> int:
    return int.from_bytes(data[at : at + length], "little")


_CHECKS: dict[str, Callable[[Any], bool]] = {
    "avi": _avi,
    "mov": _quicktime,
    "matroska": _matroska,
    "mpegts": _transport_stream,
    "mpeg": _program_stream,
    "nut": _nut,
    "asf": _asf,
    "flv": _flv,
    "mxf": _mxf,
    "ogg": _ogg,
}
