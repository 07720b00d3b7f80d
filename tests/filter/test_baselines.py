import numpy as np
import pytest

from nlm_gpu import Filter, Patch, Preselected, Random, Window, denoise
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import assert_matches


def filtered(image, search, h=20, patch=3, **options):
    return denoise(image, 20, method=Filter(Patch(patch), search, h=h), **options)


@pytest.mark.parametrize("shape", [(9, 11), (5, 4, 6)])
@pytest.mark.parametrize(
    ("search", "size"),
    [
        (Random(1000, window=5), 5),
        (Random(1000), 23),
        (Preselected(5, mean_difference=1e9, variance_ratio=1e9), 5),
    ],
)
def test_taking_every_candidate_is_the_window(shape, search, size):
    image = noisy_pattern(shape)
    assert_matches(filtered(image, search), filtered(image, Window(size), backend="numpy"))


def test_random_follows_the_seed():
    image = noisy_pattern((20, 20))
    first, again, other = (filtered(image, Random(9), seed=seed) for seed in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert np.mean(first != other) > 0.9


def test_random_draws_as_many_as_asked():
    noise = np.random.default_rng(0).normal(size=(100, 100))
    assert filtered(noise, Random(24), h=1e6).std() == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("other_side", ["brighter", "rougher"])
def test_preselection_keeps_unlike_patches_apart(other_side):
    image = np.zeros((12, 20))
    image[:, 10:] = 100 if other_side == "brighter" else 3 + 9 * (-1) ** np.arange(10)
    assert np.abs(filtered(image, Preselected(21), h=1e6)[:, :9]).max() < 1e-3
    assert np.abs(filtered(image, Window(21), h=1e6)[:, :9]).max() > 1


def test_a_step_lends_one_pixels_weights_to_its_cell():
    image = noisy_pattern((14, 13))
    result = filtered(image, Window(5, step=3), patch=1, h=40, backend="numpy")
    assert_matches(result[1::3, 1::3], filtered(image, Window(5), patch=1, h=40)[1::3, 1::3])
    weights = np.exp(np.minimum(4 - (image[5:10, 2:7] - image[7, 4]) ** 2 / 40**2, 0))
    assert result[8, 3] == pytest.approx(np.average(image[6:11, 1:6], weights=weights))
