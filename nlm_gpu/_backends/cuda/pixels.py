"""Launches `pixels.cu`, for any number of images that are alike in shape."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._arrays.figures import Items
from nlm_gpu._backends.cuda.launch import kernel
from nlm_gpu._backends.cuda.planes import correlate
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record, unpacked
from nlm_gpu._backends.pixels import Prefilter, Units, chroma_shares, float_limits

_KINDS = {"b": 0, "u": 0, "i": 1, "f": 2, "c": 2}  # As in pixels.cuh.
_FIELDS = (
    *("channel_stride", "z_stride", "y_stride", "x_stride"),
    *("kind", "bytes", "is_complex", "lowest", "highest"),
)
_MOST_TAPS_AT_ONCE = 125


def as_point(zyx: Iterable[int]) -> Record:
    return dict(zip("zyx", zyx, strict=True))


def as_shape(lengths: Iterable[int]) -> Record:
    return dict(zip(("depth", "height", "width"), lengths, strict=True))


def pixels_record(*groups: Sequence[Array]) -> Record:
    """Describe the images of all these groups, one after the other."""
    arrays: list[Array] = []
    addresses, rows = [], []
    for images in groups:
        if type(images) is Items:
            array = images.array
            arrays.append(array)
            addresses += (array.data.ptr + images.places @ array.strides[:-4]).tolist()
            rows += [array.strides[-4:] + _describe_type(array.dtype)] * images.places.shape[0]
        else:
            arrays += images
            addresses += [image.data.ptr for image in images]
            rows += [image.strides + _describe_type(image.dtype) for image in images]
    columns = zip(_FIELDS, zip(*rows, strict=True), strict=True)
    return {"data": Pointers(arrays, np.array(addresses)), **dict(columns)}


def planes_record(planes: Pointers, shape: Sequence[int]) -> Record:
    """As `pixels_record`, for planes with this shape along z, y and x."""
    (depth, height, width), dtype = shape, np.dtype(np.float32)
    strides = dtype.itemsize * np.array([depth * height * width, height * width, width, 1])
    return {"data": planes, **dict(zip(_FIELDS, (*strides, *_describe_type(dtype)), strict=True))}


@functools.cache
def _describe_type(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    is_complex, limits = dtype.kind == "c", float_limits(dtype) if dtype.kind in "iu" else (0, 1)
    return _KINDS[dtype.kind], dtype.itemsize // (1 + is_complex), is_complex, *limits


def units_record(
    units: Sequence[Units], counts: Sequence[int], way: Literal["forward", "inverse"]
) -> Record:
    """Each of the units serves so many jobs."""
    *figures, forwards, inverses = zip(*units, strict=True)
    centres, scales, is_exact = unpacked(counts, *figures)
    transforms = forwards if way == "forward" else inverses
    record = {"centre": centres, "scale": scales, "is_exact": is_exact}
    if not any(transforms):
        return record | {"transform": None, "places": 0}
    pairs = zip(transforms, counts, strict=True)
    tables = [one and one.packed().reshape(count, -1) for one, count in pairs]
    places = [one.places.shape[-1] if one else 0 for one in transforms]
    return record | dict(
        zip(("transform", "places"), unpacked(counts, tables, places), strict=True)
    )


_AS_THEY_ARE = units_record([Units()], [1], "inverse")


def read_all(pixels: Record, shape: Sequence[int], units: Record) -> Array:
    """As (image, channel, z, y, x), where `shape` is that of one image's planes."""
    count = pixels["data"].addresses.size
    result = cupy.empty((count, *shape), np.float32)
    job = {"pixels": pixels, "units": units, "planes": Pointers.into(result)}
    _launch("read_pixels", [Jobs(count, job)], shape)
    return result


def read_pixels(pixels: Array, units: Units) -> Array:
    shape = count_channels(pixels), *pixels.shape[1:]
    return read_all(pixels_record([pixels]), shape, units_record([units], [1], "forward"))[0]


def prefilter_all(
    planes: Pointers, shape: Sequence[int], prefilters: Sequence[Prefilter], counts: Sequence[int]
) -> Array:
    """As (image, channel, z, y, x), where `shape` is that of one image. All taps are few."""
    result = cupy.empty((planes.addresses.size, *shape), np.float32)
    gains, pivots, taps, chromas, is_in_plane = unpacked(counts, *zip(*prefilters, strict=True))
    own_share, share_of_all = chroma_shares(np.array(chromas))
    job = {
        "planes": planes,
        "result": Pointers.into(result),
        "taps": taps,
        "gains": gains,
        "pivot": pivots,
        "own_share": own_share,
        "share_of_all": share_of_all,
        "radius": np.array(list(map(len, taps))) // 2,
        "is_deep": np.logical_not(is_in_plane) & (shape[1] > 1),
    }
    _launch("prefilter", [Jobs(len(result), job)], shape)
    return result


def apply_prefilter(planes: Array, prefilter: Prefilter) -> Array:
    if not has_few_taps(prefilter, planes.shape):
        planes = correlate(planes, prefilter.taps_by_axis(planes.shape[1:]))
        prefilter = prefilter._replace(taps=(1.0,))
    return prefilter_all(Pointers.to([planes]), planes.shape, [prefilter], [1])[0]


def has_few_taps(prefilter: Prefilter, shape: Sequence[int]) -> bool:
    """Else they are better applied along one axis after another."""
    is_deep = shape[1] > 1 and not prefilter.is_in_plane
    return bool(len(prefilter.taps) ** (2 + is_deep) <= _MOST_TAPS_AT_ONCE)


def writing(
    planes: Pointers,
    shape: Sequence[int],
    target: Record,
    pixels: Record | None = None,
    units: Record = _AS_THEY_ARE,
    channels: list[Sequence[int]] | None = None,
    sums: Record | None = None,
    change: Record | None = None,
) -> Jobs:
    """Return jobs for `write_all`, from planes of this shape. By default they stay as they are."""
    channels = channels or [range(shape[0])]
    return Jobs(
        len(planes.addresses),
        {
            "planes": planes,
            "plane_stride": shape[1] * shape[2] * shape[3],
            "sums": sums,
            "change": change,
            "units": units,
            "pixels": pixels or target,
            "target": target,
            "lowest": target["lowest"],
            "highest": target["highest"],
            "channels": channels,
            "count": list(map(len, channels)),
        },
    )


def write_all(jobs: list[Jobs], shape: Sequence[int]) -> None:
    """`shape` is that of the planes that a target stands for."""
    _launch("write_pixels", jobs, shape)


def write_pixels(
    filtered: Array, pixels: Array, units: Units, channels: Sequence[int], target: Array
) -> None:
    planes, shape = Pointers.to([cupy.ascontiguousarray(filtered)]), filtered.shape
    ends = pixels_record([target]), pixels_record([pixels])
    way_out = units_record([units], [1], "inverse"), [channels]
    write_all([writing(planes, shape, *ends, *way_out)], shape)


def copy_pixels(sources: Sequence[Array], targets: Sequence[Array]) -> None:
    job = {"source": pixels_record(sources), "target": pixels_record(targets)}
    shape = count_channels(sources[0]), *sources[0].shape[1:]
    _launch("copy_pixels", [Jobs(len(sources), job)], shape)


def _launch(name: str, jobs: list[Jobs], shape: Sequence[int]) -> None:
    count = sum([size for size, _ in jobs])
    kernel("pixels.cu", name).for_each(count * math.prod(shape[1:]), jobs, count, *shape)
