"""Plans an image as for filtering, and then asks each solver for the weights of one pixel."""

import math
from functools import partial

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import with_z
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._arrays.stack import Stack
from nlm_gpu._engine.measure import measure_stack
from nlm_gpu._engine.plan import make_plan
from nlm_gpu._engine.regions import StabilisedPiece
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import OnUnrelated
from nlm_gpu._support.warn import warn_of


def weight_map(stack: Stack, settings: Settings, place: Triple, on_unrelated: OnUnrelated) -> Array:
    """Return the weights as (z, y, x), on the host. What no filter takes stays at the pixel."""
    plan = make_plan(settings, measure_stack(stack, settings, on_unrelated).of(0))
    warn_of([plan.noise.warning])
    backend, axis = settings.load_backend(stack.view), plan.thick_axis
    source = stack.whole.part((slice(None),) * 4).each(partial(move_to, backend.xp))
    weights = np.zeros(plan.geometry.shape)
    for region in StabilisedPiece(plan, backend, source, math.inf).regions():
        share = len(region.channels) / plan.geometry.channels
        if region.share is not None:
            share *= float(backend.xp.broadcast_to(region.share, (1, *weights.shape))[0, *place])
        if share:
            within = with_z(np.subtract(place, source.origin_of(region.box)).tolist(), axis)
            pixel = int(np.ravel_multi_index(within, region.problem.noisy.shape[1:]))
            own = region.solver._weights_at(region.problem, pixel)
            weights[region.box[1:]] += share * own.swapaxes(0, axis)
    weights[place] += max(1 - weights.sum(), 0)
    return weights
