"""Sorts frames into volumes, and like volumes into pictures with an axis of time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import Box
from nlm_gpu._files.dicom.frames import Frame, padding_of
from nlm_gpu._files.picture import UNSCALED, NoData, Picture, Placement
from nlm_gpu._files.recoding import Recoded, is_within, rounded

_OVER_TIME = ("FrameTime", "FrameTimeVector", "CineRate", "RecommendedDisplayFrameRate")
_LPS_TO_RAS = np.diag([-1, -1, 1])
_UNEVEN = 0.02  # Of the spacing of the slices.


class FrameStack(NamedTuple):
    """The frames of one picture, volume after volume."""

    frames: list[Frame]
    depth: int

    @property
    def is_rescaled(self) -> bool:
        """Whether the frames are scaled differently, so that their real values are filtered."""
        return len({frame.scaling for frame in self.frames}) > 1

    @property
    def is_uneven(self) -> bool:
        steps = np.diff([frame.height for frame in self.frames[: self.depth]])
        return bool(len(steps) and np.ptp(steps) > _UNEVEN * steps.mean() + 0.02)

    def picture(self, stored: Array, dataset: Any) -> Picture:
        """`stored` has the frames along its first axis, and `dataset` is that of any of them."""
        is_film = not self.frames[0].direction and any(key in dataset for key in _OVER_TIME)
        lengths = {"T": len(self.frames) // self.depth, "Z": self.depth}
        lengths = {"T": len(self.frames)} if is_film else lengths
        lengths = {letter: length for letter, length in lengths.items() if length > 1}
        pixels = stored.reshape(*lengths.values(), *stored.shape[1:])
        padding, axes = (
            padding_of(dataset, stored.dtype),
            "".join(lengths) + "YXS"[: stored.ndim - 1],
        )
        return Picture(
            self._real_values(pixels, len(lengths), padding) if self.is_rescaled else pixels,
            axes,
            "rgb" if "S" in axes else "grey",
            icc_profile=dataset.get("ICCProfile"),
            no_data=NoData(padding) if padding and not self.is_rescaled else None,
            scaling=UNSCALED if self.is_rescaled else self.frames[0].scaling,
            placement=None if "MOSAIC" in dataset.get("ImageType", ()) else self._placement(),
        )

    def _real_values(self, stored: Array, rank: int, padding: tuple[float, float] | None) -> Array:
        """Return a view in which padding is NaN."""
        floats, shape = np.promote_types(stored.dtype, np.float32), stored.shape
        slopes, intercepts = (
            np.broadcast_to(line.reshape(*shape[:rank], *[1] * (len(shape) - rank)), shape)
            for line in np.transpose([frame.scaling for frame in self.frames])
        )

        def decode(values: Array, box: Box) -> Array:
            real = (values * slopes[box] + intercepts[box]).astype(floats)
            return np.where(is_within(values, padding), np.nan, real)

        def encode(real: Array, box: Box) -> Array:
            values = rounded((real - intercepts[box]) / slopes[box], stored.dtype)
            return np.where(np.isnan(real), stored[box], values)

        return Recoded(stored, floats, decode, encode)

    def _placement(self) -> Placement | None:
        """A tilted gantry gives a shear."""
        first, last = self.frames[0], self.frames[self.depth - 1]
        if not (first.direction and all(first.spacing[:2])):
            return None
        across, down = np.reshape(first.direction, (2, 3))
        step = np.cross(across, down) * (first.spacing[2] or 1)
        if self.depth > 1:
            step = np.subtract(last.corner, first.corner) / (self.depth - 1)
        columns = across * first.spacing[1], down * first.spacing[0], step, first.corner
        rows = (_LPS_TO_RAS @ np.column_stack(columns)).round(6)
        return Placement(tuple(map(tuple, rows.tolist())), first.seconds)


def stacks_of(frames: Iterable[Frame]) -> list[FrameStack]:
    """Where a place recurs and nothing tells its frames apart, each round is another volume."""
    volumes, rounds = defaultdict[Any, list[Frame]](list), Counter[Any]()
    in_order = sorted(frames, key=lambda frame: (frame.instance, frame.number))
    visits = Counter((frame.layout, frame.height) for frame in in_order)
    # Some scanners number the time of each slice, although no place recurs.
    recurring = {layout for (layout, _), count in visits.items() if count > 1}
    for frame in in_order:
        kind = frame.layout, frame.contrast if frame.layout in recurring else ()
        rounds[kind, frame.height] += 1
        volumes[kind, rounds[kind, frame.height]].append(frame)

    stacks = defaultdict[Any, list[Frame]](list)
    for key in sorted(volumes, key=lambda key: key[0][1]):
        volume = sorted(volumes[key], key=lambda frame: frame.height)
        scalings = {frame.scaling for frame in volume}
        scaling = scalings.pop() if len(scalings) == 1 else None
        stacks[tuple(frame.height for frame in volume), volume[0].layout, scaling] += volume
    return [FrameStack(some, len(heights)) for (heights, *_), some in stacks.items()]
