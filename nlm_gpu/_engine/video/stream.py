"""Filters frames as they arrive, holding only those within reach."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import ChannelAxis, channels_first, check_mask, from_planes, spatial_shape
from nlm_gpu._arrays.kinds import device_of, is_on_device, move_to, same_kind_as, view_of
from nlm_gpu._arrays.stores import read_box
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.measure import with_map_levels
from nlm_gpu._engine.piece_filter import Known, Piece, Pipeline
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.video.motion import Matcher
from nlm_gpu._engine.video.planning import Planner
from nlm_gpu._engine.working_copy import largest_magnitude
from nlm_gpu._filter.frames import Look, TemporalAverage, check_temporal
from nlm_gpu._filter.presets import possible_filters
from nlm_gpu._noise.sigma import check_sigma
from nlm_gpu._support.memory import check_memory


class _Frame:
    def __init__(self, piece: Piece, known: Known, plan: Plan, publish: Callable[..., Any]) -> None:
        self.piece, self.known, self.plan, self.publish = piece, known, plan, publish
        self._seen: tuple[Plan, Pipeline, list[Look]] | None = None

    def under(self, plan: Plan, backend: Backend, matcher: Matcher) -> tuple[Pipeline, list[Look]]:
        """Frames can be compared only in the units and features of one plan."""
        if self._seen is None or self._seen[0] is not plan:
            pipeline = Pipeline(plan, backend, self.piece, self.known)
            self._seen = plan, pipeline, [Look(step, matcher) for step in pipeline.steps()]
        return self._seen[1:]


class Stream:
    """Takes its layout, its backend and its device from the first frame."""

    def __init__(
        self,
        settings: Settings,
        first: Any,
        sigma: Any,
        channel_axis: ChannelAxis,
        mask: Any,
    ) -> None:
        self._radius, self._channel_axis = settings.radius, channel_axis
        view = view_of(first)
        planes, shape = channels_first(view, channel_axis), spatial_shape(view, channel_axis)
        if len(shape) != 2:
            raise ValueError(
                f"a frame must be an image, but shape {view.shape} is a volume; "
                "name its channel axis with channel_axis"
            )
        for method in possible_filters(settings.method, planes.shape) if settings.radius else ():
            check_temporal(method)
        self._kind, self._is_on_device = _describe(first, view), is_on_device(first)
        self._shape, self._dtype = view.shape, view.dtype
        levels, sigma_map = check_sigma(sigma, len(planes), shape)
        self._planner = Planner(settings, with_map_levels(levels, sigma_map))
        self._backend = backend = settings.load_backend(first)
        maps = Piece(None, check_mask(mask, shape), sigma_map)
        self._maps = maps.each(lambda planes: move_to(backend, read_box(planes, (slice(None),))))
        self._average, self._transfers = TemporalAverage(backend), backend.start_transfers()
        self._frames: deque[_Frame] = deque(maxlen=2 * settings.radius + 1)
        self._count = 0

    def feed(self, image: Any) -> Iterator[Callable[[], Any]]:
        """Yields what fetches the frame that now has all its neighbours, if there is one."""
        with device_of(image):
            self._frames.append(self._admitted(image))
            self._count += 1
            waiting = [self._filtered(self._radius)] if self._count > self._radius else []
        yield from waiting

    def drain(self) -> Iterator[Callable[[], Any]]:
        for following in reversed(range(min(self._radius, self._count))):
            with device_of(self._frames[-1].piece.pixels):
                fetch = self._filtered(following)
            yield fetch

    @property
    def lag(self) -> int:
        """How many frames should be under way while an earlier one is fetched."""
        return self._backend.lanes - 1

    def close(self) -> None:
        self._transfers.close()

    def _admitted(self, image: Any) -> _Frame:
        view = view_of(image)
        if (kind := _describe(image, view)) != self._kind:
            raise ValueError(
                f"frame {self._count} is {kind}, but the first was {self._kind}; make them alike"
            )
        planes = channels_first(view, self._channel_axis)
        plan, bound = self._planner.plan_for(planes), math.inf
        if self._backend.xp is np and self._count == 0:
            needed = plan.bytes_per_pixel * planes[0].size * (2 * self._radius + 1)
            check_memory(needed, "holding the frames in reach", "choose a smaller radius")
        # Copied in either case, since a camera or a decoder may fill the same array again.
        if isinstance(view, self._backend.xp.ndarray):
            kept = view.copy()
        else:
            kept, bound = self._transfers.upload(view), largest_magnitude(view)
        piece = self._maps._replace(pixels=channels_first(kept, self._channel_axis))
        return _Frame(piece, Known(bound), plan, partial(same_kind_as, image, view))

    def _filtered(self, following: int) -> Callable[[], Any]:
        """Starts on the frame that this many others follow."""
        backend, number = self._backend, len(self._frames) - 1 - following
        frames = list(self._frames)[max(number - self._radius, 0) :]
        frame = frames[-1 - following]
        result = backend.xp.empty_like(frame.piece.pixels)
        if len(frames) == 1:
            Pipeline(frame.plan, backend, frame.piece, frame.known).run(result, None)
        else:
            view = frame.plan, backend, self._average.matcher
            pipeline, own = frame.under(*view)
            runs = zip(*(other.under(*view)[1] for other in frames), strict=True)
            averages = (self._average(list(looks), frames.index(frame)) for looks in runs)
            pipeline.assemble(zip((look.step for look in own), averages, strict=True), result)
        image = from_planes(result, self._shape, self._channel_axis)
        if self._is_on_device or backend.xp is np:
            return partial(frame.publish, image)
        fetch = self._transfers.download(image)
        # Copied, or a caller who keeps the frames would fill up the pinned memory.
        return lambda: frame.publish(fetch().astype(self._dtype))


def _describe(image: Any, view: Array) -> str:
    place = f" on GPU {view.device.id}" if is_on_device(image) else ""
    return f"{view.dtype} of shape {view.shape}{place}"
