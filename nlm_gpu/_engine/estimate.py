"""Takes only the first two steps of the road, to tell the sigma of each entry."""

from functools import partial

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.measure import samples_of
from nlm_gpu._engine.take import Request, take
from nlm_gpu._noise import ESTIMATORS
from nlm_gpu._noise.model import check_real
from nlm_gpu._noise.sigma import each_channel


def estimate_stack(request: Request, method: str) -> Array:
    """The sigmas as (*batch, channel), on the host."""
    stack, estimate = take(request), partial(each_channel, ESTIMATORS[method])
    if method == "rician":
        check_real(stack.view, "Rician")
    if is_dask(stack.view):
        from nlm_gpu._engine.dask_samples import estimate_by_chunks

        sigmas = estimate_by_chunks(stack, estimate, request.on_unrelated)
    else:
        sigmas = list(map(estimate, samples_of(stack, True, request.on_unrelated)))
    by_entry = np.reshape(sigmas, (*stack.axes.lengths(stack.axes.batch), -1))
    return by_entry[..., ::2] if is_complex(stack.view) else by_entry
