import io
import math

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

from nlm_gpu import denoise, estimate_sigma
from tests.images import add_noise, photograph, psnr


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
    np.testing.assert_array_equal(
        denoise(image, noise="gaussian"), denoise(image, estimate_sigma(image), method="refined")
    )


@pytest.mark.parametrize("shape", [(200, 200), (30, 30, 30)])
def test_the_residual_estimate_looks_past_edges(shape):
    edges = 200.0 * (np.indices(shape).sum(axis=0) // 40 % 2)
    assert estimate_sigma(add_noise(edges, 5), method="residual") == pytest.approx(5, rel=0.06)


def test_each_channel_has_its_own_level():
    noisy = data.chelsea() + add_noise(np.zeros((300, 451, 3)), 1) * (10, 20, 40)
    assert estimate_sigma(noisy) == pytest.approx([10, 20, 40], rel=0.06)


def blurred_noise(clean):
    noise = gaussian_filter(add_noise(np.zeros(clean.shape), 1), 0.8, axes=(0, 1))
    return clean + 10 * noise / noise.std()


def compressed_noise(clean):
    file = io.BytesIO()
    Image.fromarray(add_noise(clean, 10).clip(0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=60
    )
    with Image.open(file) as image:
        return np.asarray(image, float)


@pytest.mark.parametrize("spoil", [blurred_noise, compressed_noise])
def test_correlated_noise_is_removed_nearly_as_well_as_by_the_best_sigma(spoil):
    clean = photograph(256, colour=True)
    noisy = spoil(clean)
    best = max(psnr(denoise(noisy, sigma), clean) for sigma in (4, 7, 10, 15, 22, 30))
    assert psnr(denoise(noisy), clean) > max(best - 0.5, psnr(noisy, clean) + 1)


@pytest.mark.parametrize("picture", [data.grass, data.gravel, data.brick, data.camera])
def test_clean_texture_is_left_alone(picture):
    clean = picture().astype(float)
    assert np.std(denoise(clean) - clean) < 0.12 * clean.std()


@pytest.mark.parametrize("sigma", [3, 5, 10, 20])
@pytest.mark.parametrize(
    ("picture", "grain"), [(data.grass, 6), (data.gravel, 0), (data.immunohistochemistry, 2.2)]
)
def test_texture_under_white_noise_is_not_taken_for_correlated(picture, grain, sigma, request):
    """`grain` is the picture's own pixel-fine part, which may pass for noise."""
    if picture is data.immunohistochemistry and sigma < 10:
        request.applymarker(pytest.mark.xfail(reason="its grain is taken for about 5", strict=True))
    found = np.max(estimate_sigma(add_noise(picture(), sigma)))
    assert 0.88 * sigma < found < 1.12 * math.hypot(sigma, grain)
    assert found < math.hypot(sigma, 8)  # At a high sigma this is the tighter bound.


@pytest.mark.parametrize("sigma", [3, 10])
@pytest.mark.parametrize("frequency", [0.5, 1.0, 1.5])
def test_stripes_are_not_taken_for_correlated_noise(sigma, frequency):
    y, x = np.indices((200, 200))
    stripes = 60 * np.sin(frequency * (0.8 * x + 0.6 * y))
    assert estimate_sigma(add_noise(stripes, sigma)) == pytest.approx(sigma, rel=0.2)


@pytest.mark.parametrize("scale", [1e-200, 1e-4, 1e6, 1e200])
def test_the_estimate_scales_with_the_image(scale):
    noisy = add_noise(photograph(), 10)
    assert estimate_sigma(noisy * scale) / scale == pytest.approx(estimate_sigma(noisy))
