"""The reference against the formula, one pixel at a time."""

import itertools

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from nlm_gpu import Average, Filter, Patch, Window, denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import geometry_of


def by_the_formula(image, method):
    patch, window, solver = method.features, method.search, method.solver
    shape, margin = image.shape[:-1], patch.size + solver.spread
    padded = np.pad(image, [(margin, margin)] * len(shape) + [(0, 0)], mode="reflect")

    def around(size):
        return np.array(list(np.ndindex((size,) * len(shape)))) - size // 2

    steps = around(patch.size)
    taps = np.exp(-np.sum(steps**2, axis=1) / (2 * (patch.rho or np.inf) ** 2))

    def weight(x, y):
        here, there = (padded[tuple((centre + steps + margin).T)] for centre in (x, y))
        distance = np.average(np.mean((here - there) ** 2, axis=1), weights=taps)
        return np.exp(-max(distance / method.h**2 - solver.plateau, 0))

    result = np.empty_like(image)
    for x in np.ndindex(shape):
        weights = {
            y: np.mean([weight(x + k, y + k) for k in around(solver.spread)])
            * np.exp(-np.sum(np.subtract(x, y) ** 2) / (2 * (window.rho or np.inf) ** 2))
            for y in np.ndindex(shape)
            if 0 < np.abs(np.subtract(x, y)).max() <= window.size // 2
        }
        weights[x] = max(weights.values()) if solver.own_weight == "best" else solver.own_weight
        result[x] = np.average([image[y] for y in weights], axis=0, weights=list(weights.values()))
    return result


METHODS = [
    Filter(Patch(3), Window(5), Average(plateau=1.5, own_weight=0.3), h=30),
    Filter(
        Patch(5, rho=1.2), Window(3, rho=1), Average(plateau=0, own_weight="best", spread=3), h=40
    ),
]


@pytest.mark.parametrize(
    ("shape", "method"), list(itertools.product([(6, 7, 2), (2, 3, 4, 1)], METHODS))
)
def test_reference_follows_the_formula(shape, method):
    image = noisy_pattern(shape)
    result = denoise(image, 20, method=method, backend="numpy")
    np.testing.assert_allclose(result, by_the_formula(image, method), rtol=0, atol=1e-9)


def test_smoothing_and_chroma_shape_only_the_guide():
    planes = noisy_pattern((3, 1, 9, 11))
    prefilter = Patch(3, smoothing=0.5, chroma=0.5)._prefilter(geometry_of(planes.shape))
    guide = select_backend("numpy").prefilter(planes, prefilter)
    luma = planes.mean(axis=0)
    weighted = (luma + 0.5 * (planes - luma)) * np.sqrt(2)
    expected = gaussian_filter(weighted, 0.5, mode="mirror", radius=1, axes=(2, 3))
    np.testing.assert_allclose(guide, expected, rtol=0, atol=1e-9)
