"""Shows the five steps that every image, volume and batch takes through the library.

A Dask array and a video take the same steps, but later or frame by frame: see `dask_arrays.py`
and `video/stream.py`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from nlm_gpu._engine.batch_plan import BatchPlan
from nlm_gpu._engine.measure import measure_stack
from nlm_gpu._engine.result import allocate_output
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiled import PlannedItem, filter_here, planned_items
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.progress import Advance

# Cuts items into pieces and has each filtered: on this machine, or on a cluster. It may warn.
Feed: TypeAlias = Callable[[list[PlannedItem], Advance | None], str | None]


class Denoised(NamedTuple):
    """The result, with the noise that each item was filtered for."""

    image: Any
    noises: Sequence[FittedNoise]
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
    measurements = measure_stack(output.stack, settings, request.on_unrelated)  # 2. Measure.
    plans = BatchPlan(settings, measurements)  # 3. Plan.
    warning = feed(planned_items(output.stack, plans, output.result), advance)  # 4. Filter.
    return Denoised(output.hand_back(), measurements.noises, warning)  # 5. Return.
