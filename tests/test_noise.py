import numpy as np
import pytest
from skimage import data

from nlm_gpu import denoise, estimate_sigma
from tests.images import add_noise, photograph


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("picture", [data.camera, data.astronaut, data.brick, data.text])
def test_white_noise_on_photographs(picture, sigma):
    assert estimate_sigma(add_noise(picture(), sigma)) == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize("shape", [(24, 24, 24), (1, 4000), (2, 500), (40, 40, 3), (5, 90, 90)])
def test_any_shape(shape):
    assert estimate_sigma(add_noise(np.zeros(shape), 7)) == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize("spoiler", [0, 255, np.nan])
def test_blank_and_missing_areas_are_left_out(spoiler):
    image = add_noise(np.full((200, 200), 128.0), 10)
    image[:, :120] = spoiler
    assert estimate_sigma(image) == pytest.approx(10, rel=0.06)


def test_clipped_areas_are_left_out():
    image = add_noise(np.repeat([[0.0, 128.0, 255.0]], 80, axis=1).repeat(200, axis=0), 15)
    assert estimate_sigma(np.clip(image, 0, 255)) == pytest.approx(15, rel=0.06)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (30, 30)])
def test_a_constant_has_no_noise(shape):
    assert estimate_sigma(np.full(shape, 3)) == 0


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("shape", [(60, 60), (40, 30, 3), (12, 15, 20)])
def test_denoise_uses_this_estimate(shape, dtype):
    image = np.clip(add_noise(photograph(60).reshape(shape), 10), 0, 255).astype(dtype)
    np.testing.assert_array_equal(denoise(image), denoise(image, estimate_sigma(image)))


@pytest.mark.parametrize("shape", [(200, 200), (30, 30, 30)])
def test_the_residual_estimate_looks_past_edges(shape):
    edges = 200.0 * (np.indices(shape).sum(axis=0) // 40 % 2)
    assert estimate_sigma(add_noise(edges, 5), method="residual") == pytest.approx(5, rel=0.06)
