"""Writes DICOM files with new pixels. They form a new series, which points to its source."""

import copy
import io
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid

from nlm_gpu._arrays import Array
from nlm_gpu._files.dicom.frames import PIXEL_DATA

_UNTRUE = (
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("DigitalSignaturesSequence", "MACParametersSequence"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
)
_GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
_SMOOTHING = "113087", "Smoothing"
_SOURCE_OF_PROCESSING = "121322", "Source image for image processing operation"
_PALETTE_TAGS = range(0x00281101, 0x00281225)
_WORDS = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)


def write_derived(path: Path, source: Any, frames: Array, treatment: str) -> None:
    data = io.BytesIO()
    pydicom.dcmwrite(data, _derived(source, frames, treatment), **_encoding(source))
    path.write_bytes(data.getbuffer())


def unkept_in(dataset: Any) -> list[str]:
    signatures = ["digital signatures"] if "DigitalSignaturesSequence" in dataset else []
    return signatures + (["compressed icon"] if _has_compressed_icon(dataset) else [])


def _has_compressed_icon(dataset: Any) -> bool:
    """An uncompressed file may not hold one."""
    icons = dataset.get("IconImageSequence") or ()
    return any("PixelData" in one and one["PixelData"].is_undefined_length for one in icons)


def _encoding(dataset: Any) -> dict[str, bool]:
    """Where types are implicit they stay so, since those of private elements are not known."""
    is_implicit = dataset.file_meta.TransferSyntaxUID == uid.ImplicitVRLittleEndian
    return {"implicit_vr": is_implicit, "little_endian": True, "force_encoding": True}


def _derived(old: Any, frames: Array, treatment: str) -> Any:
    new = copy.deepcopy(old)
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
    for key in (*_UNTRUE, *(["IconImageSequence"] if _has_compressed_icon(old) else [])):
        new.pop(key, None)

    # Files that are denoised one by one, and alike, still come together as one series.
    series = [str(old.get("SeriesInstanceUID") or uid.generate_uid()), treatment]
    new.SeriesInstanceUID = uid.generate_uid(entropy_srcs=series)
    new.SOPInstanceUID = new.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    kinds = old.get("ImageType") or ["", "SECONDARY"]
    new.ImageType = ["DERIVED", *(["SECONDARY"] if isinstance(kinds, str) else list(kinds)[1:])]
    _record_derivation(old, new, f"Denoised by nlm-gpu: {treatment}")
    new.file_meta.FileMetaInformationGroupLength = 0  # pydicom fills it in.
    new.file_meta.FileMetaInformationVersion = b"\0\1"
    new.file_meta.setdefault("ImplementationClassUID", uid.PYDICOM_IMPLEMENTATION_UID)
    new.preamble = bytes(128)  # A TIFF header in there would point to the old pixels.
    return new


def _record_derivation(old: Any, new: Any, description: str) -> None:
    """An enhanced file has its own places for this, and each frame repeats the image's type."""
    groups = [group for key in _GROUPS for group in new.get(key) or ()]
    for element in (one for group in groups for one in group.iterall()):
        if element.keyword == "FrameType":
            element.value = ["DERIVED", *element.value[1:]]
    steps = [old.get("DerivationDescription"), description]
    new.DerivationDescription = "; ".join(filter(None, steps))[-1024:]
    if not (old.get("SOPClassUID") and old.get("SOPInstanceUID")):
        return
    reference = pydicom.Dataset()
    reference.ReferencedSOPClassUID = new.file_meta.MediaStorageSOPClassUID = old.SOPClassUID
    reference.ReferencedSOPInstanceUID = old.SOPInstanceUID
    if not groups:
        new.SourceImageSequence = [*old.get("SourceImageSequence", ()), reference]
        return
    series = _item(
        SeriesInstanceUID=old.get("SeriesInstanceUID"), ReferencedSOPSequence=[reference]
    )
    study = _item(StudyInstanceUID=old.get("StudyInstanceUID"), ReferencedSeriesSequence=[series])
    new.SourceImageEvidenceSequence = [*old.get("SourceImageEvidenceSequence", ()), study]
    source = copy.deepcopy(reference)
    source.PurposeOfReferenceCodeSequence = [_code(*_SOURCE_OF_PROCESSING)]
    step = _item(DerivationCodeSequence=[_code(*_SMOOTHING)], SourceImageSequence=[source])
    for group in [one for one in groups if "DerivationImageSequence" in one] or groups[:1]:
        group.DerivationImageSequence = [*group.get("DerivationImageSequence", ()), step]


def _item(**elements: Any) -> Any:
    item = pydicom.Dataset()
    item.update(elements)
    return item


def _code(value: str, meaning: str) -> Any:
    return _item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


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
