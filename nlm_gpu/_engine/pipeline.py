"""Shows the five steps that every image, volume and batch takes through the library.

A Dask array and a video take the same steps, but later or frame by frame: see `dask_arrays.py`
and `video/stream.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from nlm_gpu._arrays.stack import Stack
from nlm_gpu._engine.measure import measure_stack
from nlm_gpu._engine.plan import Plan, make_plan
from nlm_gpu._engine.result import allocate_output
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiled import PlannedItem, filter_here, planned_items
from nlm_gpu._engine.validate import OnUnrelated, Request, validate
from nlm_gpu._support.progress import Advance

# Cuts items into pieces and has each filtered: on this machine, or on a cluster. It may warn.
Feed: TypeAlias = Callable[[list[PlannedItem], Advance | None], str | None]


class Denoised(NamedTuple):
    """The result, with the plan that each item was filtered by."""

    image: Any
    plans: list[Plan]
    rounding_warning: str | None


def denoise_stack(
    request: Request,
    settings: Settings,
    out: Any = None,
    advance: Advance | None = None,
    feed: Feed = filter_here,
) -> Denoised:
    """Every item is planned before any is filtered, so that a bad one leaves `out` as it was."""
    output = allocate_output(validate(request), out, settings, feed is filter_here)  # 1. Validate.
    plans, bounds = plan_stack(output.stack, settings, request.on_unrelated)  # 2. Measure. 3. Plan.
    warning = feed(planned_items(output.stack, plans, bounds, output.result), advance)  # 4. Filter.
    return Denoised(output.hand_back(), plans, warning)  # 5. Return.


def plan_stack(
    stack: Stack, settings: Settings, on_unrelated: OnUnrelated | None
) -> tuple[list[Plan], list[float | None]]:
    """Return each item's plan, and a magnitude that none of its pixels exceeds, if it is known."""
    measurements = measure_stack(stack, settings, on_unrelated)
    plans = [make_plan(settings, measurement) for measurement in measurements]
    return plans, [measurement.levels.bound for measurement in measurements]
