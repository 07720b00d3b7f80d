"""Works out which axes of an array are batch, channel and space. No other module does.

An *item* is one image or volume of a batch. Its *planes* are its pixels with the axes
(channel, z, y, x), where an image has one z and a grey item has one channel.
"""

import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.advice import KEYWORDS, MOST_GUESSED_CHANNELS, Spelling, advise
from nlm_gpu._arrays.stores import rearranged

ChannelAxis: TypeAlias = int | str | None  # A number, a name, "auto", or None for grey.
BatchAxes: TypeAlias = int | str | Sequence[int | str] | None
Names: TypeAlias = tuple[Hashable, ...]  # One for each axis, or none at all.
Item = TypeVar("Item")

WITH_Z = (0, 1, 2), (1, 0, 2), (2, 1, 0)  # The axes, once each has changed places with z.


@dataclass(frozen=True)
class Geometry:
    """Says what an item is. Its pieces share it, so a slice of a volume is no image."""

    # "slices" is a volume whose patches lie within a slice. In a video, other frames are searched.
    kind: Literal["image", "volume", "slices", "video"]
    channels: int  # A complex channel counts as two.
    shape: Triple

    @property
    def is_volume(self) -> bool:
        return self.kind == "volume"

    @property
    def long_axes(self) -> list[int]:
        """The axes of the planes along which a patch has more than one pixel."""
        axes = (2, 3) if self.kind == "slices" else (1, 2, 3)
        return [axis for axis in axes if self.shape[axis - 1] > 1]


def with_z(along: Sequence[Item], axis: int) -> tuple[Item, Item, Item]:
    """Return what is given for z, y and x, after this one of them has changed places with z."""
    z, y, x = WITH_Z[axis]
    return along[z], along[y], along[x]


@dataclass(frozen=True)
class Axes:
    """Says what each axis of the caller's array means."""

    shape: tuple[int, ...]
    batch: tuple[int, ...]  # In rising order.
    channel: int | None
    names: Names = ()

    @cached_property
    def space(self) -> tuple[int, ...]:
        others = (*self.batch, self.channel)
        return tuple(axis for axis in range(len(self.shape)) if axis not in others)

    @cached_property
    def order(self) -> list[int | None]:
        """The axes that become (*batch, channel, z, y, x), with None for those that are absent."""
        return [*self.batch, self.channel, *[None, *self.space][-3:]]

    def lengths(self, axes: Sequence[int | None]) -> tuple[int, ...]:
        return tuple([1 if axis is None else self.shape[axis] for axis in axes])

    def arranged(self, array: Array) -> Array:
        """A view of an array of this shape, with the axes (*batch, channel, z, y, x)."""
        return rearranged(array, self.order)

    def restored(self, arranged: Array) -> Array:
        """Undoes `arranged`."""
        order = self.order
        absent = {place: 0 for place, axis in enumerate(order) if axis is None}
        return rearranged(arranged, list(map(order.index, range(len(self.shape)))), absent)

    def without_batch(self) -> "Axes":
        """The axes of what indexing the array at one item gives."""
        kept = [axis for axis in range(len(self.shape)) if axis not in self.batch]
        channel = None if self.channel is None else kept.index(self.channel)
        return Axes(self.lengths(kept), (), channel)


def axis_names(array: Any) -> Names:
    """xarray calls them `dims`, and Zarr keeps them in its metadata."""
    names = getattr(getattr(array, "metadata", None), "dimension_names", None)
    names = names or getattr(array, "dims", None)
    return names if isinstance(names, tuple) else ()


def find_axes(
    shape: tuple[int, ...],
    channel_axis: ChannelAxis,
    batch_axes: BatchAxes = (),
    names: Names = (),
    spell: Spelling = KEYWORDS,
) -> Axes:
    """Refuse what is no image, volume or batch of them. `spell` words the advice."""
    batch = _find_batch_axes(shape, batch_axes, names, spell)
    channel = find_channel_axis(shape, channel_axis, names, batch, spell)
    axes = Axes(shape, batch, channel, names)
    if channel in batch:
        fault = f"axis {channel} of shape {shape} cannot hold both the batch and the channels"
        channel = None
    elif len(axes.space) not in (2, 3):
        given = (
            f" with {spell.both(batch or None, channel)}" if batch or channel is not None else ""
        )
        fault = f"an image has 2 spatial axes and a volume 3, but shape {shape}{given} has "
        fault += str(len(axes.space))
    elif _is_ambiguous(axes, channel_axis):
        fault = f"axis {axes.space[0]} of shape {shape} could be channels or slices, or a batch"
    else:
        return axes
    raise ValueError(f"{fault}; {advise(shape, batch, channel, spell)}")


def find_frame_axes(shape: tuple[int, ...], channel_axis: ChannelAxis, names: Names = ()) -> Axes:
    """Refuse a frame of a video that is no image."""
    axes = Axes(shape, (), find_channel_axis(shape, channel_axis, names), names)
    if len(axes.space) == 2:
        return axes
    if len(shape) < 2:
        remedy = "pass a sequence of frames, or pass a single image to denoise"
    elif len(shape) == 2:
        remedy = "pass channel_axis=None, since it is grey"
    elif len(shape) == 3 and min(shape) <= MOST_GUESSED_CHANNELS:
        remedy = f"pass channel_axis={shape.index(min(shape))}, which counts a frame's axes"
    else:
        remedy = "stack the frames and pass them to denoise, with batch_axes=0"
        if len(shape) == 3:
            remedy = f"name its channels with channel_axis; or if it is a volume, {remedy}"
    raise ValueError(
        f"a frame must be an image with 2 spatial axes, but shape {shape} has "
        f"{len(axes.space)}; {remedy}"
    )


def find_channel_axis(
    shape: tuple[int, ...],
    channel_axis: ChannelAxis,
    names: Names,
    batch: tuple[int, ...] = (),
    spell: Spelling = KEYWORDS,
) -> int | None:
    if channel_axis is None:
        return None
    if not _is_auto(channel_axis):
        return _axis_number(channel_axis, shape, names, spell.channel, ", or None for grey")
    free = [axis for axis in range(len(shape)) if axis not in batch]
    return free[-1] if len(free) > 2 and shape[free[-1]] <= MOST_GUESSED_CHANNELS else None


def _find_batch_axes(
    shape: tuple[int, ...], batch_axes: Any, names: Names, spell: Spelling
) -> tuple[int, ...]:
    if hasattr(batch_axes, "tolist"):
        batch_axes = batch_axes.tolist()
    if isinstance(batch_axes, str) or not isinstance(batch_axes, Sequence):
        batch_axes = () if batch_axes is None else [batch_axes]
    batch = sorted(_axis_number(axis, shape, names, spell.batch) for axis in batch_axes)
    if len(set(batch)) < len(batch):
        raise ValueError(f"{spell.batch(tuple(batch_axes))} has an axis twice; pass each once")
    return tuple(batch)


def _axis_number(
    axis: Any, shape: tuple[int, ...], names: Names, spell: Callable[[Any], str], or_else: str = ""
) -> int:
    """From 0 up."""
    if isinstance(axis, str) and axis in names:
        return names.index(axis)
    is_number = isinstance(axis, numbers.Integral) and not isinstance(axis, bool)
    if is_number and -len(shape) <= axis < len(shape):
        return int(axis) % len(shape)
    listed = ", ".join(repr(name) for name in names if name)
    by_name = f", or one of {listed}" if listed else ""
    error = ValueError if is_number or (isinstance(axis, str) and any(names)) else TypeError
    raise error(
        f"{spell(axis)} is not an axis of shape {shape}; "
        f"pass {-len(shape)} to {len(shape) - 1}{by_name}{or_else}"
    )


def _is_auto(channel_axis: ChannelAxis) -> bool:
    return isinstance(channel_axis, str) and channel_axis == "auto"


def _is_ambiguous(axes: Axes, channel_axis: ChannelAxis) -> bool:
    """A first axis of length 1 gives the same result however it is read."""
    is_guessed_volume = _is_auto(channel_axis) and axes.channel is None and len(axes.space) == 3
    return is_guessed_volume and 1 < axes.shape[axes.space[0]] <= MOST_GUESSED_CHANNELS
