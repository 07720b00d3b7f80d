"""The CUDA backend's Python, end to end on the stand-in."""

import sys
import types

import numpy as np
import pytest

from nlm_gpu import _backends, denoise, estimate_sigma
from nlm_gpu._cli.self_check import noisy_pattern
from tests import strict_cupy
from tests.conftest import cupy_replaced_by
from tests.images import SMALL, assert_matches
from tests.strict_cupy import largest_download, log

IMAGE = noisy_pattern((20, 23, 3)).astype(np.float32)


class Tensor:
    """Another library's device array, known only through DLPack."""

    __module__ = "tensors"

    def __init__(self, array):
        self.array = array

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream):
        return self.array


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_a_device_array_never_visits_the_host(cupy, dtype):
    image = np.clip(IMAGE, 0, 255).astype(dtype)
    result = denoise(cupy.asarray(image))
    assert largest_download() == 1
    assert log.synchronisations == 0
    assert result.dtype == dtype
    expected = denoise(image.astype(float), backend="numpy")
    assert np.abs(result.get() - expected).max() < (0.51 if dtype == "u1" else 0.01)


def test_sigma_is_estimated_on_the_device(cupy):
    assert estimate_sigma(cupy.asarray(IMAGE)) == pytest.approx(estimate_sigma(IMAGE), rel=1e-4)
    assert largest_download() == 1


def test_work_runs_on_the_arrays_device_and_the_current_stream(cupy):
    with cupy.cuda.Device(1):
        image = cupy.asarray(IMAGE)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        result = denoise(image, 20)
    assert result.device.id == 1
    assert {launch[1:] for launch in log.launches} == {(1, stream)}
    assert cupy.cuda.runtime.getDevice() == 0


def test_a_strided_device_array(cupy):
    result = denoise(cupy.asarray(IMAGE)[::-2, :, 0].T, method=SMALL)
    assert_matches(result.get(), denoise(IMAGE[::-2, :, 0].T, method=SMALL, backend="numpy"))


def test_a_dlpack_array_comes_back_as_its_own_kind(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensors", types.SimpleNamespace(from_dlpack=Tensor))
    with cupy.cuda.Device(1):
        image = Tensor(cupy.asarray(IMAGE))
    result = denoise(image, 20)
    assert set(log.downloads) == {1}
    assert result.__dlpack_device__() == (2, 1)
    assert_matches(result.array.get(), denoise(IMAGE, 20, backend="numpy"))


def test_the_cuda_array_interface_is_read(cupy, monkeypatch):
    with cupy.cuda.Device(1):
        monkeypatch.setitem(strict_cupy.allocations, 4096, cupy.asarray(IMAGE))
    result = denoise(types.SimpleNamespace(__cuda_array_interface__={"data": (4096, True)}), 20)
    assert result.device.id == 1
    assert_matches(result.get(), denoise(IMAGE, 20, backend="numpy"))


def test_a_device_array_is_refused_by_host_backends(cupy):
    with pytest.raises(RuntimeError, match=r"'cpu'.*on a GPU.*copy the image"):
        denoise(cupy.asarray(IMAGE), backend="cpu")


def test_long_work_is_split_into_launches(cupy, monkeypatch):
    from nlm_gpu._backends.cuda import window_fused

    monkeypatch.setattr(window_fused, "_PAIRS_PER_LAUNCH", 1)
    monkeypatch.setattr(window_fused, "_LEAST_TILES_PER_LAUNCH", 4)
    image = noisy_pattern((60, 50))
    result = denoise(image, method=SMALL, backend="cuda")
    assert [kernel.name for kernel, *_ in log.launches].count("window_fused") == 2
    assert_matches(result, denoise(image, method=SMALL, backend="numpy"))


def test_auto_takes_a_working_gpu(cupy):
    assert _backends.select_backend("auto").name == "cuda"


def test_auto_is_quiet_without_a_gpu(monkeypatch):
    monkeypatch.setattr(_backends, "gpu_is_present", lambda: False)
    with cupy_replaced_by(None):
        assert _backends.select_backend("auto").name == "cpu"


def test_an_unusable_gpu_gets_one_warning(cupy, monkeypatch):
    def no_compiler(*_, **__):
        raise RuntimeError("libnvrtc.so not found")

    monkeypatch.setattr(_backends, "gpu_is_present", lambda: True)
    monkeypatch.setattr(cupy, "RawKernel", no_compiler)
    with pytest.warns(UserWarning, match="libnvrtc.so not found.*cuda12") as caught:
        names = [_backends.select_backend("auto").name for _ in range(2)]
    assert (names, len(caught)) == (["cpu", "cpu"], 1)


def test_a_named_backend_never_falls_back():
    with (
        cupy_replaced_by(None),
        pytest.raises(RuntimeError, match=r"CuPy is not installed.*cuda12"),
    ):
        denoise(IMAGE, backend="cuda")
