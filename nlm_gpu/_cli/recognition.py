"""Decides which files of a folder are denoised, and which of them belong together."""

from contextlib import suppress
from pathlib import Path

from nlm_gpu._files import format_of
from nlm_gpu._files.formats import DICOM, GIF, SHARED_SUFFIXES, Format, format_named
from nlm_gpu._files.picture import FileError
from nlm_gpu._files.remarks import listening
from nlm_gpu._files.unread import unread_format
from nlm_gpu._files.video import is_video

_ALWAYS_TRIED = ("NIfTI", "Zarr")  # Without their extras, these fail a batch.


def why_left_out(path: Path) -> str | None:
    """The kind of a file that is not denoised. Its name decides, unless that is unclear."""
    kind, name = format_named(path.name), path.name.lower()
    if is_video(path):
        return None
    if kind is None and (unread := unread_format(path)):
        return unread.name
    if kind is None or name.endswith(SHARED_SUFFIXES):
        found = _format_by_contents(path)
        kind = found if found in (kind, DICOM) else None
    if kind is None:
        return f"{path.suffix.lower()} files" if path.suffix else "files without a suffix"
    if kind.absence and kind.name not in _ALWAYS_TRIED:
        return f"{kind.name} without the extra {kind.library and kind.library[1]}"
    with suppress(Exception):  # A damaged one is reported when it is read.
        if kind is GIF and GIF.module.is_animated(path):
            return "animated GIF"
    return None


def dicom_series(paths: list[Path]) -> tuple[list[list[Path]], int]:
    """The files in groups of one, but for each DICOM series; and how many have no image."""
    unsure = (path for path in paths if format_named(path.name) in (DICOM, None))
    dicom = [path for path in unsure if _format_by_contents(path) is DICOM and not DICOM.absence]
    if not dicom:
        return [[path] for path in paths], 0
    with listening(is_strict=False):
        groups, imageless = DICOM.module.in_series(dicom)
    return sorted([*groups, *([path] for path in set(paths) - set(dicom))]), len(imageless)


def _format_by_contents(path: Path) -> Format | None:
    with suppress(FileError):
        return format_of(path) if path.is_file() else None
    return None
