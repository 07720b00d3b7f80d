"""Checks an image, and views every rank and channel order as (channel, z, y, x)."""

import numbers
from typing import Any, Literal, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import view_of
from nlm_gpu._arrays.stores import is_dask, is_store, rearranged

ChannelAxis: TypeAlias = int | Literal["auto"] | None

_MOST_GUESSED_CHANNELS = 4


def pixels_of(image: Any) -> Array:
    """A NumPy or CuPy view; or the image itself, if it is to be read in pieces."""
    return image if is_dask(image) or is_store(image) else view_of(image)


def channels_first(image: Array, channel_axis: ChannelAxis) -> Array:
    """A view, so writing to it writes to the image."""
    check_contents(image)
    axis = find_channel_axis(image.shape, channel_axis)
    spatial = [other for other in range(len(image.shape)) if other != axis]
    if len(spatial) not in (2, 3):
        remedy = (
            "name its channel axis with channel_axis, or denoise one volume at a time"
            if len(spatial) > 3
            else "pass an image or a volume, with channel_axis=None if it is grey"
        )
        raise ValueError(
            f"image must have 2 or 3 spatial axes, but shape {image.shape} with "
            f"channel_axis={channel_axis!r} has {len(spatial)}; {remedy}"
        )
    return rearranged(image, [axis, *[None, *spatial][-3:]])


def from_planes(planes: Array, shape: tuple[int, ...], channel_axis: ChannelAxis) -> Array:
    """Undoes `channels_first` for an image of this shape."""
    axis = find_channel_axis(shape, channel_axis)
    axes = [1, 2, 3][-(len(shape) - (axis is not None)) :]
    if axis is not None:
        axes.insert(axis, 0)
    return rearranged(planes, axes, {other: 0 for other in range(4) if other not in axes})


def spatial_shape(image: Array, channel_axis: ChannelAxis) -> tuple[int, ...]:
    axis = find_channel_axis(image.shape, channel_axis)
    return tuple(image.shape if axis is None else np.delete(image.shape, axis).tolist())


def as_pixel_map(values: Array) -> Array:
    """One value a pixel, as one plane."""
    return rearranged(values, [None, None, *range(len(values.shape))][-4:])


def check_mask(mask: Any, shape: tuple[int, ...]) -> Array | None:
    if mask is None:
        return None
    mask = pixels_of(mask)
    if mask.shape != shape or mask.dtype.kind not in "bui":
        raise ValueError(
            f"mask is {mask.dtype} of shape {mask.shape}; pass booleans or integers of shape "
            f"{shape}, true where pixels are to be filtered"
        )
    return as_pixel_map(mask)


def check_contents(image: Array) -> None:
    kind = image.dtype.kind
    if kind not in "uif" or image.dtype.itemsize > 8:
        remedy = {
            "c": "denoise its real and imaginary parts, or its magnitude",
            "b": "convert it with astype(float)",
            "f": "convert it to float64",
        }.get(kind, "pass an array of pixels; to denoise a file, read it first or use `nlm-gpu`")
        raise TypeError(f"image must hold integers or floats, got dtype {image.dtype}; {remedy}")
    if np.isnan(image.shape).any():
        raise ValueError("image has chunks of unknown size; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"image is empty, with shape {image.shape}; pass at least one pixel")


def find_channel_axis(shape: tuple[int, ...], channel_axis: ChannelAxis) -> int | None:
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str) and channel_axis == "auto":
        if len(shape) < 3:
            return None
        if shape[-1] <= _MOST_GUESSED_CHANNELS:
            return len(shape) - 1
        if shape[0] <= _MOST_GUESSED_CHANNELS:
            raise ValueError(
                f"the first axis of shape {shape} could be channels or slices; "
                "pass channel_axis=0 for channels or channel_axis=None for a volume"
            )
        return None
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral):
        raise TypeError(
            f"channel_axis cannot be {channel_axis!r}; pass an axis, 'auto', or None for grey"
        )
    if not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"channel_axis={channel_axis} is not an axis of shape {shape}; "
            f"pass {-len(shape)} to {len(shape) - 1}, or None for grey"
        )
    return int(channel_axis) % len(shape)
