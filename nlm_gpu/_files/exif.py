"""Moves EXIF between its two forms: a block of bytes in most formats, and tags in a TIFF."""

import struct
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, TiffImagePlugin

from nlm_gpu._files.picture import Picture

PREFIX = b"Exif\0\0"

_TEXT_TAGS = [ExifTags.Base[name] for name in ("Make", "Model", "DateTime", "Artist", "Copyright")]
_ORIENTATION = ExifTags.Base.Orientation
_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
CARRIED_TAGS = (_ORIENTATION, *_TEXT_TAGS, *_DIRECTORIES)
_OF_THE_ENCODING = (282, 283, 296, 531)  # The resolution goes its own way.


def _parse(data: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    exif.load(data or b"")
    return exif


def _directory(exif: Image.Exif, code: int) -> dict[int, Any]:
    """Without the one pointer that it may hold, which would be stale."""
    return {tag: value for tag, value in exif.get_ifd(code).items() if tag != ExifTags.IFD.Interop}


def orientation_in(data: bytes) -> Any:
    return _parse(data).get(_ORIENTATION, 1)


def exif_from_tiff(path: Path, page: Any) -> bytes | None:
    exif = Image.Exif()
    exif.update(
        {tag: page.tags[tag].value for tag in (_ORIENTATION, *_TEXT_TAGS) if tag in page.tags}
    )
    if codes := [code for code in _DIRECTORIES if code in page.tags]:
        with path.open("rb") as file:
            source = Image.Exif()
            source.bigtiff = page.parent.is_bigtiff
            source.endian = page.parent.byteorder
            source.load_from_fp(file, page.offset)
            exif.update({code: _directory(source, code) for code in codes})
    return exif.tobytes().removeprefix(PREFIX) if exif else None


def beyond_tiff(picture: Picture) -> list[str]:
    """The names of what is in its EXIF, and will not be in a TIFF."""
    exif = _parse(picture.exif)
    codes = [code for code in exif if code not in (*CARRIED_TAGS, *_OF_THE_ENCODING)]
    names = [f"EXIF {ExifTags.TAGS.get(code, code)}" for code in codes]
    return names + (["EXIF thumbnail"] if picture.exif and exif.get_ifd(ExifTags.IFD.IFD1) else [])


def set_upright(data: bytes) -> bytes:
    """With the orientation changed where it lies, so that a maker's offsets stay true."""
    order = "<" if data.startswith(b"II") else ">"
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    (count,) = struct.unpack_from(f"{order}H", data, start)
    for at in range(start + 2, start + 2 + 12 * count, 12):
        if struct.unpack_from(f"{order}H", data, at) == (_ORIENTATION,):
            return data[: at + 8] + struct.pack(f"{order}H", 1) + data[at + 10 :]
    return data


def tiff_tags(data: bytes | None) -> list[tuple[Any, ...]]:
    """For tifffile, which writes no directory: a place is kept for each, under the code before."""
    exif = _parse(data)
    tags: list[tuple[Any, ...]] = [
        (tag, "s", 0, exif[tag].encode(), True)
        for tag in _TEXT_TAGS
        if isinstance(exif.get(tag), str)
    ]
    if isinstance(exif.get(_ORIENTATION), int):
        tags.append((_ORIENTATION, "H", 1, exif[_ORIENTATION], True))
    return tags + [(code - 1, "I", 1, 0, True) for code in _DIRECTORIES if code in exif]


def append_directories(path: Path, data: bytes | None) -> None:
    """Fill the places that `tiff_tags` kept in a little-endian TIFF."""
    import tifffile

    exif = _parse(data)
    for code in (code for code in _DIRECTORIES if code in exif):
        with tifffile.TiffFile(path) as written:
            place, is_big = written.pages.first.tags[code - 1].offset, written.is_bigtiff
        header = b"II+\0\x08\0\0\0" + bytes(8) if is_big else b"II*\0" + bytes(4)
        directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=code)
        directory.update(_directory(exif, code))
        with path.open("r+b") as file:
            start = file.seek(0, 2)
            start += file.write(bytes(start % 2))
            file.write(directory.tobytes(start))
            file.seek(place)
            long_type = (16, "<HHQQ") if is_big else (4, "<HHII")
            file.write(struct.pack(long_type[1], code, long_type[0], 1, start))
