"""Reads a DICOM file, and what it says of each frame: its place, its time and its values.

An enhanced file says these things in functional groups, and a classic one in plain elements.
"""

import io
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut

from nlm_gpu._arrays import Array
from nlm_gpu._files.dicom import decoders
from nlm_gpu._files.picture import check_size

PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_BEST_COMPRESSION = 2**16
_OF_THE_PIXELS = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PixelRepresentation")
# Frames that differ in any of these belong to different volumes. The first changes slowest.
_CONTRASTS = (
    ("MRImageFrameTypeSequence", "ComplexImageComponent"),
    ("MREchoSequence", "EffectiveEchoTime"),
    ("MREchoSequence", "EchoNumbers"),
    ("FrameContentSequence", "TemporalPositionIndex"),
    ("FrameContentSequence", "TemporalPositionIdentifier"),
)


class Frame(NamedTuple):
    """One 2-D image of a file. It holds no pixels."""

    path: Path
    number: int  # Within its file.
    instance: int
    layout: tuple[Any, ...]  # What the frames of one picture must share.
    contrast: tuple[Any, ...]
    direction: tuple[float, ...]  # Of its rows and then its columns; empty if it has no place.
    corner: tuple[float, ...]
    spacing: tuple[float, ...]  # Between rows, between columns, and the thickness; 0 if unknown.
    seconds: float  # The repetition time.
    scaling: tuple[float, float]

    @property
    def height(self) -> float:
        """Its place along the normal."""
        if not self.direction:
            return self.number
        normal = np.cross(self.direction[:3], self.direction[3:])
        return round(float(normal @ self.corner), 2)


def read_dataset(path: Path, stop_before_pixels: bool = False) -> Any:
    # From memory, since a length in a damaged file would else be allocated.
    data = io.BytesIO(path.read_bytes())
    dataset = pydicom.dcmread(data, force=True, stop_before_pixels=stop_before_pixels)
    has_pixels = stop_before_pixels or any(dataset.get(key) for key in PIXEL_DATA)
    if not has_pixels or "Rows" not in dataset:
        raise ValueError("it has no pixels, so it is no image or is truncated")
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    if dataset.BitsAllocated == 1 or "SegmentSequence" in dataset:
        raise ValueError("it holds labels or single bits, which leaves nothing to average")
    size = math.prod(_shape(dataset)) * dataset.BitsAllocated // 8
    if max(size, _shape(dataset)[0]) > _BEST_COMPRESSION * path.stat().st_size:
        raise ValueError(f"it is too short for the {size} bytes of pixels that it claims")
    check_size(0 if stop_before_pixels else size)
    return dataset


def _shape(dataset: Any) -> tuple[int, ...]:
    count, samples = int(dataset.get("NumberOfFrames") or 1), dataset.get("SamplesPerPixel", 1)
    return (count, dataset.Rows, dataset.Columns, samples)[: 3 + (samples > 1)]


def decoded(dataset: Any) -> Array:
    """Return the stored values with an axis of frames in front, or the colours of a palette."""
    decoders.register()
    has_plugin = decoders.is_available(dataset.file_meta.TransferSyntaxUID)
    plugin = decoders.LABEL if has_plugin else ""
    frames = pydicom.pixels.pixel_array(dataset, decoding_plugin=plugin)
    frames = frames.reshape(-1, *_shape(dataset)[1:])[: _shape(dataset)[0]]
    frames = frames.astype(frames.dtype.newbyteorder("="), copy=False)
    if dataset.PhotometricInterpretation != "PALETTE COLOR":
        return frames
    # The kinds of image that have a palette allow RGB only in bytes.
    colours = apply_color_lut(frames, dataset)[..., :3]
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def padding_of(dataset: Any, dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """Writers often give a signed value the unsigned type."""
    given = [dataset.get(key) for key in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    given = [int.from_bytes(one, "little") if isinstance(one, bytes) else one for one in given]
    ends = np.array([one for one in given if one is not None], int).astype(dtype)
    is_grey = dataset.PhotometricInterpretation.startswith("MONOCHROME")
    return (ends.min().item(), ends.max().item()) if len(ends) and is_grey else None


def frames_in(path: Path, dataset: Any) -> list[Frame]:
    own_groups = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    shared = list(dataset.get("SharedFunctionalGroupsSequence") or ())
    count = _shape(dataset)[0]
    layout = (
        *map(dataset.get, _OF_THE_PIXELS),
        dataset.PhotometricInterpretation,
        padding_of(dataset, np.dtype(int)),
    )

    def frame(number: int) -> Frame:
        groups = [*own_groups[number : number + 1], *shared]

        def find(sequence: str, key: str) -> Any:
            items = [item for group in groups for item in group.get(sequence) or ()]
            values = (one.get(key) for one in (*items, dataset))
            return next((value for value in values if value not in (None, "")), None)

        def numbers(sequence: str, key: str, length: int) -> tuple[float, ...]:
            values = np.ravel(np.array(find(sequence, key) or (), float))
            return tuple(values.tolist()) if len(values) == length else (0.0,) * length

        direction = numbers("PlaneOrientationSequence", "ImageOrientationPatient", 6)
        is_placed = any(direction) and find("PlanePositionSequence", "ImagePositionPatient")
        if not is_placed or (count > 1 and not own_groups):
            direction = ()
        (slope,), (intercept,) = (
            numbers("PixelValueTransformationSequence", key, 1)
            for key in ("RescaleSlope", "RescaleIntercept")
        )
        stack = find("FrameContentSequence", "StackID") if direction else path
        return Frame(
            path,
            number,
            int(dataset.get("InstanceNumber") or 0),
            (*layout, str(stack), *np.round(direction, 2).tolist()),
            tuple(str(find(*names) or "").zfill(16) for names in _CONTRASTS),
            direction,
            numbers("PlanePositionSequence", "ImagePositionPatient", 3),
            numbers("PixelMeasuresSequence", "PixelSpacing", 2)
            + numbers("PixelMeasuresSequence", "SliceThickness", 1),
            numbers("MRTimingAndRelatedParametersSequence", "RepetitionTime", 1)[0] / 1000,
            (slope or 1.0, intercept),
        )

    return list(map(frame, range(count)))
