"""Shows a frame's samples as arrays, just as the codec holds them."""

import functools
import re
from typing import Any, NamedTuple

import av
import numpy as np

from nlm_gpu._arrays import Array

COLOUR_TAGS = ("color_range", "color_primaries", "color_trc", "colorspace")

_PLANAR = re.compile(r"(yuv[aj]?\d{3}p|gray|gbra?p)(\d+le)?")
_WIDE = 64  # Divisible by any subsampling.


class Sampling(NamedTuple):
    """Pixel formats that agree in this convert into each other without loss."""

    is_rgb: bool
    bits: tuple[int, ...]
    chroma_step: tuple[int, int]  # (y, x)


@functools.cache
def sampling_of(name: str) -> Sampling | None:
    """None for palettes, mosaics and floats."""
    kind = av.VideoFormat(name, _WIDE, _WIDE)
    if kind.has_palette or kind.is_bayer or re.search("f16|f32|xyz", name):
        return None
    step = _WIDE // kind.chroma_height(), _WIDE // kind.chroma_width()
    return Sampling(kind.is_rgb, tuple(part.bits for part in kind.components), step)


@functools.cache
def planar_format(name: str) -> str:
    sampling = sampling_of(name)
    for other in [name, *sorted(av.video.format.names)]:
        if sampling and _PLANAR.fullmatch(other) and sampling_of(other) == sampling:
            return other
    raise ValueError(f"its pixels are {name}; convert it to YUV, RGB or grey of 8 to 16 bits")


def without_palette(frame: Any) -> Any:
    """Return a frame that has one in its colours, and grey if they all are."""
    if not frame.format.has_palette:
        return frame
    indices, palette = frame.to_ndarray()
    colours = palette[:, 1:]  # After alpha.
    is_grey = not np.ptp(colours, axis=1).any()
    plain = av.VideoFrame.from_ndarray(
        *((colours[indices, 0], "gray") if is_grey else (colours[indices], "rgb24"))
    )
    plain.pts, plain.duration, plain.time_base = frame.pts, frame.duration, frame.time_base
    return plain


def in_format(frame: Any, name: str) -> Any:
    """For a format of the same sampling."""
    if frame.format.name == name:
        return frame
    if not (_PLANAR.fullmatch(name) and _PLANAR.fullmatch(frame.format.name)):
        return frame.reformat(format=name)
    # Only the name differs, as between yuvj420p and yuv420p. FFmpeg would rescale the range.
    renamed = av.VideoFrame(frame.width, frame.height, name)
    for new, old in zip(_planes(renamed), _planes(frame), strict=True):
        new[...] = old
    for tag in ("pts", "duration", "time_base", *COLOUR_TAGS):
        setattr(renamed, tag, getattr(frame, tag))
    return renamed


def images_of(frame: Any) -> list[Array]:
    """What is filtered apart, with channels first: luma and chroma, or RGB. Not alpha."""
    return [np.stack(group) for group in _groups(frame)]


def replace_images(frame: Any, images: tuple[Array, ...]) -> None:
    frame.make_writable()  # The decoder may still predict from it.
    highest = 2 ** frame.format.components[0].bits - 1
    for group, image in zip(_groups(frame), images, strict=True):
        for plane, values in zip(group, image, strict=True):
            np.minimum(values, highest, out=plane)


def _groups(frame: Any) -> list[list[Array]]:
    planes = _planes(frame)
    if frame.format.is_rgb:
        return [[planes[part.plane] for part in frame.format.components[:3]]]
    return [planes[:1], planes[1:3]] if len(planes) > 1 else [planes]


def _planes(frame: Any) -> list[Array]:
    dtype = np.dtype("u1" if frame.format.components[0].bits <= 8 else "<u2")
    return [
        np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
        for plane in frame.planes
    ]
