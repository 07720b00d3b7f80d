"""Small problems on which a backend is held against the reference, by `doctor` and by the tests."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._api import denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Array, Backend, Guide, Weighting, WindowShape
from nlm_gpu._filter.taps import gaussian_taps
from nlm_gpu._presets import PRESETS

Check: TypeAlias = Callable[[Backend], float]

SIGMA = 20.0
TOLERANCE = 1e-4

_SHAPES = {"grey": (37, 35), "colour": (27, 33, 3), "volume": (5, 9, 11)}


def all_checks() -> dict[str, Check]:
    """Each gives the largest error over all pixels, as a share of the data range."""
    problems: dict[str, Callable[[Backend], Array]] = {
        "correlate": _correlate,
        "window average": functools.partial(_window_average, channels=1),
        "window average, many channels": functools.partial(_window_average, channels=17),
    }
    for method in PRESETS:
        for kind, shape in _SHAPES.items():
            problems[f"{method}, {kind}"] = functools.partial(_preset, method=method, shape=shape)
    return {name: functools.partial(_error, problem) for name, problem in problems.items()}


def noisy_pattern(shape: tuple[int, ...]) -> Array:
    """Stripes, edges and noise of SIGMA, about 0 to 255."""
    phase = sum(
        (index * (0.5 + 0.2 * axis) for axis, index in enumerate(np.indices(shape))), start=0.0
    )
    clean = 128 + 40 * np.sin(phase) + 50 * np.sign(np.cos(phase / 5))
    return clean + np.random.default_rng(0).normal(0, SIGMA, shape)


def _error(problem: Callable[[Backend], Array], backend: Backend) -> float:
    result: Any = problem(backend)
    on_host = result if isinstance(result, np.ndarray) else result.get()
    return float(np.abs(on_host - problem(select_backend("numpy"))).max()) / 255


def _planes(shape: tuple[int, ...], backend: Backend) -> Array:
    return backend.xp.asarray(noisy_pattern(shape).astype(backend.dtype))


def _correlate(backend: Backend) -> Array:
    planes = _planes((2, 3, 19, 37), backend)
    for axis in (1, 2, 3):
        planes = backend.correlate(planes, (0.1, -0.2, 0.6, 0.3, 0.2), axis)
    return planes


def _window_average(backend: Backend, channels: int) -> Array:
    guide = Guide(_planes((channels, 1, 29, 35), backend), gaussian_taps(5, 1.5), (1.0,))
    window = WindowShape((0, 3, 3), falloff=0.05, spread_radii=(0, 1, 1))
    weighting = Weighting(SIGMA, plateau=1.0, own_weight=0.01, own_follows_best=True)
    return backend.window_average(guide, _planes((2, 1, 29, 35), backend), window, weighting, None)


def _preset(backend: Backend, method: str, shape: tuple[int, ...]) -> Array:
    return denoise(noisy_pattern(shape), SIGMA, method=method, backend=backend.name)
