"""Writes DICOM files with new pixels. They form a new series, which points to its source."""

import copy
import io
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid

from nlm_gpu._arrays import Array
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.dicom.slices import PIXEL_DATA, Slice, SliceStack
from nlm_gpu._files.picture import Picture
from nlm_gpu._files.recoding import rounded

_UNTRUE = (
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("DigitalSignaturesSequence", "MACParametersSequence"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
)
_PALETTE_TAGS = range(0x00281101, 0x00281225)
_WORDS = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)


def write_derived(
    stacks: Sequence[SliceStack], source: Path, treatment: str, path: Path, *pictures: Picture
) -> None:
    """The source's own file goes to the path. The others of its series appear beside it."""
    with ExitStack() as others:
        for stack, picture in zip(stacks, pictures, strict=True):
            by_file = picture.pixels.reshape(len(stack.slices), *stack.slices[0].frames.shape)
            for one, frames in zip(stack.slices, by_file, strict=True):
                if stack.is_rescaled:
                    frames = rounded((frames - one.line[1]) / one.line[0], one.frames.dtype)
                beside = written_atomically(path.with_name(one.path.name))
                target = path if one.path == source else others.enter_context(beside)
                data = io.BytesIO()
                pydicom.dcmwrite(data, _derived(one, frames, treatment), **_encoding(one.dataset))
                target.write_bytes(data.getvalue())


def _encoding(dataset: Any) -> dict[str, bool]:
    """Where types are implicit they stay so, since those of private elements are not known."""
    is_implicit = dataset.file_meta.TransferSyntaxUID == uid.ImplicitVRLittleEndian
    return {"implicit_vr": is_implicit, "little_endian": True, "force_encoding": True}


def _derived(source: Slice, frames: Array, treatment: str) -> Any:
    old, new = source.dataset, copy.deepcopy(source.dataset)
    syntax = old.file_meta.TransferSyntaxUID
    if syntax != uid.ImplicitVRLittleEndian and any(one.VR is None for one in new.elements()):
        new.decode()  # Its elements have no types, although it says that they do.
    if not syntax.is_little_endian:
        _swap_words(new)
    if syntax != uid.ImplicitVRLittleEndian:
        new.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if syntax in _LOSSY:
        new.LossyImageCompression = "01"
    _set_pixels(new, frames)
    for key in _UNTRUE:
        new.pop(key, None)

    # Files that are denoised one by one, and alike, still come together as one series.
    series = [str(old.get("SeriesInstanceUID") or uid.generate_uid()), treatment]
    new.SeriesInstanceUID = uid.generate_uid(entropy_srcs=series)
    new.SOPInstanceUID = new.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    kinds = old.get("ImageType") or ["", "SECONDARY"]
    new.ImageType = ["DERIVED", *(["SECONDARY"] if isinstance(kinds, str) else list(kinds)[1:])]
    steps = [old.get("DerivationDescription"), f"Denoised by nlm-gpu: {treatment}"]
    new.DerivationDescription = "; ".join(filter(None, steps))[-1024:]
    if old.get("SOPClassUID") and old.get("SOPInstanceUID"):
        reference = pydicom.Dataset()
        reference.ReferencedSOPClassUID = new.file_meta.MediaStorageSOPClassUID = old.SOPClassUID
        reference.ReferencedSOPInstanceUID = old.SOPInstanceUID
        new.SourceImageSequence = [*old.get("SourceImageSequence", ()), reference]
    new.file_meta.FileMetaInformationGroupLength = 0  # pydicom fills it in.
    new.file_meta.FileMetaInformationVersion = b"\0\1"
    new.file_meta.setdefault("ImplementationClassUID", uid.PYDICOM_IMPLEMENTATION_UID)
    new.preamble = bytes(128)  # A TIFF header in there would point to the old pixels.
    return new


def _swap_words(dataset: Any) -> None:
    for element in dataset.iterall():
        if element.VR in _WORDS and isinstance(element.value, bytes):
            element.value = (
                np.frombuffer(element.value, f"u{_WORDS[element.VR]}").byteswap().tobytes()
            )


def _set_pixels(dataset: Any, frames: Array) -> None:
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        for tag in [tag for tag in dataset.keys() if tag in _PALETTE_TAGS]:  # noqa: SIM118
            del dataset[tag]
        dataset.BitsStored, dataset.HighBit = 8 * frames.itemsize, 8 * frames.itemsize - 1
    if frames.ndim == 4:
        dataset.PhotometricInterpretation = "RGB"
        dataset.SamplesPerPixel, dataset.PlanarConfiguration = 3, 0
    if frames.dtype.kind != "f":
        bits = int(dataset.BitsStored)
        lowest = -(2 ** (bits - 1)) if frames.dtype.kind == "i" else 0
        frames = np.clip(frames, lowest, lowest + 2**bits - 1)
        for key, pick in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
            if key in dataset and frames.itemsize <= 2:
                dataset.add_new(key, "SS" if lowest else "US", int(pick(frames)))
    dataset.BitsAllocated = 8 * frames.itemsize
    key = next(key for key in PIXEL_DATA if key in dataset)
    kind = {4: "OF", 8: "OD"}[frames.itemsize] if frames.dtype.kind == "f" else "OW"
    data = frames.astype(frames.dtype.newbyteorder("<")).tobytes()
    dataset.add_new(key, "OB" if frames.itemsize == 1 else kind, data + bytes(len(data) % 2))
