"""Names the tags of a TIFF, and edits those of a page where they lie."""

import re
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import IO, Any, TypeAlias

import tifffile

from nlm_gpu._files.exif import CARRIED_TAGS
from nlm_gpu._files.tiff.series import Series

XMP, GDAL_METADATA, GDAL_NODATA, DESCRIPTION = 700, 42112, 42113, 270
CFA_PATTERN = 33422
# These hold places in their own file: MetaMorph's first tag, and Zeiss's.
POINTING = (33628, 34412)
ASCII, SHORT, LONG, LONG8 = 2, 3, 4, 16
_PACKING = {ASCII: "B", SHORT: "H", LONG: "I", LONG8: "Q"}
# These say how the pixels are stored, and nothing else.
LAYOUT = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324),
    *(325, 330, 338, 339, 347, 529, 530, 531, 532, 32997, 32998, 50674),
}
_IN_A_PICTURE = {282, 283, 296, 34675, XMP, GDAL_NODATA, *CARRIED_TAGS}
_FILE_NAME = re.compile(rb"<((?:\w+:)?UUID)\b(?:[^>]*/>|.*?</\1>)", re.S)
_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_(?!VALID)[^"]*"[^>]*>[^<]*</Item>')

# For the code of a tag: its new type and values, or None to remove it.
Changes: TypeAlias = Mapping[int, tuple[int, Sequence[int]] | None]


def xmp_of(page: Any) -> bytes | None:
    value = page.tags.valueof(XMP)
    return value.encode() if isinstance(value, str) else bytes(value) if value else None


def channel_names(page: Any, series: Any) -> list[str]:
    """Return those of OME's first image, or of GDAL's bands. Some may be empty."""
    file = series and series.parent
    if file and file.is_ome and len(file.series) == 1:
        channels = re.findall(r"<(?:\w+:)?Channel\b[^>]*>", file.ome_metadata or "")
        return ["".join(re.findall(r'\bName="([^"]*)"', one)) for one in channels]
    text = str(page.tags.valueof(GDAL_METADATA, ""))
    bands = dict(re.findall(r'sample="(\d+)" role="description">([^<]*)<', text))
    return [bands.get(str(band), "") for band in range(page.samplesperpixel)]


def names_in(file: tifffile.TiffFile, found: Iterable[Series]) -> list[str]:
    """Of what would be lost with the format, from the first and the last page of each series."""
    pages = [file.pages.first, file.pages[-1].aspage(), *(one.first for one in found)]
    names = [
        "axes and spacing"
        if tag.code == DESCRIPTION and (file.is_imagej or file.is_ome)
        else name_of(tag)
        for page in pages
        for tag in page.tags
        if tag.code not in LAYOUT | _IN_A_PICTURE and not _says_nothing(tag)
    ]
    first = file.pages.first
    if first.resolutionunit == tifffile.RESUNIT.NONE and first.resolution != (1, 1):
        names.append("resolution")
    return names


def name_of(tag: Any) -> str:
    return f"TIFF tag {tag.code}" if tag.name.isdigit() else f"TIFF tag {tag.code} ({tag.name})"


def _says_nothing(tag: Any) -> bool:
    """As what tifffile writes unasked."""
    usual = r'tifffile\.py|\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}'
    return tag.dtype == ASCII and bool(re.fullmatch(usual, str(tag.value)))


def without_statistics(page: Any) -> Changes:
    """GDAL keeps the least, the greatest, the mean and the deviation of each band."""
    text, count = _STATISTICS.subn(b"", str(page.tags.valueof(GDAL_METADATA, "")).encode())
    return {GDAL_METADATA: (ASCII, text + b"\0")} if count else {}


def without_file_names(file: tifffile.TiffFile) -> dict[int, bytes]:
    """What to write where. An OME description that names its own file would lead to the input."""
    tag = file.pages.first.tags.get(DESCRIPTION)
    if not file.is_ome or tag is None:
        return {}
    file.filehandle.seek(tag.valueoffset)
    found = _FILE_NAME.finditer(file.filehandle.read(tag.count))
    return {tag.valueoffset + one.start(): b" " * len(one[0]) for one in found}


def edit_directory(
    file: IO[bytes], form: Any, offset: int, changes: Changes, append: Callable[[bytes], int]
) -> None:
    """At least as many tags must go as come. `form` is tifffile's description of the variant."""
    file.seek(offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    entries = [file.read(form.tagsize) for _ in range(count)]
    following = file.read(form.offsetsize)
    coded = [(struct.unpack_from(form.tagformat1, entry)[0], entry) for entry in entries]
    old = dict(coded)
    coded = [(code, entry) for code, entry in coded if code not in changes]
    for code, change in changes.items():
        if change:
            coded.append((code, _entry(file, form, code, change, old.get(code), append)))
    if len(coded) > count:
        raise ValueError("a page lacks tags that every TIFF must have; write a .npy instead")
    coded.sort(key=lambda pair: pair[0])
    file.seek(offset)
    file.write(struct.pack(form.tagnoformat, len(coded)))
    file.write(b"".join(entry for _, entry in coded) + following)
    file.write(bytes((count - len(coded)) * form.tagsize))


def _entry(
    file: IO[bytes],
    form: Any,
    code: int,
    change: tuple[int, Sequence[int]],
    old: bytes | None,
    append: Callable[[bytes], int],
) -> bytes:
    kind, values = change
    data = struct.pack(f"{form.byteorder}{len(values)}{_PACKING[kind]}", *values)
    if len(data) > form.offsetsize:
        old_kind = struct.unpack_from(form.tagformat1, old)[1] if old else None
        old_count, place = struct.unpack_from(form.tagformat2, old, 4) if old else (0, b"")
        if old_kind == kind and old_count >= len(values):
            file.seek(*struct.unpack(form.offsetformat, place))
            file.write(data)
        else:
            place = struct.pack(form.offsetformat, append(data))
        data = place
    return struct.pack(form.tagformat1, code, kind) + struct.pack(
        form.tagformat2, len(values), data
    )
