"""Takes only the first two steps of the pipeline, to tell the noise of each item."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.measure import Measure, samples_of, surveyed_together
from nlm_gpu._engine.settings import survey_of
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._noise.automatic import find_noise
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.model import check_real
from nlm_gpu._noise.residual import residual_sigma
from nlm_gpu._noise.rician import rician_sigma
from nlm_gpu._noise.sigma import each_channel
from nlm_gpu._support.warn import warn_of


def _noises_of(images: Iterable[Sample]) -> list[Noise]:
    return [noise for some in surveyed_together(images) for noise in find_noise(survey_of(some))]


def _sigmas_of(images: Iterable[Sample]) -> list[tuple[float, ...]]:
    noises = _noises_of(images)
    warn_of(noise._warning for noise in noises)
    return [noise.sigma for noise in noises]


def _one_by_one(estimate: Callable[[Sample], Array], images: Iterable[Sample]) -> list[Array]:
    sigmas = []
    for image in images:
        if image.on_unrelated:
            survey_of([image]).levels()  # A survey checks the slices.
        sigmas.append(estimate(image))
    return sigmas


def _residual(image: Sample) -> Array:
    return each_channel(residual_sigma, image)[:: 1 + is_complex(image.planes)]


def _rician(image: Sample) -> Array:
    check_real(image.planes, "Rician")
    return each_channel(rician_sigma, image)


ESTIMATORS: dict[str, Measure] = {
    "auto": _sigmas_of,
    "residual": partial(_one_by_one, _residual),
    "rician": partial(_one_by_one, _rician),
}


def estimate_stack(request: Request, method: str) -> Array:
    """The sigmas as (*batch, channel), on the host."""
    batch_shape, sigmas = _each_item(request, ESTIMATORS[method])
    return np.reshape(sigmas, (*batch_shape, -1))


def describe_stack(request: Request) -> list[Noise]:
    return _each_item(request, _noises_of)[1]


def _each_item(request: Request, measure: Measure) -> tuple[tuple[int, ...], list[Any]]:
    stack = validate(request)
    batch_shape = stack.axes.lengths(stack.axes.batch)
    if is_dask(stack.view):
        from nlm_gpu._engine.dask_samples import measure_by_chunks

        return batch_shape, measure_by_chunks(stack, measure, request.on_unrelated)
    return batch_shape, measure(samples_of(stack, True, request.on_unrelated))
