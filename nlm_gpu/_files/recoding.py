"""Shows stored pixels as other values, a box at a time. So "no data" becomes NaN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.pixels import float_limits
from nlm_gpu._files.names import COMPANIONS, has_word
from nlm_gpu._files.picture import NoData, Picture


@dataclass(frozen=True, eq=False)
class Recoded:
    """A store whose values are converted on their way out of an array and into it."""

    stored: Array
    dtype: np.dtype[Any]
    decode: Callable[[Array, Box], Array]
    encode: Callable[[Array, Box], Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return getattr(self.stored, "chunks", (1,) * self.ndim)

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        box = _as_box(index)
        kept = tuple(slice(None) if isinstance(part, slice) else 0 for part in index)
        return self.decode(self.stored[box], box)[kept]

    def __setitem__(self, index: tuple[int | slice, ...], values: Array) -> None:
        box = _as_box(index)
        added = tuple(slice(None) if isinstance(part, slice) else None for part in index)
        self.stored[box] = self.encode(np.asarray(values)[added], box)


def _as_box(index: tuple[int | slice, ...]) -> Box:
    return tuple(part if isinstance(part, slice) else slice(part, part + 1) for part in index)


def rounded(values: Array, dtype: np.dtype[Any]) -> Array:
    if dtype.kind in "iu" and values.dtype.name != dtype.name:
        values = np.rint(np.nan_to_num(values)).clip(*float_limits(dtype))
    return values.astype(dtype)


def is_within(values: Array, span: tuple[float, float] | None) -> Array:
    if span is None:
        return np.zeros(values.shape, bool)
    with np.errstate(over="ignore"):  # Floats are compared as they would be stored.
        low, high = np.array(span).astype(values.dtype) if values.dtype.kind == "f" else span
    return (low <= values) & (values <= high)


def with_gaps(pixels: Array, original: Picture) -> Array:
    """Pixels like the original's without alpha, as floats that are NaN where it has no data.

    What is written to them leaves those places as in the original, and no other becomes "no data".
    """
    if original.no_data is None:
        return pixels
    (span, is_absent), source = original.no_data, original.without_alpha()
    floats = np.promote_types(pixels.dtype, np.float32)

    def is_gap(before: Array, box: Box) -> Array:
        absent = False if is_absent is None else np.broadcast_to(is_absent, source.shape)[box]
        return is_within(before, span) | absent

    def decode(values: Array, box: Box) -> Array:
        return np.where(is_gap(source[box], box), np.nan, values.astype(floats))

    def encode(values: Array, box: Box) -> Array:
        before = source[box]
        result = rounded(values, pixels.dtype)
        is_kept = is_gap(before, box) | (values == before.astype(floats))
        if span and (is_lost := is_within(result, span) & ~is_kept).any():
            result[is_lost] = _next_to(span, values[is_lost], before[is_lost].astype(result.dtype))
        return np.where(is_kept, rounded(before, result.dtype), result)

    return Recoded(pixels, floats, decode, encode)


def _next_to(span: tuple[float, float], values: Array, before: Array) -> Array:
    """The nearest values with data. Floats step back towards where they came from."""
    if before.dtype.kind == "f":
        return np.nextafter(values.astype(before.dtype), before)
    (low, high), (least, most) = span, float_limits(before.dtype)
    rises = (values > (low + high) / 2) & (high < most) | (low <= least)
    return np.where(rises, high + 1, low - 1)


def no_data_value(value: float | None, is_absent: Array | None = None) -> NoData | None:
    span = None if value is None or not np.isfinite(value) else (value, value)
    return None if span is None and is_absent is None else NoData(span, is_absent)


def single_value(no_data: NoData | None) -> float | None:
    """The one value that means "no data", for a format that can declare no more than that."""
    span = no_data and no_data.span
    return span[0] if span and span[0] == span[1] else None


def with_channels_kept(picture: Picture, names: Sequence[str]) -> Picture:
    """Return the picture with its channels or bands of masks, weights and the like left alone."""
    axis, shape = picture.axes.find("C" if "C" in picture.axes else "S"), picture.pixels.shape
    is_kept = np.array([has_word(name, COMPANIONS) for name in names], bool)
    if axis < 0 or len(names) != shape[axis] or picture.colours != "grey" or not is_kept.any():
        return picture
    span, is_absent = picture.no_data or NoData()
    is_kept = is_kept.reshape(-1, *[1] * (len(shape) - axis - 1))
    no_data = NoData(span, is_kept if is_absent is None else is_kept | is_absent)
    # Bands become separate images, since a pixel that lacks one would be left alone in all.
    axes = picture.axes[:axis] + "C" + picture.axes[axis + 1 :]
    return replace(
        picture, axes=axes, no_data=no_data, alphas=0 if axes[-1] == "C" else picture.alphas
    )
