"""Finds the files of a batch, and the name of each one's output."""

import glob
import itertools
import os
import tempfile
import unicodedata
from argparse import ArgumentTypeError, Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from nlm_gpu._cli.messages import complain
from nlm_gpu._cli.recognition import gaps_in, in_groups, why_left_out
from nlm_gpu._cli.work import Assignment
from nlm_gpu._files import is_zarr
from nlm_gpu._files.formats import DICOM, PICTURE_SUFFIXES, format_named
from nlm_gpu._files.names import is_numbering, numbered_files, without_numbers
from nlm_gpu._files.picture import FileError, write_errors
from nlm_gpu._files.video import CONTAINERS, PIPE, VIDEO_SUFFIXES, is_video

_SUFFIXES = (*PICTURE_SUFFIXES, *VIDEO_SUFFIXES)
_IMAGELESS = "DICOM without an image"


class Listing(NamedTuple):
    """A listing is all the files that a batch will work on."""

    assignments: list[Assignment]
    left_out: Counter[str]  # How many other files there are of each kind.


def is_batch(options: Namespace) -> bool:
    """Whether the inputs have to be listed."""
    first, *others = options.input
    if others or _is_folder(first) or _is_pattern(first):
        return True
    return _is_folder(options.output) and not _suffix(options.output)


def names_one_output(options: Namespace) -> bool:
    """Whether the output is named as one image or video, and not as a folder."""
    output = options.output
    return output == PIPE or (bool(_suffix(output)) and not _is_folder(output))


def sources_of_one_output(options: Namespace) -> list[Path]:
    groups, left_out = _grouped(options, options.output.resolve(), joins_numbered=True)
    if len(groups) > 1:
        found = ", ".join(f"{len(group)} from {group[0].name} on" for group in groups[:4])
        raise FileError(
            f"{options.output} names one file, but the inputs are {len(groups)} series or separate "
            f"pictures ({found}); choose one with a pattern, or name a folder for the outputs"
        )
    if options.output.exists() and without_numbers(options.output) == without_numbers(groups[0][0]):
        raise FileError(
            f"{options.output} belongs to the inputs' sequence; add a name for the output"
        )
    if left_out.keys() - {_IMAGELESS}:
        complain("warning", f"left out {describe_kinds(left_out)}")
    return groups[0]


def list_batch(options: Namespace, check: Callable[[list[Assignment]], None]) -> Listing:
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
    groups, left_out = _grouped(options, skipped, options.has_radius or bool(options.volume))

    def assigned(group: list[Path]) -> Assignment:
        outputs = tuple(
            _renamed(folder / os.path.relpath(one, root), options.format) for one in group
        )
        if len(group) == 1 or _becomes_one_file(group, options):
            return Assignment(group[0], outputs[0], options, tuple(group[1:]), True)
        return Assignment(group[0], outputs[0], options, tuple(group[1:]), True, outputs)

    assignments = list(map(assigned, groups))
    check(assignments)
    if options.format and not any(_suffix(one.output) == options.format for one in assignments):
        complain("warning", f"--format {options.format[1:]} applies to none of the inputs")
    _check_distinct(assignments)
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return Listing(assignments, left_out)


def _grouped(
    options: Namespace, skipped: Path | None, joins_numbered: bool
) -> tuple[list[list[Path]], Counter[str]]:
    """Return the inputs by series, and how many other files there are of each kind."""
    if PIPE in options.input:
        raise FileError("standard input is one video; give no other input, and no folder as output")
    found = {os.path.abspath(f): f for path in options.input for f in _files(path, skipped)}
    named = set(options.input)
    paths = [path for path in found.values() if path in named or path.resolve() != skipped]
    reasons = {path: None if path in named else why_left_out(path) for path in paths}
    groups, imageless = in_groups(
        sorted(path for path in paths if not reasons[path]), joins_numbered
    )
    left_out = Counter(filter(None, reasons.values()))
    left_out += Counter({_IMAGELESS: len(imageless)})
    if not groups:
        inputs = ", ".join(map(str, options.input))
        remedy = f"there are only {describe_kinds(left_out)}" if left_out else "check the path"
        raise FileError(f"no images or videos in {inputs}; {remedy}")
    for warning in gaps_in(groups, [path for path in paths if reasons[path]]):
        complain("warning", warning)
    return groups, left_out


def _becomes_one_file(series: list[Path], options: Namespace) -> bool:
    """A DICOM series does, in any other format that holds a stack."""
    kind = format_named(options.format or "")
    is_dicom = format_named(series[0].name) in (DICOM, None)
    return is_dicom and kind not in (None, DICOM) and not (kind and kind.is_for_display)


def describe_kinds(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in counts.most_common())


def written_suffix(text: str) -> str:
    suffix = f".{text.lower().lstrip('.')}"
    if suffix not in (*PICTURE_SUFFIXES, *CONTAINERS):
        raise ArgumentTypeError(f"{text!r} is no format that can be written; try tif, png or mkv")
    return suffix


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _is_pattern(path: Path) -> bool:
    is_wild = any(sign in str(path) for sign in "*?[") or is_numbering(path)
    return is_wild and not os.path.lexists(path)


def _root(path: Path) -> Path:
    """The folder that the outputs' folder stands for."""
    if _is_folder(path):
        return path
    return next(parent for parent in path.parents if not _is_pattern(parent))


def _files(path: Path, skipped: Path | None) -> Iterator[Path]:
    if _is_pattern(path) and is_numbering(path):
        yield from numbered_files(path)
    elif _is_pattern(path):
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
                yield from _files(child, skipped)


def _suffix(path: Path) -> str:
    return next((suffix for suffix in _SUFFIXES if path.name.lower().endswith(suffix)), "")


def _renamed(path: Path, suffix: str | None) -> Path:
    """An image format leaves videos alone, and a video format images."""
    if is_video(path) and path.suffix.lower() not in CONTAINERS and suffix not in CONTAINERS:
        suffix = ".mkv"  # Its own container can only be read.
    if suffix is None or (suffix in CONTAINERS) != is_video(path):
        return path
    return path.with_name(path.name[: len(path.name) - len(_suffix(path))] + suffix)


def _check_distinct(assignments: list[Assignment]) -> None:
    inputs = {path.resolve() for one in assignments for path in one.sources}
    taken: dict[str, tuple[Path, Path]] = {}
    pairs = (zip(one.sources, one.every_output, strict=False) for one in assignments)
    for source, output in itertools.chain.from_iterable(pairs):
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
