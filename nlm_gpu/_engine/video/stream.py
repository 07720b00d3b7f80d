"""Takes each frame down the road as it arrives, and holds only the frames within reach."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import device_of, is_on_device, move_to, same_kind_as, view_of
from nlm_gpu._arrays.palette import colours_of, has_palette
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._arrays.stores import read_box
from nlm_gpu._backends.interface import Backend, Guide
from nlm_gpu._engine.measure import given_sigmas
from nlm_gpu._engine.piece_filter import filter_piece
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Region, StabilisedPiece
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.take import Request, take
from nlm_gpu._engine.video.motion import Matcher, ShrunkFrame
from nlm_gpu._engine.video.planning import Planner
from nlm_gpu._engine.working_copy import largest_magnitude
from nlm_gpu._filter.frames import Clip, Frame
from nlm_gpu._filter.presets import possible_filters
from nlm_gpu._support.checks import check_count
from nlm_gpu._support.memory import check_memory
from nlm_gpu._support.threads import lagging

_LARGEST_RADIUS = 15


def denoise_frames(
    request: Request,
    settings: Settings,
    radius: int,
    on_plan: Callable[[Plan], None] = lambda _: None,
) -> Iterator[Any]:
    """The request's image is an iterator of frames. `on_plan` hears what each is filtered by."""
    for first in islice(request.image, 1):
        with device_of(first):
            stream = Stream(request._replace(image=first), settings, radius, on_plan)
        with closing(stream):
            fed = chain.from_iterable(map(stream.feed, chain([first], request.image)))
            yield from (fetch() for fetch in lagging(chain(fed, stream.drain()), stream.lag))


def check_radius(radius: Any) -> int:
    return check_count("radius", radius, 0, _LARGEST_RADIUS)


class _DescribedRegion(NamedTuple):
    """This is a region of a frame, with what it takes to compare other frames with it."""

    region: Region
    guide: Guide
    pyramid: list[ShrunkFrame]


class _HeldFrame:
    """This is a frame within reach. It keeps its preparation for as long as the plan stays."""

    def __init__(
        self, source: Piece, bound: float, plan: Plan, hand_back: Callable[..., Any]
    ) -> None:
        self.source, self.bound, self.plan, self.hand_back = source, bound, plan, hand_back
        self._prepared: tuple[StabilisedPiece, list[_DescribedRegion]] | None = None

    def under(
        self, plan: Plan, backend: Backend, matcher: Matcher
    ) -> tuple[StabilisedPiece, list[_DescribedRegion]]:
        """Frames can be compared only in the units and features of one plan."""
        if self._prepared is None or self._prepared[0].plan is not plan:
            piece, described = StabilisedPiece(plan, backend, self.source, self.bound), []
            for region in piece.regions():
                pyramid = matcher.pyramid(region.problem.noisy, region.problem.sigma)
                described.append(_DescribedRegion(region, region.problem.noisy_guide(), pyramid))
            self._prepared = piece, described
        return self._prepared


class Stream:
    """A stream filters frames one by one. The first sets their axes, backend and device."""

    def __init__(
        self, first: Request, settings: Settings, radius: int, on_plan: Callable[[Plan], None]
    ) -> None:
        stack = take(first, is_frame=True)
        geometry = replace(stack.geometry, kind="video") if radius else stack.geometry
        possible_filters(settings.method, geometry)  # Refuses a method that cannot serve.
        self._radius, self._axes, self._dtype = radius, stack.axes, stack.view.dtype
        self._kind, self._is_on_device = _describe(stack.view), is_on_device(stack.view)
        self._planner = Planner(settings, geometry, *given_sigmas(stack))
        self._backend = backend = settings.load_backend(stack.view)
        maps = stack.whole._replace(pixels=None)
        self._maps = maps.each(lambda planes: move_to(backend.xp, read_box(planes, (slice(None),))))
        self._matcher, self._transfers = Matcher(backend), backend.start_transfers()
        self._frames: deque[_HeldFrame] = deque(maxlen=2 * radius + 1)
        self._stacks: dict[str, Array] = {}
        self._count, self._on_plan = 0, on_plan

    def feed(self, image: Any) -> Iterator[Callable[[], Any]]:
        """Yields what fetches the frame that now has all its neighbours, if there is one."""
        with device_of(image):
            self._frames.append(self._admitted(image))
            self._count += 1
            waiting = [self._filtered(self._radius)] if self._count > self._radius else []
        yield from waiting

    def drain(self) -> Iterator[Callable[[], Any]]:
        for following in reversed(range(min(self._radius, self._count))):
            with device_of(self._frames[-1].source.pixels):
                fetch = self._filtered(following)
            yield fetch

    @property
    def lag(self) -> int:
        """How many frames should be under way while an earlier one is fetched."""
        return self._backend.lanes - 1

    def close(self) -> None:
        self._transfers.close()

    def _admitted(self, image: Any) -> _HeldFrame:
        """Steps 1 to 3."""
        view = view_of(colours_of(image) if has_palette(image) else image)
        if (kind := _describe(view)) != self._kind:
            raise ValueError(
                f"frame {self._count} is {kind}, but the first was {self._kind}; make them alike"
            )
        planes = self._axes.arranged(view)
        if revised := self._planner.revised_by(planes):
            self._frames[-1].plan = revised
        plan, bound = self._planner.plan_for(planes), math.inf
        if self._backend.xp is np and self._count == 0:
            needed = plan.bytes_per_pixel * math.prod(plan.geometry.shape) * (2 * self._radius + 1)
            check_memory(needed, "holding the frames in reach", "choose a smaller radius")
        # Copied in either case, since a camera or a decoder may fill the same array again.
        if isinstance(view, self._backend.xp.ndarray):
            kept = view.copy()
        else:
            kept, bound = self._transfers.upload(view), largest_magnitude(view)
        source = self._maps._replace(pixels=self._axes.arranged(kept))
        return _HeldFrame(source, bound, plan, partial(same_kind_as, image, view))

    def _filtered(self, following: int) -> Callable[[], Any]:
        """Starts steps 4 and 5 for the frame that this many others follow."""
        backend, number = self._backend, len(self._frames) - 1 - following
        frames = list(self._frames)[max(number - self._radius, 0) :]
        centre = len(frames) - 1 - following
        frame = frames[centre]
        self._on_plan(frame.plan)
        result = backend.xp.empty_like(frame.source.pixels)
        if len(frames) == 1:
            filter_piece(StabilisedPiece(frame.plan, backend, frame.source, frame.bound), result)
        else:
            prepared = [one.under(frame.plan, backend, self._matcher) for one in frames]
            pieces, regions = zip(*prepared, strict=True)
            with_clips = (self._with_clip(same, centre) for same in zip(*regions, strict=True))
            filter_piece(pieces[centre], result, regions=with_clips)
        image = self._axes.restored(result)
        if self._is_on_device or backend.xp is np:
            return partial(frame.hand_back, image)
        fetch = self._transfers.download(image)
        # Copied, or a caller who keeps the frames would fill up the pinned memory.
        return lambda: frame.hand_back(fetch().astype(self._dtype))

    def _with_clip(self, same_region: tuple[_DescribedRegion, ...], centre: int) -> Region:
        own, frames = same_region[centre], []
        for other in same_region:
            moves = None if other is own else self._matcher.moves(own.pyramid, other.pyramid)
            problem = other.region.problem
            frames.append(Frame(problem.noisy, problem.present, other.guide, moves))
        clip = Clip(frames, centre, self._backend, self._stacks)
        return own.region._replace(problem=replace(own.region.problem, clip=clip))


def _describe(view: Array) -> str:
    place = f" on GPU {view.device.id}" if is_on_device(view) else ""
    return f"{view.dtype} of shape {view.shape}{place}"
