"""Runs the pipeline's first three steps once, and the last two for any number of like images."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import group_by
from nlm_gpu._arrays.kinds import describe_array, hand_over, is_on_device, move_to, view_of
from nlm_gpu._arrays.pil_images import colours_of
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._engine.batch_plan import BatchPlan
from nlm_gpu._engine.budget import items_at_once, pixels_per_tile
from nlm_gpu._engine.measure import measure_stack
from nlm_gpu._engine.piece_filter import by_shape, plan_fused_passes
from nlm_gpu._engine.regions import find_extents, largest_magnitude
from nlm_gpu._engine.result import Output, allocate_output, checked_out
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiled import PlannedItem, filter_here, planned_items
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._support.warn import warn_of


class _Replay(NamedTuple):
    """Launches that are ready to run, with the arrays that they read and write."""

    pixels: Array
    result: Array
    steps: list[Callable[[], None]]


class PreparedStack:
    """Holds the plans that were made for an example. Its device is the current one."""

    def __init__(self, request: Request, settings: Settings) -> None:
        stack = validate(request)
        self.settings, self._backend = settings, settings.load_backend(stack.view)
        self.plans = BatchPlan(settings, measure_stack(stack, settings, request.on_unrelated))
        self._kind, self._is_on_device = describe_array(stack.view), is_on_device(stack.view)
        self._result_dtype = settings.result_dtype(stack.view.dtype)
        items = planned_items(stack, self.plans, stack.view)
        self._bounds = [
            largest_magnitude(one.source.pixels, self._backend)
            if math.isnan(one.bound)
            else one.bound
            for one in items
        ]
        self._extents = [
            find_extents(one.plan, [one.source.maps])[0] if one.source.has_maps else None
            for one in items
        ]
        maps = stack.whole._replace(pixels=None)
        if self._is_on_device:
            maps = maps.each(partial(move_to, self._backend.xp))
        self._stack = replace(stack, image=None, view=None, whole=maps)
        self._fits_at_once = self._is_on_device and self._fits(stack)
        self._per_thread = threading.local()

    def run(self, image: Any, out: Any) -> Any:
        view = view_of(colours_of(image))
        if (kind := describe_array(view)) != self._kind:
            raise ValueError(
                f"the image is {kind}, but the example was {self._kind}; "
                "make it alike, or prepare another denoiser for it"
            )
        stack = replace(self._stack, image=image, view=view)
        if self._fits_at_once and (replay := self._replay(stack)):
            dtype, xp = self._result_dtype, self._backend.xp
            result = xp.empty_like(view, dtype) if out is None else checked_out(out, view, dtype)
            replay.pixels[...] = view
            for step in replay.steps:
                step()
            result[...] = replay.result
            if out is None:
                return stack.hand_back(result, keeps_type=self.settings.dtype is None)
            return hand_over(out, result)
        output = allocate_output(stack.with_pixels(view), out, self.settings)
        warn_of([filter_here(self._items(output), None)])
        return output.hand_back()

    def _items(self, output: Output) -> list[PlannedItem]:
        """To look for missing pixels on a GPU would mean to wait, so it is as for the example."""
        items = planned_items(output.stack, self.plans, output.result)
        return [
            item._replace(bound=bound if self._is_on_device else math.nan, extents=extents)
            for item, bound, extents in zip(items, self._bounds, self._extents, strict=True)
        ]

    def _fits(self, stack: Stack) -> bool:
        shape, firsts, backend = stack.geometry.shape, self.plans.firsts, self._backend
        most_pixels = min(pixels_per_tile(self.plans.of(n), shape, backend) for n in set(firsts))
        at_once = items_at_once(self.plans.of(0), shape, len(firsts), backend, is_at_hand=True)
        return most_pixels >= math.prod(shape) and at_once >= len(firsts)

    def _replay(self, stack: Stack) -> _Replay | None:
        """Each thread has its own arrays for each stream, since only a stream keeps calls apart."""
        replays = vars(self._per_thread)
        stream = self._backend.xp.cuda.get_current_stream()
        if stream.ptr not in replays:
            replays[stream.ptr] = stream, self._recorded(stack)  # So its address is not reused.
        replay: _Replay | None = replays[stream.ptr][1]
        return replay

    def _recorded(self, stack: Stack) -> _Replay | None:
        """Return None unless every item takes a fused pass."""
        backend, pieces = self._backend, []
        pixels = backend.xp.empty_like(stack.view)
        result = backend.xp.empty_like(pixels, self._result_dtype)
        items = self._items(Output(stack.with_pixels(pixels), result))
        for alike in group_by(self.plans.firsts):
            sources, targets = [items[n].source for n in alike], [items[n].target for n in alike]
            plan, bound = self.plans.together(alike), max(self._bounds[n] for n in alike)
            some = plan_fused_passes(plan, backend, sources, targets, bound)
            if some is None or some.keeps_channels:
                return None
            pieces.append(some)
        fused_passes = (
            [one for piece in alike for one in piece.fused_passes] for alike in by_shape(pieces)
        )
        return _Replay(pixels, result, list(map(backend.prepare_fused_passes, fused_passes)))
