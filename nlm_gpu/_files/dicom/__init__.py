"""Reads a DICOM file or series through pydicom, and writes it as a derived series."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pydicom

from nlm_gpu._files.dicom.derived import write_derived
from nlm_gpu._files.dicom.slices import item_names, read_slice, stacks_of
from nlm_gpu._files.picture import Document, Picture, Reading, rewritten_by


def read(path: Path, reading: Reading) -> Document:
    slices = [read_slice(path, is_named=False), *(read_slice(one, True) for one in reading.series)]
    stacks = stacks_of(slices)
    pictures = [stack.picture for stack in stacks]
    write = partial(write_derived, stacks, path, reading.treatment)
    dataset = slices[0].dataset
    unkept = ["digital signatures"] * ("DigitalSignaturesSequence" in dataset)
    return Document(pictures, rewritten_by(write, *pictures), item_names(dataset), unkept)


def objection(_: Picture) -> str:
    return "an image that has no patient or study"


def in_series(paths: Iterable[Path]) -> tuple[list[list[Path]], list[Path]]:
    """The files of each series within a folder, and those without an image, such as reports."""
    groups, others = defaultdict[tuple[Path, str], list[Path]](list), list[Path]()
    for path in paths:
        key, has_image = str(path), True  # A damaged one is reported when it is read.
        with suppress(Exception):
            dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            has_image = (
                "Rows" in dataset or "Image" in dataset.file_meta.MediaStorageSOPClassUID.name
            )
            key = dataset.get("SeriesInstanceUID") or key
        (groups[path.parent, key] if has_image else others).append(path)
    return list(groups.values()), others
