"""Decodes DICOM files, and stacks those of a series into volumes."""

import io
import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut

from nlm_gpu._arrays import Array
from nlm_gpu._files.dicom import decoders
from nlm_gpu._files.picture import NoData, Picture, check_size
from nlm_gpu._files.recoding import is_within

PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_BEST_COMPRESSION = 2**16
_OVER_TIME = ("FrameTime", "FrameTimeVector", "CineRate", "RecommendedDisplayFrameRate")


class Slice(NamedTuple):
    """This is one file: its elements, and its pixels with an axis of frames in front."""

    path: Path
    dataset: Any
    frames: Array

    @property
    def line(self) -> tuple[float, float]:
        """The slope and the intercept that give its real values."""
        slope, intercept = (self.dataset.get(key) for key in ("RescaleSlope", "RescaleIntercept"))
        return float(slope or 1), float(intercept or 0)

    @property
    def padding(self) -> tuple[float, float] | None:
        """Writers often give a signed value the unsigned type."""
        keys = ("PixelPaddingValue", "PixelPaddingRangeLimit")
        given = [self.dataset.get(key) for key in keys] if self.frames.ndim == 3 else []
        given = [int.from_bytes(one, "little") if isinstance(one, bytes) else one for one in given]
        ends = np.array([one for one in given if one is not None], int).astype(self.frames.dtype)
        return (ends.min().item(), ends.max().item()) if len(ends) else None


class SliceStack(NamedTuple):
    """These are files that are filtered as one picture."""

    slices: list[Slice]
    picture: Picture
    is_rescaled: bool  # Their lines differ, so the picture has real values and not stored ones.


def read_slice(path: Path, is_named: bool) -> Slice:
    try:
        return _read(path)
    except Exception as error:
        if not is_named:
            raise
        raise ValueError(f"{path.name} of its series: {error}") from error


def _read(path: Path) -> Slice:
    # From memory, since a length in a damaged file would else be allocated.
    dataset = pydicom.dcmread(io.BytesIO(path.read_bytes()), force=True)
    data = next((dataset[key].value for key in PIXEL_DATA if key in dataset), None)
    if not data or "Rows" not in dataset:
        raise ValueError("it has no pixels, so it is no image or is truncated")
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    if dataset.BitsAllocated == 1 or "SegmentSequence" in dataset:
        raise ValueError("it holds labels or single bits, which leaves nothing to average")
    count, samples = int(dataset.get("NumberOfFrames") or 1), dataset.get("SamplesPerPixel", 1)
    shape = (count, dataset.Rows, dataset.Columns, samples)[: 3 + (samples > 1)]
    if (size := math.prod(shape) * dataset.BitsAllocated // 8) > _BEST_COMPRESSION * len(data):
        raise ValueError(f"it is too short for the {size} bytes of pixels that it claims")
    check_size(size)
    decoders.register()
    if decoders.is_available(dataset.file_meta.TransferSyntaxUID):
        dataset.pixel_array_options(decoding_plugin=decoders.LABEL)
    frames = dataset.pixel_array
    frames = frames.reshape(-1, *shape[1:]).astype(frames.dtype.newbyteorder("="), copy=False)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        frames = apply_color_lut(frames, dataset)[..., :3]
    return Slice(path, dataset, frames)


def stacks_of(slices: list[Slice]) -> list[SliceStack]:
    """Slices of one size and direction form a volume. Where places recur, each round is another."""
    volumes, rounds = defaultdict(list), Counter[Any]()
    for one in sorted(slices, key=lambda one: int(one.dataset.get("InstanceNumber") or 0)):
        direction, height = _place(one)
        kind = (
            (direction, one.frames.shape, one.frames.dtype, one.padding) if direction else one.path
        )
        rounds[kind, height] += 1
        volumes[kind, rounds[kind, height]].append((height, one))
    return [
        _stack([one for _, one in sorted(some, key=lambda pair: pair[0])])
        for some in volumes.values()
    ]


def _place(one: Slice) -> tuple[tuple[float, ...], float]:
    """The directions of its rows and columns, if it has any, and how far it lies across them."""
    axes, corner = (
        one.dataset.get(f"Image{key}Patient") or () for key in ("Orientation", "Position")
    )
    if len(one.frames) > 1 or (len(axes), len(corner)) != (6, 3):
        return (), 0
    direction = np.array(axes, float)
    height = np.cross(direction[:3], direction[3:]) @ np.array(corner, float)
    return tuple(direction.round(2).tolist()), round(float(height), 2)


def _stack(slices: list[Slice]) -> SliceStack:
    first, pixels = slices[0], np.concatenate([one.frames for one in slices])
    no_data, is_rescaled = (
        first.padding and NoData(first.padding),
        len({one.line for one in slices}) > 1,
    )
    if is_rescaled:
        no_data = no_data and NoData(is_absent=is_within(pixels, first.padding))
        pixels = np.concatenate([one.frames * one.line[0] + one.line[1] for one in slices])
    is_film = any(key in first.dataset for key in _OVER_TIME)
    axes = ("T" if is_film else "Z") + "YXS"[: pixels.ndim - 1]
    if len(pixels) == 1:
        pixels, axes = pixels[0], axes[1:]
    profile = first.dataset.get("ICCProfile")
    picture = Picture(
        pixels, axes, "rgb" if "S" in axes else "grey", icc_profile=profile, no_data=no_data
    )
    return SliceStack(slices, picture, is_rescaled)


def item_names(dataset: Any) -> list[str]:
    scaling = ["rescaling of values"] * ("RescaleSlope" in dataset)
    inversion = ["inverted grey scale"] * (dataset.PhotometricInterpretation == "MONOCHROME1")
    return [
        f"{len(dataset)} DICOM elements, with the patient, study and geometry",
        *scaling,
        *inversion,
    ]
