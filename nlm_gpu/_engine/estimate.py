"""Takes only the first two steps of the road, to tell the noise of each entry."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.measure import samples_of
from nlm_gpu._engine.settings import measuring_backend
from nlm_gpu._engine.take import Request, take
from nlm_gpu._noise.automatic import find_noise
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.model import check_real
from nlm_gpu._noise.residual import residual_sigma
from nlm_gpu._noise.rician import rician_sigma
from nlm_gpu._noise.sigma import each_channel


def _noise_of(image: Sample) -> Noise:
    return find_noise(image, measuring_backend(image.planes))


def _rician(image: Sample) -> Array:
    check_real(image.planes, "Rician")
    return each_channel(rician_sigma, image)


ESTIMATORS: dict[str, Callable[[Sample], Any]] = {
    "auto": lambda image: _noise_of(image).sigma,
    "residual": lambda image: each_channel(residual_sigma, image)[:: 1 + is_complex(image.planes)],
    "rician": _rician,
}


def estimate_stack(request: Request, method: str) -> Array:
    """The sigmas as (*batch, channel), on the host."""
    batch_shape, sigmas = _each_entry(request, ESTIMATORS[method])
    return np.reshape(sigmas, (*batch_shape, -1))


def describe_stack(request: Request) -> list[Noise]:
    return _each_entry(request, _noise_of)[1]


def _each_entry(
    request: Request, measure: Callable[[Sample], Any]
) -> tuple[tuple[int, ...], list[Any]]:
    stack = take(request)
    batch_shape = stack.axes.lengths(stack.axes.batch)
    if is_dask(stack.view):
        from nlm_gpu._engine.dask_samples import measure_by_chunks

        return batch_shape, measure_by_chunks(stack, measure, request.on_unrelated)
    return batch_shape, list(map(measure, samples_of(stack, True, request.on_unrelated)))
