"""Launches `pixels.cu`, for any number of images that are alike in shape."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cuda.correlate import correlate
from nlm_gpu._backends.cuda.launch import kernel
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record
from nlm_gpu._backends.pixels import Prefilter, Transform, Units, chroma_shares, float_limits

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


def pixels_record(images: Sequence[Array]) -> Record:
    rows = [image.strides + _describe_type(image.dtype) for image in images]
    columns = map(list, zip(*rows, strict=True))
    return {"data": list(images), **dict(zip(_FIELDS, columns, strict=True))}


def planes_record(planes: Pointers, shape: Sequence[int]) -> Record:
    """As `pixels_record`, for planes with this shape along z, y and x."""
    (depth, height, width), dtype = shape, np.dtype(np.float32)
    strides = dtype.itemsize * np.array([depth * height * width, height * width, width, 1])
    return {"data": planes, **dict(zip(_FIELDS, (*strides, *_describe_type(dtype)), strict=True))}


@functools.cache
def _describe_type(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    is_complex, limits = dtype.kind == "c", float_limits(dtype) if dtype.kind in "iu" else (0, 1)
    return _KINDS[dtype.kind], dtype.itemsize // (1 + is_complex), is_complex, *limits


def units_record(units: Sequence[Units], way: str) -> Record:
    """`way` is "forward" or "inverse"."""
    columns = dict(zip(Units._fields, map(list, zip(*units, strict=True)), strict=True))
    transforms: list[Transform | None] = columns[way]
    if not any(transforms):
        return columns | {"transform": None, "places": 0}
    return columns | {
        "transform": [transform and transform.packed() for transform in transforms],
        "places": [transform.places.shape[1] if transform else 0 for transform in transforms],
    }


def read_all(images: Sequence[Array], units: Sequence[Units]) -> Array:
    """As (image, channel, z, y, x)."""
    shape = count_channels(images[0]), *images[0].shape[1:]
    result = cupy.empty((len(images), *shape), np.float32)
    job = {"pixels": pixels_record(images), "units": units_record(units, "forward")}
    _launch("read_pixels", [Jobs(len(images), job | {"planes": Pointers.into(result)})], shape)
    return result


def prefilter_all(planes: Pointers, shape: Sequence[int], prefilters: Sequence[Prefilter]) -> Array:
    """As (image, channel, z, y, x), where `shape` is that of one image. All taps are few."""
    result = cupy.empty((len(prefilters), *shape), np.float32)
    gains, pivots, taps, chromas, is_in_plane = map(list, zip(*prefilters, strict=True))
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
    _launch("prefilter", [Jobs(len(prefilters), job)], shape)
    return result


def apply_prefilter(planes: Array, prefilter: Prefilter) -> Array:
    if not has_few_taps(prefilter, planes.shape):
        planes = correlate(planes, prefilter.taps_by_axis(planes.shape[1:]))
        prefilter = prefilter._replace(taps=(1.0,))
    return prefilter_all(Pointers.to([planes]), planes.shape, [prefilter])[0]


def has_few_taps(prefilter: Prefilter, shape: Sequence[int]) -> bool:
    """Else they are better applied along one axis after another."""
    is_deep = shape[1] > 1 and not prefilter.is_in_plane
    return bool(len(prefilter.taps) ** (2 + is_deep) <= _MOST_TAPS_AT_ONCE)


def writing(
    planes: Pointers,
    shape: Sequence[int],
    target: Record,
    pixels: Record | None = None,
    units: Sequence[Units] = (Units(),),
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
            "units": units_record(units, "inverse"),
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
    write_all([writing(planes, shape, *ends, [units], [channels])], shape)


def copy_pixels(sources: Sequence[Array], targets: Sequence[Array]) -> None:
    job = {"source": pixels_record(sources), "target": pixels_record(targets)}
    shape = count_channels(sources[0]), *sources[0].shape[1:]
    _launch("copy_pixels", [Jobs(len(sources), job)], shape)


def _launch(name: str, jobs: list[Jobs], shape: Sequence[int]) -> None:
    count = sum([size for size, _ in jobs])
    kernel("pixels.cu", name).for_each(count * math.prod(shape[1:]), jobs, count, *shape)
