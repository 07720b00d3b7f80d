"""Finds the files of a batch, and the name of each one's output."""

import glob
import os
import tempfile
import unicodedata
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nlm_gpu._cli.recognition import dicom_series, why_left_out
from nlm_gpu._cli.work import Assignment
from nlm_gpu._files import is_zarr
from nlm_gpu._files.formats import DICOM, PICTURE_SUFFIXES, format_named
from nlm_gpu._files.picture import FileError, write_errors
from nlm_gpu._files.video import CONTAINERS, VIDEO_SUFFIXES, is_video

_SUFFIXES = (*PICTURE_SUFFIXES, *VIDEO_SUFFIXES)


class Listing(NamedTuple):
    """A listing is all the files that a batch will work on."""

    assignments: list[Assignment]
    left_out: Counter[str]  # How many other files there are of each kind.


def is_batch(options: Namespace) -> bool:
    first, *others = options.input
    if others or _is_folder(first) or _is_pattern(first):
        return True
    return _is_folder(options.output) and not _suffix(options.output)


def list_batch(options: Namespace) -> Listing:
    """Creates the output folder, once the batch is known to be sound."""
    folder = options.output
    if folder.exists() and not _is_folder(folder):
        raise FileError(f"{folder} is not a folder; several inputs need one for their outputs")
    roots = [_root(path) for path in options.input]
    if folder.resolve() in map(Path.resolve, roots):
        raise FileError(
            f"{folder} holds the inputs themselves; choose another folder for the outputs"
        )
    root = Path(os.path.commonpath([os.path.abspath(one) for one in roots]))
    # Outputs may lie within the inputs' tree, and are then no inputs of the next run.
    skipped = None if root.resolve().is_relative_to(folder.resolve()) else folder.resolve()
    found = {os.path.abspath(f): f for path in options.input for f in _files(path, skipped)}
    named = set(options.input)
    reasons = {path: None if path in named else why_left_out(path) for path in found.values()}
    groups, imageless = dicom_series(sorted(path for path in reasons if reasons[path] is None))
    left_out = Counter(filter(None, reasons.values())) + Counter(
        {"DICOM without an image": imageless}
    )
    if not groups:
        inputs = ", ".join(map(str, options.input))
        remedy = f"there are only {describe_kinds(left_out)}" if left_out else "check the path"
        raise FileError(f"no images or videos in {inputs}; {remedy}")

    def output_of(path: Path) -> Path:
        return _renamed(folder / os.path.relpath(path, root), options.format)

    sources = [path for group in groups for path in group]
    _check_distinct(sources, list(map(output_of, sources)))
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    assignments = [
        Assignment(first, output_of(first), options, tuple(others), is_in_batch=True)
        for first, *others in groups
    ]
    return Listing(assignments, left_out)


def describe_kinds(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in counts.most_common())


def series_for_one_file(options: Namespace) -> list[Path] | None:
    """The files of a folder with one DICOM series, if the output is named as one image."""
    folder, *others = options.input
    kind = format_named(options.output.name)
    if others or kind in (None, DICOM) or _is_folder(options.output) or not _is_folder(folder):
        return None
    groups, _ = dicom_series(
        sorted(path for path in _files(folder, None) if not why_left_out(path))
    )
    return groups[0] if len(groups) == 1 and len(groups[0]) > 1 else None


def written_suffix(text: str) -> str:
    suffix = f".{text.lower().lstrip('.')}"
    if suffix not in (*PICTURE_SUFFIXES, *CONTAINERS):
        raise ValueError(text)
    return suffix


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _is_pattern(path: Path) -> bool:
    return not path.exists() and any(sign in str(path) for sign in "*?[")


def _root(path: Path) -> Path:
    """The folder that the outputs' folder stands for."""
    if _is_folder(path):
        return path
    return next(parent for parent in path.parents if not _is_pattern(parent))


def _files(path: Path, skipped: Path | None) -> Iterator[Path]:
    if _is_pattern(path):
        root = _root(path)
        matches = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)
        for match in (root / name for name in matches):
            inside = (parent for parent in match.parents if parent.is_relative_to(root))
            if not any(is_zarr(one) or one.resolve() == skipped for one in inside):
                yield from _files(match, skipped)
    elif not _is_folder(path):
        yield path
    elif path.resolve() != skipped:
        try:
            children = [child for child in path.iterdir() if not child.name.startswith(".")]
        except OSError as error:
            raise FileError(
                f"cannot list {path}: {error.strerror}; check its permissions"
            ) from error
        for child in children:
            above = map(Path.resolve, child.parents)
            if not (child.is_symlink() and child.resolve() in above):  # That would never end.
                yield from [child] if _is_pattern(child) else _files(child, skipped)


def _suffix(path: Path) -> str:
    return next((suffix for suffix in _SUFFIXES if path.name.lower().endswith(suffix)), "")


def _renamed(path: Path, suffix: str | None) -> Path:
    """An image format leaves videos alone, and a video format images."""
    if is_video(path) and path.suffix.lower() not in CONTAINERS and suffix not in CONTAINERS:
        suffix = ".mkv"  # Its own container can only be read.
    if suffix is None or (suffix in CONTAINERS) != is_video(path):
        return path
    return path.with_name(path.name[: len(path.name) - len(_suffix(path))] + suffix)


def _check_distinct(sources: list[Path], outputs: list[Path]) -> None:
    inputs = set(map(Path.resolve, sources))
    taken: dict[str, tuple[Path, Path]] = {}
    for source, output in zip(sources, outputs, strict=True):
        if (place := output.resolve()) in inputs:
            raise FileError(
                f"{output} would replace an input; choose another folder for the outputs"
            )
        for key in (str(place), unicodedata.normalize("NFC", str(place)).casefold() + "/"):
            rival, its_place = taken.setdefault(key, (source, place))
            if rival != source and (its_place == place or _ignores_case(place)):
                raise FileError(
                    f"{rival} and {source} would both become {output}; rename one of them"
                )


def _ignores_case(path: Path) -> bool:
    folder = next(filter(Path.exists, path.parents))
    with write_errors(folder), tempfile.NamedTemporaryFile(prefix=".nlm-gpu-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()
