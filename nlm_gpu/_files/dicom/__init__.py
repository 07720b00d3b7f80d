"""Reads a DICOM file or series through pydicom, and writes it as a derived series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pydicom

from nlm_gpu._arrays import Array
from nlm_gpu._files.dicom.derived import unkept_in, write_derived
from nlm_gpu._files.dicom.frames import decoded, frames_in, read_dataset
from nlm_gpu._files.dicom.stacks import FrameStack, stacks_of
from nlm_gpu._files.formats import DICOM
from nlm_gpu._files.mapping import scratch_array
from nlm_gpu._files.picture import Document, Picture, Reading
from nlm_gpu._files.recoding import Recoded


def read(path: Path, reading: Reading) -> Document:
    return (
        _read_series([path, *reading.series], reading)
        if reading.series
        else _File(path, reading).document
    )


class _File:
    """One file, with its frames sorted into pictures."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self._dataset, self._treatment = read_dataset(path), reading.treatment
        self.stored, self.stacks = decoded(self._dataset), stacks_of(frames_in(path, self._dataset))
        document = _described(self.pictures_of(self.stored), self.stacks, self._dataset)
        self.document = replace(
            document, rewrite=self._rewrite, format_name=DICOM.name, source=path
        )

    def pictures_of(self, frames: Array) -> list[Picture]:
        orders = ([frame.number for frame in stack.frames] for stack in self.stacks)
        return [
            stack.picture(
                frames if order == list(range(len(frames))) else frames[order], self._dataset
            )
            for stack, order in zip(self.stacks, orders, strict=True)
        ]

    @contextmanager
    def _rewrite(self, path: Path) -> Iterator[list[Array]]:
        frames = self.stored.copy()
        arrays = [picture.pixels for picture in self.pictures_of(frames)]
        yield arrays
        for stack, pixels in zip(self.stacks, arrays, strict=True):
            stored = pixels.stored if isinstance(pixels, Recoded) else pixels
            frames[[one.number for one in stack.frames]] = stored.reshape(-1, *frames.shape[1:])
        write_derived(path, self._dataset, frames, self._treatment)


def _read_series(paths: Sequence[Path], reading: Reading) -> Document:
    """Only one file is held at a time, here and when they are written."""
    frames = []
    for path in paths:
        with _naming(path):
            frames += frames_in(path, read_dataset(path, stop_before_pixels=True))
    stacks, places = stacks_of(frames), defaultdict[Path, list[tuple[int, int, int]]](list)
    for number, stack in enumerate(stacks):
        for place, frame in enumerate(stack.frames):
            places[frame.path].append((frame.number, number, place))

    arrays, pictures = dict[int, Array](), dict[int, Picture]()
    for path in reversed(paths):  # The first file is read last, and stands for all.
        with _naming(path):
            stored = decoded(dataset := read_dataset(path))
        for own, number, place in places[path]:
            if number not in arrays:
                shape = len(stacks[number].frames), *stored.shape[1:]
                arrays[number] = scratch_array(reading.scratch, shape, stored.dtype)
                pictures[number] = stacks[number].picture(arrays[number], dataset)
            arrays[number][place] = stored[own]

    def member(path: Path, filtered: Sequence[Array]) -> tuple[Document, list[Array]]:
        file = _File(path, reading)
        new = file.stored.astype(np.result_type(file.stored, *(one.dtype for one in filtered)))
        for own, number, place in places[path]:
            stack, whole = stacks[number], filtered[number]
            values = whole[np.unravel_index(place, whole.shape[: whole.ndim - new.ndim + 1])]
            slope, intercept = stack.frames[place].scaling if stack.is_rescaled else (1, 0)
            np.copyto(new[own], (values - intercept) / slope, "unsafe", ~np.isnan(values))
        return file.document, [picture.pixels for picture in file.pictures_of(new)]

    document = _described([pictures[number] for number in sorted(pictures)], stacks, dataset)
    return replace(document, members={path: partial(member, path) for path in paths})


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path.name} of its series: {error}") from error


def _described(pictures: list[Picture], stacks: list[FrameStack], dataset: Any) -> Document:
    items = [f"{len(dataset)} DICOM elements, with the patient and study"]
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        items.append("inverted grey scale")
    if any(s.is_uneven for s in stacks):
        items.append("uneven spacing of slices, as if one were missing")
    bits = int(dataset.get("BitsStored") or dataset.BitsAllocated)
    if bits < dataset.BitsAllocated:
        items.append(f"depth of {bits} bits")
    if any(one.placement is None for one in pictures):
        items.append("geometry")
    return Document(pictures, items=items, unkept=unkept_in(dataset), rewrite_as=_refuse_dtype)


def _refuse_dtype(_: Any) -> NoReturn:
    raise ValueError("DICOM keeps the type of its pixels; leave out --dtype, or write a .nii")


def objection(_: Picture) -> str:
    return "an image that has no patient or study"


def in_series(paths: Iterable[Path]) -> tuple[list[list[Path]], list[Path]]:
    """The files of each series within a folder, and those without an image, such as reports."""
    groups, others = defaultdict[tuple[Path, str], list[Path]](list), list[Path]()
    for path in paths:
        key, has_image = str(path), True  # A damaged one is reported when it is read.
        with suppress(Exception), path.open("rb") as file:
            dataset = pydicom.dcmread(file, stop_before_pixels=True, force=True)
            kind = dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID
            has_pixels = bool(file.read(1)) and "Rows" in dataset
            has_image = has_pixels or (not kind.is_private and "Image" in kind.name)
            key = dataset.get("SeriesInstanceUID") or key
        (groups[path.parent, key] if has_image else others).append(path)
    return list(groups.values()), others
