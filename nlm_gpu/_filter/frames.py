"""Gives a solver the frames of a video around the one that it filters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.missing import with_presence
from nlm_gpu._backends.interface import Guide, PlaneWindow, WindowShape
from nlm_gpu._backends.primitives import Backend

GROUPED_FRAMES = 3  # A group of patches reaches at most this many frames each side.

# Around where a block has moved to. A pixel's own past and future count more than its neighbours.
_OTHER_RADIUS, _OTHER_RHO, _OTHER_GAIN = 2, 1.2, 2.2


class Frame(NamedTuple):
    """One frame of a clip, in the working units of the frame that is filtered."""

    noisy: Array
    present: Array | None
    guide: Guide
    moves: Array | None  # Where that frame's blocks lie in this one; None in that frame itself.
    draft: Callable[[int], Array]  # What the solver made of this frame, by the draft's number.


@dataclass(frozen=True)
class Clip:
    """A clip is the frames within reach, in their order. The one at `centre` is filtered."""

    frames: list[Frame]
    centre: int
    backend: Backend
    stacks: dict[str, Array]  # Passed from clip to clip, since fresh memory is slow to touch.

    @property
    def has_holes(self) -> bool:
        return any(frame.present is not None for frame in self.frames)

    def around(self, guide: Guide, values: Array) -> tuple[Guide, Array]:
        """The centre's guide and values, with those of the other frames beside them along z."""
        planes = self._aligned("guide", self._with_own(guide.planes, lambda one: one.guide.planes))
        if values is guide.planes:
            return replace(guide, planes=planes), planes

        def noisy(frame: Frame) -> Array:
            return with_presence(frame.noisy, frame.present) if self.has_holes else frame.noisy

        return replace(guide, planes=planes), self._aligned("values", self._with_own(values, noisy))

    def stacked(self, name: str, planes: list[Array]) -> Array:
        """Something of each frame, aligned along z. Even a lost block is taken as it is."""
        return self._aligned(name, planes, keeps_lost=True)

    def widened(self, window: WindowShape) -> WindowShape:
        """A window within the centre, with a smaller one added in each other frame."""
        _, radius_y, radius_x = window.radii
        near_y, near_x = (min(radius, _OTHER_RADIUS) for radius in (radius_y, radius_x))
        others = PlaneWindow(near_y, near_x, 0.5 / _OTHER_RHO**2, _OTHER_GAIN)
        radii = max(self.centre, len(self.frames) - 1 - self.centre), radius_y, radius_x
        return window._replace(radii=radii, frame=self.centre, other_frames=others)

    def _with_own(self, own: Array, of_other: Callable[[Frame], Array]) -> list[Array]:
        return [own if frame.moves is None else of_other(frame) for frame in self.frames]

    def _aligned(self, name: str, planes: list[Array], keeps_lost: bool = False) -> Array:
        """Each other frame has its blocks moved to where they are in the centre."""
        shape = (len(planes[0]), len(planes), *planes[0].shape[2:])
        if name not in self.stacks or self.stacks[name].shape != shape:
            self.stacks[name] = self.backend.xp.empty(shape, self.backend.dtype)
        moves = [frame.moves for frame in self.frames]
        self.backend.move_blocks(planes, moves, keeps_lost, self.stacks[name])
        return self.stacks[name]
