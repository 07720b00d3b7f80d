"""Decides which files of a folder are denoised, and which of them belong together."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from nlm_gpu._files import format_of
from nlm_gpu._files.formats import DICOM, GIF, SHARED_SUFFIXES, Format, format_named
from nlm_gpu._files.names import LABELS, has_word, natural_order, without_numbers
from nlm_gpu._files.picture import FileError
from nlm_gpu._files.remarks import listening
from nlm_gpu._files.unread import unread_format
from nlm_gpu._files.video import is_video

_ALWAYS_TRIED = ("NIfTI", "Zarr")  # Without their extras, these fail a batch.
_MOST_NAMED = 5


def why_left_out(path: Path) -> str | None:
    """The kind of a file that is not denoised. Its name decides, unless that is unclear."""
    kind, name = format_named(path.name), path.name.lower()
    if is_video(path):
        return None
    if kind is None or name.endswith(SHARED_SUFFIXES):
        found = _format_by_contents(path)
        kind = (
            found
            if found is DICOM or (kind and found and found.module_name == kind.module_name)
            else None
        )
    if kind is None and (unread := unread_format(path)):
        return unread.name
    if kind is None:
        return f"{path.suffix.lower()} files" if path.suffix else "files without a suffix"
    if kind.absence and kind.name not in _ALWAYS_TRIED:
        return f"{kind.name} without the extra {kind.library and kind.library[1]}"
    if kind.name == "NIfTI" and has_word(path.name, LABELS):
        return "NIfTI named as a mask or labels"
    with suppress(Exception):  # A damaged one is reported when it is read.
        if kind is GIF and GIF.module.is_animated(path):
            return "animated GIF"
    return None


def in_groups(paths: list[Path], joins_numbered: bool) -> tuple[list[list[Path]], list[Path]]:
    """Return the files in groups of one, but for each series; and the DICOM without an image."""
    unsure = (path for path in paths if format_named(path.name) in (DICOM, None))
    dicom = [path for path in unsure if _format_by_contents(path) is DICOM and not DICOM.absence]
    groups, imageless = list[list[Path]](), list[Path]()
    if dicom:
        with listening(is_strict=False):
            groups, imageless = DICOM.module.in_series(dicom)
    others = defaultdict[Path, list[Path]](list)
    for path in sorted(set(paths) - set(dicom), key=natural_order):
        is_frame = joins_numbered and not is_video(path) and format_named(path.name) is not DICOM
        others[without_numbers(path) if is_frame else path].append(path)
    for sequence in others.values():
        _numbers(sequence)
    return sorted([*groups, *others.values()]), imageless


def gaps_in(groups: Sequence[list[Path]], left_out: Sequence[Path]) -> Iterator[str]:
    """Yield a warning for each series that seems to lack a file."""
    by_name = defaultdict[Path, list[Path]](list)
    for path in left_out:
        by_name[without_numbers(path)].append(path)
    for group in (one for one in groups if len(one) > 1):
        alike = [
            path for name in set(map(without_numbers, group)) for path in by_name.pop(name, ())
        ]
        empty = (one for one in left_out if one.parent == group[0].parent and _is_empty(one))
        if names := sorted({path.name for path in (*alike, *empty)}):
            yield f"{_listed(names)} beside {group[0]} is empty or no image, and is left out"
        elif format_named(group[0].name) not in (DICOM, None) and (gaps := _gaps(_numbers(group))):
            yield f"the sequence from {group[0]} jumps after number {_listed(gaps)}"


def _numbers(sequence: list[Path]) -> list[int]:
    """Return the one number that changes from name to name."""
    columns = zip(*(natural_order(Path(path.name))[1::2] for path in sequence), strict=True)
    changing = [list(map(int, column)) for column in columns if len(set(column)) > 1]
    if len(changing) > 1:
        raise FileError(
            f"several numbers change from {sequence[0]} to {sequence[-1].name}, so their order is "
            "unclear; choose one sequence with a pattern such as 'z*_c1.tif'"
        )
    return changing[0] if changing else []


def _gaps(numbers: list[int]) -> list[str]:
    pairs = list(itertools.pairwise(numbers))
    step = min((after - before for before, after in pairs), default=1)
    return [str(before) for before, after in pairs if after - before > step]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (" and more" if len(names) > _MOST_NAMED else "")


def _is_empty(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def _format_by_contents(path: Path) -> Format | None:
    with suppress(FileError):
        return format_of(path) if path.is_file() else None
    return None
