"""Suggests the arguments that would make sense of a shape, for errors about axes."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

MOST_GUESSED_CHANNELS = 4
_MOST_SUGGESTIONS = 3


class Spelling(NamedTuple):
    """A spelling writes the arguments about axes as a user types them: as keywords or as flags."""

    batch: Callable[[Any], str]
    channel: Callable[[Any], str]
    separator: str

    def both(self, batch: tuple[int, ...] | None, channel: int | None) -> str:
        """A batch of None is left out."""
        if batch is None:
            return self.channel(channel)
        first = self.batch(batch[0] if len(batch) == 1 else batch)
        return first + self.separator + self.channel(channel)


def _batch_flag(axes: Any) -> str:
    listed = ",".join(map(str, axes)) if isinstance(axes, tuple) else str(axes)
    return f"--batch-axis {listed}" if listed else "no --batch-axis but"


KEYWORDS = Spelling("batch_axes={!r}".format, "channel_axis={!r}".format, ", ")
FLAGS = Spelling(_batch_flag, lambda axis: f"--channel-axis {str(axis).lower()}", " ")


class _Suggestion(NamedTuple):
    """One way to read the axes of a shape."""

    batch: tuple[int, ...]
    channel: int | None
    space: tuple[int, ...]

    def describe(self, shape: tuple[int, ...]) -> str:
        count = math.prod(shape[axis] for axis in self.batch)
        noun = "image" if len(self.space) == 2 else "volume"
        what = f"one {noun}" if count == 1 else f"{count} separate {noun}s"
        size = "x".join(str(shape[axis]) for axis in self.space)
        channels = 1 if self.channel is None else shape[self.channel]
        return f"{what} of {size}" + (f" with {channels} channels" if channels > 1 else "")


def advise(
    shape: tuple[int, ...], batch: tuple[int, ...], channel: int | None, spell: Spelling
) -> str:
    """The likeliest ways to read the shape. They keep the given axes, if any way does."""
    found = (
        list(_suggestions(shape, batch, channel))
        or list(_suggestions(shape, batch, None))
        or list(_suggestions(shape, (), None))
    )
    if not found:
        return "pass an image or a volume, such as a signal reshaped to one row"

    def rank(one: _Suggestion) -> tuple[float, ...]:
        """Channels are few, a plane is not narrow, and space takes the longest axes."""
        lengths = [shape[axis] for axis in one.space]
        is_narrow = min(lengths[-2:]) <= MOST_GUESSED_CHANNELS
        is_thin = lengths[0] <= MOST_GUESSED_CHANNELS
        typical_length = math.prod(lengths) ** (1 / len(lengths))
        return is_narrow, is_thin, max(len(one.batch) - len(batch), 1), -typical_length

    ranked = sorted(dict.fromkeys(found), key=rank)
    likely = [one for one in ranked if rank(one)[0] == rank(ranked[0])[0]][:_MOST_SUGGESTIONS]
    return "pass " + "; or ".join(
        f"{spell.both(one.batch if one.batch or batch else None, one.channel)} "
        f"for {one.describe(shape)}"
        for one in likely
    )


def _suggestions(
    shape: tuple[int, ...], batch: tuple[int, ...], channel: int | None
) -> Iterator[_Suggestion]:
    free = [axis for axis in range(len(shape)) if axis not in batch]
    short = [axis for axis in reversed(free) if shape[axis] <= MOST_GUESSED_CHANNELS]
    for choice in [*short, None] if channel is None else [channel]:
        rest = [axis for axis in free if axis != choice]
        if len(rest) < 2:
            continue
        # Space comes last, or else first, as in a series of MRI volumes.
        first = [some for some in (rest[:3], rest[:2]) if choice is None or choice > some[-1]]
        for space in (rest[-2:], rest[-3:], *first):
            others = tuple(sorted({*batch, *rest} - {*space}))
            yield _Suggestion(others, choice, tuple(space))
