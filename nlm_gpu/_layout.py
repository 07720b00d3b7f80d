"""Checks an image, and views every rank and channel order as (channel, z, y, x)."""

import numbers
from typing import Any, Literal, TypeAlias

import numpy as np

from nlm_gpu._arrays import namespace_of, view_of
from nlm_gpu._backends.interface import Array

ChannelAxis: TypeAlias = int | Literal["auto"] | None

_MOST_GUESSED_CHANNELS = 4


def channels_first(image: Array, channel_axis: ChannelAxis) -> Array:
    """A view, so writing to it writes to the image."""
    check_contents(image)
    axis = find_channel_axis(image.shape, channel_axis)
    planes = image[None] if axis is None else namespace_of(image).moveaxis(image, axis, 0)
    if planes.ndim not in (3, 4):
        remedy = (
            "name its channel axis with channel_axis, or denoise one volume at a time"
            if planes.ndim > 4
            else "pass an image or a volume, with channel_axis=None if it is grey"
        )
        raise ValueError(
            f"image must have 2 or 3 spatial axes, but shape {image.shape} with "
            f"channel_axis={channel_axis!r} has {planes.ndim - 1}; {remedy}"
        )
    return planes if planes.ndim == 4 else planes[:, None]


def spatial_shape(image: Array, channel_axis: ChannelAxis) -> tuple[int, ...]:
    axis = find_channel_axis(image.shape, channel_axis)
    return tuple(image.shape if axis is None else np.delete(image.shape, axis).tolist())


def as_pixel_map(values: Array, pixels: Array) -> Array:
    """One value a pixel, as one plane that lies where the pixels do."""
    if isinstance(pixels, np.ndarray) and not isinstance(values, np.ndarray):
        values = values.get()
    elif isinstance(values, np.ndarray):
        values = namespace_of(pixels).asarray(values.astype(values.dtype.newbyteorder("=")))
    return values.reshape(1, *pixels.shape[1:])


def check_mask(mask: Any, pixels: Array, shape: tuple[int, ...]) -> Array:
    mask = view_of(mask)
    if mask.shape != shape or mask.dtype.kind not in "bui":
        raise ValueError(
            f"mask is {mask.dtype} of shape {mask.shape}; pass booleans or integers of shape "
            f"{shape}, true where pixels are to be filtered"
        )
    return as_pixel_map(mask != 0, pixels)


def check_contents(image: Array) -> None:
    kind = image.dtype.kind
    if kind not in "uif" or image.dtype.itemsize > 8:
        remedy = {
            "c": "denoise its real and imaginary parts, or its magnitude",
            "b": "convert it with astype(float)",
            "f": "convert it to float64",
        }.get(kind, "pass an array of pixels; to denoise a file, read it first or use `nlm-gpu`")
        raise TypeError(f"image must hold integers or floats, got dtype {image.dtype}; {remedy}")
    if image.size == 0:
        raise ValueError(f"image is empty, with shape {image.shape}; pass at least one pixel")


def find_channel_axis(shape: tuple[int, ...], channel_axis: ChannelAxis) -> int | None:
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str) and channel_axis == "auto":
        if len(shape) < 3:
            return None
        if shape[-1] <= _MOST_GUESSED_CHANNELS:
            return -1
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
    return int(channel_axis)
