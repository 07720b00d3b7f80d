"""`prepare`, and the `Denoiser` that it gives."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nlm_gpu import Denoiser, denoise, prepare
from nlm_gpu._backends import select_backend
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._engine import pipeline
from tests.images import SMALL, add_noise, photograph, psnr
from tests.strict_cupy import log

pytestmark = pytest.mark.filterwarnings("ignore:the noise is hard to tell")  # They are tiny.

GREY = noisy_pattern((20, 23)).astype(np.float32)
COLOUR = noisy_pattern((20, 23, 3)).clip(0, 255).astype(np.uint8)
TRIANGLE = np.tri(20, 23, dtype=bool)
CASES = {
    "grey": (GREY, {}),
    "colour": (COLOUR, {}),
    "channels first": (COLOUR.transpose(2, 0, 1), {"sigma": (18, 20, 22), "channel_axis": 0}),
    "batch": (np.stack([GREY, GREY / 4]), {"batch_axes": 0}),
    "volume": (noisy_pattern((5, 12, 13)), {"sigma": 20, "method": SMALL}),
    "photons": (np.random.default_rng(0).poisson(np.arange(40.0) * np.ones((36, 1))), {}),
    "mask and map": (GREY, {"sigma": 10 + 10 * TRIANGLE, "mask": ~TRIANGLE.T[:20, :1]}),
    "missing pixels": (np.where(np.eye(20, 23), np.nan, GREY), {"sigma": 20}),
    "complex": (GREY + 1j * GREY[::-1], {"sigma": 20}),
    "collaborative": (GREY, {"sigma": 20, "method": "collaborative"}),
    "tiles": (np.tile(GREY, 4), {"sigma": 20, "method": SMALL, "memory": 7e4}),
    "no change": (GREY, {"sigma": 20, "strength": 0}),
}


def on_host(array):
    return array if isinstance(array, np.ndarray) else array.get()


@pytest.mark.parametrize("case", CASES)
def test_it_gives_what_denoise_gives_for_the_example(case, fast_backend):
    image, options = CASES[case]
    xp = select_backend(fast_backend).xp
    image = xp.asarray(image)
    expected = on_host(denoise(image, backend=fast_backend, **options))
    denoiser, out = prepare(image, backend=fast_backend, **options), xp.empty_like(image)
    np.testing.assert_array_equal(on_host(denoiser(image)), expected)
    loaded = pickle.loads(pickle.dumps(denoiser))
    assert loaded(image, out=out) is out
    np.testing.assert_array_equal(on_host(out), expected)


def test_other_images_are_filtered_without_being_measured(monkeypatch):
    clean = photograph(96)
    denoiser, other = prepare(add_noise(clean, 20)), add_noise(clean[::-1], 20, seed=1)
    expected = psnr(denoise(other), clean[::-1])
    monkeypatch.delattr(pipeline, "measure_stack")
    assert psnr(denoiser(other), clean[::-1]) > expected - 0.2


def test_it_keeps_nothing_of_the_callers_arrays(fast_backend):
    xp = select_backend(fast_backend).xp
    example, other = xp.asarray(GREY.copy()), xp.asarray(GREY[::-1].copy())
    denoiser = prepare(example, 20, backend=fast_backend)
    first = denoiser(example)
    expected = on_host(first).copy()
    example[...] = 0
    denoiser(other)
    np.testing.assert_array_equal(on_host(first), expected)
    again = pickle.loads(pickle.dumps(denoiser))(xp.asarray(GREY))
    np.testing.assert_array_equal(on_host(again), expected)


@pytest.mark.parametrize("image", [GREY, COLOUR])
def test_a_call_on_a_gpu_neither_waits_nor_allocates(image, cupy, monkeypatch):
    image = cupy.asarray(image)
    denoiser, out = prepare(image), cupy.empty_like(image)
    denoiser(image, out=out)
    log.clear()
    for name in ("empty", "empty_like", "zeros"):
        monkeypatch.delattr(cupy, name)
    denoiser(image, out=out)
    assert 0 < log.all_launches <= 14
    assert (log.all_waits, log.uploads) == (0, [])


def test_threads_may_share_it():
    images = [add_noise(photograph(64), 20, seed=seed) for seed in range(12)]
    denoiser = prepare(images[0])
    expected = [denoiser(image) for image in images]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(denoiser, images)), expected)


def test_each_stream_has_arrays_of_its_own(cupy):
    image = cupy.asarray(GREY)
    denoiser = prepare(image, 20, method=SMALL)
    denoiser(image)
    log.clear()
    with cupy.cuda.Stream() as stream:
        denoiser(image)
    assert log.uploads
    assert {launch[2] for launch in log.launches} == {stream}


@pytest.mark.parametrize("image", [GREY[1:], GREY.astype(float), GREY[None]])
def test_another_shape_or_type_is_refused(image):
    with pytest.raises(ValueError, match=r"example was float32 of shape \(20, 23\); make it alike"):
        prepare(GREY, 20)(image)


def test_another_device_is_refused(cupy):
    denoiser = prepare(cupy.asarray(GREY), 20)
    with cupy.cuda.Device(1):
        elsewhere = cupy.asarray(GREY)
    for image in (GREY, elsewhere):
        with pytest.raises(ValueError, match=r"example was float32 .* on GPU 0"):
            denoiser(image)


def test_only_prepare_makes_one():
    with pytest.raises(TypeError, match="prepare"):
        Denoiser()
