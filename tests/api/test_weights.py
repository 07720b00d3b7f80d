"""The map of weights must give what the filter gives."""

import numpy as np
import pytest

from nlm_gpu import (
    Average,
    ClusterTree,
    Filter,
    Iterated,
    Patch,
    Refined,
    Window,
    denoise,
    weights_at,
)
from nlm_gpu._cli.self_check import noisy_pattern
from tests.filter.test_combinations import FEATURES, SEARCHES, is_meaningless, make

IMAGE = noisy_pattern((14, 17))


def assert_explains(image, pixel, sigma, method, **options):
    weights = weights_at(image, pixel, sigma, method, **options)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    mean = np.tensordot(weights, np.nan_to_num(image), weights.ndim)
    np.testing.assert_allclose(
        mean, denoise(image, sigma, method=method, **options)[pixel], atol=0.02
    )
    return weights


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("features", FEATURES)
def test_the_weights_give_the_result(features, search):
    if not is_meaningless(features, search, "average"):
        for pixel in ((0, 0), (6, 8), (-1, 15)):
            assert_explains(IMAGE, pixel, 20, make(features, search, "average"))


@pytest.mark.parametrize("search", ["window", "step", "blocks", "nearest", "whole"])
def test_on_every_backend(search, backend):
    assert_explains(IMAGE[:8, :9], (4, 3), 20, make("patch", search, "average"), backend=backend)


@pytest.mark.parametrize("method", ["patchwise", "classic", "tree", "cluster", "jet-knn"])
@pytest.mark.parametrize(("shape", "pixel"), [((24, 25, 3), (9, 20)), ((7, 12, 13), (2, 5, 6))])
def test_presets_in_colour_and_in_volumes(method, shape, pixel):
    weights = assert_explains(noisy_pattern(shape), pixel, 20, method)
    assert weights.shape == shape[: len(pixel)]
    assert np.count_nonzero(weights) > 20


def test_channels_may_come_first():
    image = noisy_pattern((12, 13, 3))
    first = weights_at(np.moveaxis(image, -1, 0), (3, 9), 20, channel_axis=0)
    np.testing.assert_array_equal(first, weights_at(image, (3, 9), 20))


def test_a_sigma_map_blends_its_filters():
    image = noisy_pattern((30, 80))
    assert_explains(image, (12, 61), np.linspace(5, 40, 80) * np.ones((30, 1)), "patchwise")


def test_a_missing_pixel_has_no_weight_and_keeps_its_own():
    image = IMAGE.copy()
    image[6, 9] = np.nan
    assert assert_explains(image, (6, 8), 20, "classic")[6, 9] == 0
    assert weights_at(image, (6, 9), 20)[6, 9] == 1


def test_without_filtering_a_pixel_has_all_the_weight():
    assert weights_at(IMAGE, (2, 3), 20, strength=0)[2, 3] == 1


def test_an_iterated_filter_shows_its_last_step():
    assert_explains(IMAGE, (6, 8), 20, Filter(Patch(3), Window(7), Iterated(iterations=3, step=1)))


def test_a_refined_filter_shows_its_average():
    plain, refined = (
        weights_at(IMAGE, (6, 8), 20, Filter(Patch(3), ClusterTree(min_leaf=20), solver))
        for solver in (Average(), Refined())
    )
    np.testing.assert_array_equal(plain, refined)


@pytest.mark.parametrize("method", ["collaborative", "best", make("patch", "window", "l2")])
def test_a_filter_that_does_not_average_is_refused(method):
    with pytest.raises(ValueError, match=r"no weighted average.*patchwise"):
        weights_at(IMAGE, (1, 1), 20, method)


@pytest.mark.parametrize("pixel", [3, (1,), (1, 2, 3), (14, 0), (0, -18), (1.5, 2)])
def test_a_wrong_pixel_is_refused(pixel):
    with pytest.raises((TypeError, ValueError), match=r"pixel.*; pass "):
        weights_at(IMAGE, pixel, 20)
