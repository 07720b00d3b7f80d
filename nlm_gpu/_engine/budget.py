"""Decides how large a tile may be, and how many items are taken together."""

import math

from nlm_gpu._arrays import Triple
from nlm_gpu._backends.memory import Memory
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.tiles import least_side, read_pixels
from nlm_gpu._support.warn import warn

_SHARE_OF_FREE = 0.5
_ROOMY_BYTES = 2**28  # Larger tiles gain nothing, unless their halos are wide.
_ROOMY_SIDE_PER_HALO = 64
_TRIFLING_BYTES = 2**25  # Spares small images the question of what is free.
_LEAST_PIXELS_TO_SHARE = 2**22  # Among several GPUs.
_PIXELS_PER_COPY = 2**23  # Larger groups would leave the GPU idle during the first and last copy.
_MOST_PIXELS = 2**29  # Searches count pixels, and a tree its copies of them, in 32 bits.


def pixels_per_tile(plan: Plan, shape: Triple, backend: Memory, items: int = 1) -> int:
    """With their halos. All of the image's, if it is best filtered at once."""
    pixels, whole = _affordable_pixels(plan, shape, backend), math.prod(shape)
    cuts = math.ceil(plan.settings.device_count / items)
    if cuts == 1 or whole < _LEAST_PIXELS_TO_SHARE or plan.halo.faded or plan.settings.is_watched:
        return pixels
    return min(pixels, whole // cuts)


def _affordable_pixels(plan: Plan, shape: Triple, backend: Memory) -> int:
    whole, budget, per_pixel = math.prod(shape), plan.settings.memory, plan.bytes_per_pixel
    if budget is None and whole * per_pixel <= _TRIFLING_BYTES:
        return whole
    if not (halo := plan.halo).faded:  # Else the result would depend on the backend.
        per_pixel += backend.window_bytes
    budget = budget or int(_SHARE_OF_FREE * backend.free_bytes())
    pixels = min(budget // per_pixel, _MOST_PIXELS)
    if plan.settings.memory is None and not (halo.faded or plan.settings.is_watched):
        roomy = read_pixels(shape, [_ROOMY_SIDE_PER_HALO * halo.read] * 3, halo)
        pixels = min(pixels, max(roomy, _ROOMY_BYTES // per_pixel))
    if pixels < min(whole, backend.lanes * _least_pixels(plan, shape)):
        pixels = budget // plan.bytes_per_pixel  # What a backend needs besides causes no refusal.
    if plan.settings.method == "refined" and plan.settings.memory:
        # A budget that served the default of earlier releases must still serve, for all its halo.
        pixels = pixels and max(pixels, backend.lanes * _least_pixels(plan, shape))
    if pixels >= whole:
        return whole

    check_budget(plan, shape, pixels // backend.lanes, backend)
    if halo.faded and plan.settings.memory is None:
        warn(
            "the image is too large to search at once, so each tile is searched on its own; "
            "pass memory= to make the result independent of what is free"
        )
    return pixels // backend.lanes


def items_at_once(plan: Plan, shape: Triple, count: int, backend: Memory, is_at_hand: bool) -> int:
    """Items that are copied to GPUs go in smaller groups, of which several are under way."""
    if count <= 1:
        return 1
    pixels, settings = math.prod(shape), plan.settings
    bytes_each = pixels * (plan.bytes_per_pixel + backend.window_bytes)
    budget = min(settings.memory or backend.batch_bytes, backend.batch_bytes)
    if count * bytes_each > _TRIFLING_BYTES and settings.memory is None:
        budget = min(budget, int(_SHARE_OF_FREE * backend.free_bytes()))
    if is_at_hand:
        return max(budget // bytes_each, 1)
    for_each_device = math.ceil(count / settings.device_count)
    affordable = budget // (backend.lanes * bytes_each)
    return max(min(affordable, for_each_device, _PIXELS_PER_COPY // pixels), 1)


def check_budget(plan: Plan, shape: Triple, pixels: int, backend: Memory) -> None:
    """Refuse tiles of this size, if they cannot do the work."""
    needed, what = _least_pixels(plan, shape), "the smallest tile"
    if plan.settings.is_watched:
        what = "a solver with watch takes the whole image, which"
    if pixels < needed:
        needs, has = (n * plan.bytes_per_pixel * backend.lanes / 1e6 for n in (needed, pixels))
        raise MemoryError(
            f"{what} needs about {needs:.3g} MB, but there are {has:.3g} MB to use; "
            "free some memory or allow more, or choose a method that takes less"
        )


def _least_pixels(plan: Plan, shape: Triple) -> int:
    if plan.settings.is_watched:
        return math.prod(shape)
    return read_pixels(shape, [least_side(plan.halo)] * 3, plan.halo)
