"""How many launches and waits a call takes, with CuPy's own and those hidden in it."""

import numpy as np
import pytest

from nlm_gpu import _backends, denoise, denoise_video
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import add_noise, photograph
from tests.strict_cupy import log


def as_bytes(image):
    return image.clip(0, 255).astype(np.uint8)


GREY = as_bytes(noisy_pattern((20, 23)))
PHOTOGRAPH = as_bytes(add_noise(photograph(48), 20))
# The image, the arguments, and the most launches and waits. A check takes six and one, and the
# refinement a launch for each level and one more.
CALLS = {
    "grey": (GREY, {}, 19, 2),
    "floats": (GREY / 255, {}, 19, 2),
    "colour": (as_bytes(noisy_pattern((20, 23, 3))), {}, 19, 2),
    "photon noise": (
        np.random.default_rng(0).poisson(np.arange(40.0) * np.ones((36, 1))),
        {},
        19,
        2,
    ),
    "volume": (as_bytes(noisy_pattern((5, 16, 17))), {}, 20, 2),
    "batch": (as_bytes(noisy_pattern((16, 13, 13))), {"batch_axes": 0}, 20, 2),
    "beyond doubt": (add_noise(photograph(96), 20), {}, 13, 1),
    "sigma": (GREY, {"sigma": 20}, 6, 1),
    "sigma of floats": (GREY.astype(np.float32), {"sigma": 20}, 6, 1),
    "a sigma for each channel": (
        as_bytes(noisy_pattern((20, 23, 3))),
        {"sigma": (18, 20, 22)},
        6,
        1,
    ),
    "collaborative": (GREY, {"sigma": 20, "method": "collaborative"}, 30, 2),
    "best": (GREY, {"sigma": 20, "method": "best"}, 40, 2),
    "tree": (PHOTOGRAPH, {"sigma": 20, "method": "tree"}, 100, 15),
    "jet-knn": (GREY, {"sigma": 20, "method": "jet-knn"}, 100, 15),
}


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")  # Some are tiny.
@pytest.mark.parametrize("name", CALLS)
def test_a_call_keeps_its_budget(name, cupy):
    image, options, launches, waits = CALLS[name]
    denoise(cupy.asarray(GREY[:2, :2]), 20)  # The first use checks the device.
    on_device = cupy.asarray(image)
    log.clear()
    denoise(on_device, **options)
    assert 0 < log.all_launches <= launches
    assert log.all_waits <= waits


def test_a_video_frame_keeps_its_budget(cupy):
    frames = denoise_video([cupy.asarray(as_bytes(noisy_pattern((9, 170, 3))))] * 12)
    for _ in range(4):
        next(frames)
    log.clear()
    next(frames)
    assert 0 < log.all_launches <= 40
    assert log.all_waits <= 2


def test_the_default_call_compiles_few_modules(cupy):
    denoise(cupy.asarray(GREY))
    assert len({(kernel.code, kernel.options) for kernel, *_ in log.launches}) == 6
    assert log.expressions == 0  # Each of CuPy's would be one more.


@pytest.mark.parametrize(
    ("use", "launches", "waits"),
    [
        (lambda a: a[1:].T.reshape(-1)[::2], 0, 0),
        (lambda a: a * 2 + 1, 2, 0),
        (lambda a: a.__iadd__(1), 1, 0),
        (lambda a: a.astype(float), 1, 0),
        (lambda a: a[a > 1], 2, 1),
        (lambda a: a.__setitem__(a > 1, 0), 2, 1),
        (lambda a: int(a.max()), 1, 1),
    ],
)
def test_the_stand_in_counts_what_cupy_does(use, launches, waits, cupy):
    use(cupy.asarray(np.arange(6)))
    assert (log.all_launches, log.all_waits) == (launches, waits)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
def test_a_host_batch_takes_the_fast_path(cupy, monkeypatch):
    monkeypatch.delattr(_backends, "_cpu_backend")  # It would load Numba.
    batch = CALLS["batch"][0]
    expected = denoise(cupy.asarray(batch), batch_axes=0).get()
    for options in ({"out": np.empty_like(batch)}, {"memory": "1GB"}):
        log.clear()
        result = denoise(batch, batch_axes=0, backend="cuda", **options)
        assert log.all_launches <= 26
        assert log.all_waits <= 4
        np.testing.assert_array_equal(result, expected)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
def test_the_noise_of_host_frames_is_measured_on_the_gpu(cupy, monkeypatch):
    monkeypatch.delattr(_backends, "_cpu_backend")
    (frame,) = denoise_video([GREY], backend="cuda", radius=0)
    assert frame.std() < GREY.std()


def test_host_frames_are_copied_beside_the_kernels(cupy):
    list(denoise_video([GREY] * 3, 20, backend="cuda", radius=1))
    kernels = log.launches[-1][2]
    uploads = [first for first, second in log.orders if second is kernels]
    downloads = [second for first, second in log.orders if first is kernels]
    assert len(uploads) == len(downloads) == 3
    assert all(stream.non_blocking for stream in uploads + downloads)
    assert not set(uploads) & set(downloads)
