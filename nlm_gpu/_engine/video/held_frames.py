"""Holds the frames within reach, and builds the problem of each with the clip around it."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Region, StabilisedPiece
from nlm_gpu._engine.video.motion import ShrunkFrame, find_moves, pyramid_of
from nlm_gpu._filter.frames import Clip, Frame


class _DescribedRegion(NamedTuple):
    """A region of a frame, with what it takes to compare other frames with it."""

    region: Region
    guide: Guide
    pyramid: list[ShrunkFrame]
    moves: dict[int, Array]  # To the frames that are so many further on, once they are found.
    drafts: dict[int, Array]  # The solver's, once they are made.


class _Preparation(NamedTuple):
    """A frame under one plan."""

    piece: StabilisedPiece
    regions: list[_DescribedRegion]


@dataclass
class HeldFrame:
    """A frame within reach. It keeps its preparation for as long as the plan stays."""

    source: Piece
    bound: float
    plan: Plan
    hand_back: Callable[..., Any]
    preparation: _Preparation | None = None


class HeldFrames:
    """The latest frames. A clip reaches `radius` of them each side, and a result `lookahead`.

    The two differ where a solver needs its own drafts of the other frames.
    """

    def __init__(self, radius: int, lookahead: int, backend: Backend) -> None:
        self.frames: deque[HeldFrame] = deque(maxlen=2 * lookahead + 1)
        self._radius, self._backend = radius, backend
        self._stacks: dict[str, Array] = {}

    def posed(self, place: int) -> tuple[StabilisedPiece, Iterator[Region]]:
        plan = self.frames[place].plan
        piece, regions = self._under(plan, place)
        return piece, (self._with_clip(plan, number, place) for number in range(len(regions)))

    def _under(self, plan: Plan, place: int) -> _Preparation:
        """Frames can be compared only in the units and features of one plan."""
        frame = self.frames[place]
        if frame.preparation is None or frame.preparation.piece.plan is not plan:
            piece = StabilisedPiece(plan, self._backend, frame.source, frame.bound)
            frame.preparation = _Preparation(piece, list(map(self._described, piece.regions())))
        return frame.preparation

    def _described(self, region: Region) -> _DescribedRegion:
        problem = region.solver._first_problem(region.problem)
        pyramid = pyramid_of(problem.noisy, problem.sigma, self._backend)
        return _DescribedRegion(region, problem.noisy_guide(), pyramid, {}, {})

    def _with_clip(self, plan: Plan, number: int, centre: int) -> Region:
        """The region of this number, in the frame at the place `centre`."""
        own, frames = self._under(plan, centre).regions[number], []
        places = range(len(self.frames))[max(centre - self._radius, 0) : centre + self._radius + 1]
        regions = {place - centre: self._under(plan, place).regions[number] for place in places}
        if unknown := [ahead for ahead in regions if ahead and ahead not in own.moves]:
            moves = find_moves(
                own.pyramid, [regions[one].pyramid for one in unknown], self._backend
            )
            own.moves.update(zip(unknown, moves, strict=True))
        for place, (ahead, other) in zip(places, regions.items(), strict=True):
            problem, draft = other.region.problem, partial(self._draft, plan, number, place)
            frames.append(
                Frame(problem.noisy, problem.present, other.guide, own.moves.get(ahead), draft)
            )
        clip = Clip(frames, places.index(centre), self._backend, self._stacks)
        return own.region._replace(problem=replace(own.region.problem, clip=clip))

    def _draft(self, plan: Plan, number: int, place: int, stage: int) -> Array:
        drafts = self._under(plan, place).regions[number].drafts
        if stage not in drafts:
            region = self._with_clip(plan, number, place)
            drafts[stage] = region.solver._draft(region.problem, stage, None)
        return drafts[stage]
