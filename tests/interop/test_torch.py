"""Tensors of every kind, and the `Module` within deepinv and MONAI."""

import doctest
import importlib

import numpy as np
import pytest

from nlm_gpu import denoise, denoise_video, prepare
from tests.images import add_noise, photograph, psnr

# The libraries warn of each other as they are imported.
pytestmark = pytest.mark.filterwarnings("ignore:::torch", "ignore::DeprecationWarning")

CLEAN = np.moveaxis(photograph(64, colour=True), -1, 0)[None].astype(np.float32) / 255
NOISY = add_noise(np.tile(CLEAN, (3, 1, 1, 1)), 0.1).astype(np.float32)


@pytest.fixture
def module(torch):
    return importlib.import_module("nlm_gpu.torch")


def test_bfloat16_comes_back_as_it_went_in(torch):
    image = torch.from_numpy(NOISY[0, 0]).bfloat16()
    floats = denoise(image.float())
    out = torch.empty_like(image)
    for result in (denoise(image), denoise(image, out=out), prepare(image)(image), out):
        assert torch.equal(result, floats.bfloat16())
    assert torch.equal(denoise(image, dtype=torch.float32), floats)
    assert next(denoise_video([image] * 2)).dtype == torch.bfloat16


def test_gradients_are_refused_unless_they_are_off(torch):
    image = torch.from_numpy(NOISY[0, 0]).requires_grad_()
    with pytest.raises(ValueError, match=r"no gradient.*no_grad"):
        denoise(image)
    with torch.no_grad():
        assert torch.equal(denoise(image), denoise(image.detach()))


def test_a_subclass_comes_back_as_itself(torch):
    class Tagged(torch.Tensor):
        pass

    image = torch.from_numpy(NOISY[0, 0].copy()).as_subclass(Tagged)
    result = denoise(image, 0.1, dtype="float64")
    assert (type(result), result.dtype) == (Tagged, torch.float64)
    np.testing.assert_allclose(result.numpy(), denoise(NOISY[0, 0], 0.1), atol=1e-6)
    np.testing.assert_array_equal(image.numpy(), NOISY[0, 0])


def test_a_monai_pipeline_keeps_its_affine(torch, monai):
    affine = torch.diag(torch.tensor([0.5, 0.5, 3, 1], dtype=torch.float64))
    pixels = add_noise(np.zeros((1, 20, 20, 20)), 1).astype("f4")
    volume = monai.data.MetaTensor(pixels, affine=affine, meta={"patient": "phantom"})
    steps = monai.transforms.Flip(0), monai.transforms.Lambda(lambda a: denoise(a, channel_axis=0))
    result = monai.transforms.Compose(steps)(volume)
    assert torch.equal(result.affine, steps[0](volume).affine)
    assert (result.meta["patient"], bool(result.std() < 0.3)) == ("phantom", True)


@pytest.mark.parametrize("shape", [(3,), (3, 1, 1, 1)])
def test_the_module_takes_a_sigma_for_each_item(torch, module, shape):
    sigmas = torch.tensor([0.01, 0.1, 0.2])
    result = module.Denoise(strength=0.9)(torch.from_numpy(NOISY), sigmas.reshape(shape))
    for item, noisy, sigma in zip(result, NOISY, sigmas.tolist(), strict=True):
        np.testing.assert_allclose(
            item, denoise(noisy, sigma, strength=0.9, channel_axis=0), atol=1e-5
        )


def test_the_module_explains_wrong_use(torch, module):
    with pytest.raises(TypeError, match="takes no sigma; call it"):
        module.Denoise(sigma=1)
    with pytest.raises(ValueError, match="unsqueeze"):
        module.Denoise()(torch.ones(9, 9))
    with pytest.raises(ValueError, match="no gradient"):
        module.Denoise()(torch.ones(1, 1, 9, 9, requires_grad=True))
    assert doctest.testmod(module) == (0, 4)


def test_deepinv_deblurs_better_with_it(torch, deepinv, module):
    clean, optim = torch.from_numpy(CLEAN), deepinv.optim
    kernel = torch.outer(*[torch.tensor([1.0, 4, 6, 4, 1]) / 16] * 2)[None, None]
    physics = deepinv.physics.BlurFFT(clean.shape[1:], kernel)
    blurred = physics(clean) + 0.02 * torch.randn(clean.shape, generator=torch.manual_seed(0))

    def restored(strength):
        prior = optim.PnP(denoiser=module.Denoise(method="refined", strength=strength))
        settings = {"stepsize": 6.0, "g_param": 0.04}
        solver = optim.optim_builder("HQS", 8, settings, data_fidelity=optim.L2(), prior=prior)
        return psnr(255 * solver(blurred, physics).numpy(), 255 * CLEAN)

    assert restored(1) > max(restored(0), psnr(255 * blurred.numpy(), 255 * CLEAN)) + 1.5
