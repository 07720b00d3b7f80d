"""Makes whole calls as users do, on small images."""

from collections.abc import Callable

import numpy as np

from nlm_gpu._api.choices import MethodChoice
from nlm_gpu._api.images import denoise
from nlm_gpu._api.video import denoise_video
from nlm_gpu._arrays import Array
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._cli.self_check.patterns import SIGMA, clean_pattern, noisy_pattern, noisy_planes
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.search.cluster_tree import ClusterTree
from nlm_gpu._filter.search.nearest import Nearest


def _video(backend: Backend) -> Array:
    panning = [clean_pattern((21, 40))[:, 2 * number :][:, :30] for number in range(3)]
    frames = panning + np.random.default_rng(6).normal(0, SIGMA, np.shape(panning))
    return np.stack(list(denoise_video(frames, SIGMA, radius=1, backend=backend.name)))


def _measured_noise(backend: Backend) -> Array:
    ramp = np.linspace(2, 40, 40) * np.ones((36, 1))
    image = backend.xp.asarray(4.0 * np.random.default_rng(8).poisson(ramp))
    return denoise(image, backend=backend.name)


def preset(backend: Backend, method: MethodChoice, shape: tuple[int, ...]) -> Array:
    image, axis = noisy_pattern(shape), -1 if shape[-1] == 3 else None
    return denoise(image, SIGMA, method=method, channel_axis=axis, backend=backend.name)


def _bytes(shape: tuple[int, ...], backend: Backend) -> Array:
    return backend.xp.asarray(noisy_pattern(shape).clip(0, 255).astype(np.uint8))


def _default_call(backend: Backend) -> Array:
    return denoise(noisy_planes((21, 23, 3), backend), backend=backend.name)


def _batch(backend: Backend) -> Array:
    return denoise(noisy_planes((3, 17, 19), backend), batch_axes=0, backend=backend.name)


def _tiles(backend: Backend) -> Array:
    return denoise(noisy_pattern((24, 200)), SIGMA, memory=150_000, backend=backend.name)


def integers(backend: Backend) -> Array:
    return denoise(_bytes((21, 23), backend), backend=backend.name).astype(np.float64)


WITH_AND_WITHOUT = {
    "FAISS": (
        Filter(Patch(3), Nearest(7, engine="faiss")),
        Filter(Patch(3), Nearest(7, engine="builtin")),
    ),
    "cuML": (
        Filter(Patch(5), ClusterTree(kmeans="cuml")),
        Filter(Patch(5), ClusterTree(kmeans="builtin")),
    ),
}


def with_library(backend: Backend, name: str) -> Array:
    """The reference does without it."""
    method = WITH_AND_WITHOUT[name][backend.name == "numpy"]
    return denoise(noisy_pattern((40, 42)), SIGMA, method=method, backend=backend.name)


PROBLEMS: dict[str, Callable[[Backend], Array]] = {
    "the default call": _default_call,
    "measured noise": _measured_noise,
    "a batch": _batch,
    "tiles": _tiles,
    "video": _video,
}
