"""Takes each frame through the pipeline as it arrives, and holds only the frames within reach."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import (
    describe_array,
    gpu_numbered,
    is_on_device,
    move_to,
    same_kind_as,
    view_of,
)
from nlm_gpu._arrays.pil_images import colours_of
from nlm_gpu._arrays.stores import read_box
from nlm_gpu._engine.measure import given_sigmas
from nlm_gpu._engine.piece_filter import filter_piece, solve_regions
from nlm_gpu._engine.regions import largest_magnitude
from nlm_gpu._engine.rounding import Rounding, unrounded_dtype
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._engine.video.held_frames import HeldFrame, HeldFrames
from nlm_gpu._engine.video.planning import Planner
from nlm_gpu._filter.presets import possible_filters
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.checks import check_count
from nlm_gpu._support.memory import check_memory
from nlm_gpu._support.threads import lagging

_LARGEST_RADIUS = 15


def denoise_frames(
    request: Request,
    settings: Settings,
    radius: int,
    on_noise: Callable[[FittedNoise], None] = lambda _: None,
    on_rounding: Callable[[str], None] | None = None,
) -> Iterator[Any]:
    """The request's image is an iterator of frames.

    `on_noise` hears what each is filtered for, and `on_rounding` any warning about its rounding.
    """
    for first in islice(request.image, 1):
        with settings.device_for(first):
            stream = Stream(request._replace(image=first), settings, radius, on_noise)
        with closing(stream):
            fed = chain.from_iterable(map(stream.feed, chain([first], request.image)))
            for fetch in lagging(chain(fed, stream.drain()), stream.lag):
                yield fetch()
                if (warning := stream.rounding.warning()) and on_rounding:
                    on_rounding(warning)


def check_one_device(settings: Settings) -> None:
    if settings.device_count > 1:
        raise ValueError("a video is filtered on one GPU; name one device, or give each a video")


def check_radius(radius: Any) -> int:
    return check_count("radius", radius, 0, _LARGEST_RADIUS)


class Stream:
    """A stream filters frames one by one. The first sets their axes, backend and device."""

    def __init__(
        self,
        first: Request,
        settings: Settings,
        radius: int,
        on_noise: Callable[[FittedNoise], None],
    ) -> None:
        stack = validate(first, is_frame=True)
        geometry = replace(stack.geometry, kind="video") if radius else stack.geometry
        methods = possible_filters(settings.method, geometry)  # Refuses one that cannot serve.
        self._lookahead = radius * (1 + max(method.solver._drafts() for method in methods))
        self._device = (
            partial(gpu_numbered, settings.devices[0]) if settings.devices else nullcontext
        )
        if is_on_device(stack.view):
            self._device = partial(gpu_numbered, stack.view.device.id)
        self._axes, self._dtype = stack.axes, settings.result_dtype(stack.view.dtype)
        self.rounding, self._keeps_type = Rounding(), settings.dtype is None
        self._kind, self._is_on_device = describe_array(stack.view), is_on_device(stack.view)
        self._planner = Planner(settings, geometry, *given_sigmas(stack))
        self._backend = backend = settings.load_backend(stack.view)
        maps = stack.whole._replace(pixels=None)
        self._maps = maps.each(lambda planes: move_to(backend.xp, read_box(planes, (slice(None),))))
        self._transfers = backend.start_transfers()
        self._held = HeldFrames(radius, self._lookahead, backend)
        self._frames = self._held.frames
        self._count, self._on_noise = 0, on_noise

    def feed(self, image: Any) -> Iterator[Callable[[], Any]]:
        """Yields what fetches the frame that now has all its neighbours, if there is one."""
        with self._device(), self._explaining_memory():
            self._frames.append(self._admitted(image))
            self._count += 1
            waiting = [self._filtered(self._lookahead)] if self._count > self._lookahead else []
        yield from waiting

    def drain(self) -> Iterator[Callable[[], Any]]:
        for following in reversed(range(min(self._lookahead, self._count))):
            with self._device(), self._explaining_memory():
                fetch = self._filtered(following)
            yield fetch

    @property
    def lag(self) -> int:
        """How many frames should be under way while an earlier one is fetched."""
        return self._backend.lanes - 1

    def close(self) -> None:
        self._transfers.close()

    def _admitted(self, image: Any) -> HeldFrame:
        """Steps 1 to 3."""
        view = view_of(colours_of(image))
        if (kind := describe_array(view)) != self._kind:
            raise ValueError(
                f"frame {self._count} is {kind}, but the first was {self._kind}; make them alike"
            )
        # A frame's memory is used again only after the last result that needs it was fetched.
        with nullcontext() if self._is_on_device else self._transfers.ahead():
            # Copied, since a camera or a decoder may fill the same array again.
            is_at_hand = isinstance(view, self._backend.xp.ndarray)
            own = view.copy() if is_at_hand else self._transfers.upload([view])[0]
            planes = self._axes.arranged(own)
            if revised := self._planner.revised_by(planes):
                self._frames[-1].plan = revised
            plan, bound = self._planner.plan_for(planes)
            bound = largest_magnitude(planes, self._backend) if math.isnan(bound) else bound
        if self._backend.xp is np and self._count == 0:
            needed = (
                plan.bytes_per_pixel * math.prod(plan.geometry.shape) * (2 * self._lookahead + 1)
            )
            check_memory(needed, "holding the frames in reach", "choose a smaller radius")
        if (floats := unrounded_dtype(plan)) is not None:
            planes = planes.astype(floats)
        hand_back = partial(same_kind_as, image, view, keeps_type=self._keeps_type)
        return HeldFrame(self._maps._replace(pixels=planes), bound, plan, hand_back)

    def _filtered(self, following: int) -> Callable[[], Any]:
        """Starts steps 4 and 5 for the frame that this many others follow."""
        backend, place = self._backend, len(self._frames) - 1 - following
        frame = self._frames[place]
        self._on_noise(frame.plan.noise)
        result = backend.xp.empty_like(frame.source.pixels)
        if len(self._frames) == 1:
            filter_piece(frame.plan, backend, frame.source, result, frame.bound)
        else:
            solve_regions(*self._held.posed(place), result)
        if result.dtype.type != self._dtype.type:
            unrounded, result = result, backend.xp.empty_like(result, self._dtype.type)
            self.rounding.store(result, unrounded)
        image = self._axes.restored(result)
        if self._is_on_device or backend.xp is np:
            return partial(self._handed_back, frame, image)
        fetch = self._transfers.download_frame(image)
        # Copied, or a caller who keeps the frames would fill up the pinned memory.
        return lambda: frame.hand_back(fetch().astype(self._dtype))

    def _handed_back(self, frame: HeldFrame, image: Array) -> Any:
        with self._device():  # DLPack orders the caller's stream behind that of the current device.
            return frame.hand_back(image)

    @contextmanager
    def _explaining_memory(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            if self._backend.xp is np:
                raise
            raise MemoryError(
                f"the GPU cannot hold {2 * self._lookahead + 1} frames of {self._kind} and their "
                "work; choose a smaller radius, free some of its memory, or choose backend 'cpu'"
            ) from error
