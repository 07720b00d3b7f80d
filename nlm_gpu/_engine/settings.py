"""Checks and holds the options that every way of denoising takes."""

import numbers
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import check_dtype, count_gpus, device_of, gpu_numbered, is_on_device
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import BACKEND_NAMES, select_backend
from nlm_gpu._backends.interface import BackendError
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.sampling import uploaded_samples
from nlm_gpu._filter import Filter
from nlm_gpu._filter.presets import METHODS, automatic_method
from nlm_gpu._filter.solvers.refined import Refined
from nlm_gpu._noise import check_noise
from nlm_gpu._noise.model import NoiseModel
from nlm_gpu._noise.survey import Survey
from nlm_gpu._support.checks import check_choice, check_count, check_number
from nlm_gpu._support.limits import all_cores
from nlm_gpu._support.memory import check_bytes

_MOST_THREADS = 1024

Devices: TypeAlias = int | Iterable[int] | Literal["all"] | None


@dataclass(frozen=True)
class Settings:
    """Settings are the checked arguments that do not depend on the image."""

    method: str | Filter
    strength: float
    noise: NoiseModel
    backend: str
    seed: int
    threads: int | None
    memory: int | None
    devices: tuple[int, ...] | None = None  # The GPUs that share the work; else the current one.
    dtype: np.dtype[Any] | None = None  # Of the result; else the image's.

    @property
    def device_count(self) -> int:
        return len(self.devices) if self.devices else 1

    def result_dtype(self, of_image: np.dtype[Any]) -> np.dtype[Any]:
        if self.dtype is None:
            return of_image
        if (self.dtype.kind == "c") != (of_image.kind == "c"):
            raise TypeError(
                f"an image of {of_image} cannot give a result of {self.dtype}; choose a dtype that "
                "is complex if the image is, and real if it is real"
            )
        return self.dtype

    def device_for(self, image: Any) -> Any:
        """A context in which the GPU that measures this image, if any, is the current device."""
        if not self.devices:
            return device_of(image)
        if is_on_device(image) and self.devices != (device_of(image).id,):
            raise ValueError(
                f"the image is on GPU {device_of(image).id} and is filtered there; leave out "
                "devices, or pass an image that is on the host"
            )
        return gpu_numbered(self.devices[0])

    def load_backend(self, image: Any = None) -> Backend:
        return select_backend(backend_name(image, self.backend), self.threads)

    def survey(self, samples: Sequence[Sample]) -> Survey:
        return survey_of(samples, self.backend, self.threads)

    @property
    def is_default(self) -> bool:
        """Whether the method starts with the average that the estimate of the noise tries."""
        return self.method in ("patchwise", "refined", "best")

    @property
    def is_refined(self) -> bool:
        method = self.method
        return method in ("refined", "best") or isinstance(getattr(method, "solver", None), Refined)

    @property
    def follows_sigma(self) -> bool:
        """A Filter with an h of its own weighs all channels alike, whatever their noise."""
        return isinstance(self.method, str) or self.method.h is None

    @property
    def is_watched(self) -> bool:
        return isinstance(self.method, Filter) and self.method.solver._is_watched()


def check_settings(
    method: str | Filter,
    strength: float,
    noise: str | NoiseModel,
    backend: str,
    seed: int,
    threads: int | None,
    memory: int | str | None = None,
    *,
    has_sigma: bool = True,
    devices: Devices = None,
    dtype: Any = None,
) -> Settings:
    if not isinstance(method, Filter) and check_choice("method", method, METHODS) == "auto":
        method = automatic_method(has_sigma)
    if check_choice("backend", backend, BACKEND_NAMES) in ("cpu", "numpy") and devices is not None:
        raise ValueError(f"devices are GPUs, which backend {backend!r} does not use; leave one out")
    return Settings(
        method,
        check_number("strength", strength, "1 is the default, and 0 changes nothing"),
        check_noise(noise, method),
        backend if devices is None else "cuda",
        check_count("seed", seed, 0, 2**64 - 1),
        None if threads is None else _check_threads(threads),
        None if memory is None else check_bytes("memory", memory),
        None if devices is None else _check_devices(devices),
        None if dtype is None else check_dtype(dtype),
    )


def _check_threads(threads: Any) -> int:
    if isinstance(threads, numbers.Integral) and int(threads) == -1:
        return all_cores()
    return check_count("threads, unless it is -1 for all,", threads, 1, _MOST_THREADS)


def _check_devices(devices: Any) -> tuple[int, ...]:
    select_backend("cuda")  # It says what is wrong if there is no GPU.
    count = count_gpus()
    if isinstance(devices, str) and check_choice("devices", devices, ["all"]):
        return tuple(range(count))
    listed = list(devices) if isinstance(devices, Iterable) else [devices]
    numbers = tuple(check_count("each of devices", one, 0, count - 1) for one in listed)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"devices is {devices!r}; name each GPU once, or pass 'all'")
    return numbers


def survey_of(
    samples: Sequence[Sample], backend: str = "auto", threads: int | None = None
) -> Survey:
    load_backend = partial(_measuring_backend, samples[0].planes, backend, threads)
    return Survey(samples, load_backend, uploaded_samples)


def _measuring_backend(planes: Array, name: str, threads: int | None) -> Backend:
    """The one that filters, if this machine has it. Only the workers of a cluster need to."""
    if is_on_device(planes):
        return select_backend("cuda")
    if name == "cpu":
        return select_backend(name, threads)
    for choice in (name, "cpu"):
        with suppress(BackendError):
            return select_backend(choice, threads)
    return select_backend("numpy")  # It gives the same, and a sample is small.


def backend_name(image: Any, backend: str) -> str:
    if not is_on_device(image):
        return backend
    if backend not in ("auto", "cuda"):
        raise BackendError(
            f"backend {backend!r} cannot read an image that is on a GPU; "
            "choose backend 'cuda', or copy the image to the host first"
        )
    return "cuda"
