"""The CUDA backend's Python, end to end on the stand-in."""

import sys
import types
from typing import ClassVar

import numpy as np
import pytest

from nlm_gpu import Average, Filter, Patch, Window, _backends, denoise, estimate_sigma
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._cli.self_check import noisy_pattern
from tests import strict_cupy
from tests.conftest import cupy_replaced_by
from tests.images import SMALL, assert_matches, largest_table
from tests.strict_cupy import largest_download, log

IMAGE = noisy_pattern((20, 23, 3)).astype(np.float32)


class Tensor:
    """Another library's device array, known only through DLPack."""

    __module__ = "tensors"
    taken: ClassVar = []

    def __init__(self, array):
        self.array = array
        Tensor.taken.append(array)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream):
        return self.array


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_a_device_array_never_visits_the_host(cupy, dtype):
    image = np.clip(IMAGE, 0, 255).astype(dtype)
    result = denoise(cupy.asarray(image))
    assert largest_download() == largest_table((3, *IMAGE.shape[:2]))
    assert result.dtype == dtype
    expected = denoise(image.astype(float), backend="numpy")
    assert np.abs(result.get() - expected).max() < (0.51 if dtype == "u1" else 0.01)


def test_sigma_is_estimated_on_the_device(cupy):
    assert estimate_sigma(cupy.asarray(IMAGE)) == pytest.approx(estimate_sigma(IMAGE), rel=1e-4)
    assert largest_download() == largest_table((3, *IMAGE.shape[:2]))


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
    assert largest_download() < 10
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


def test_an_out_of_another_library_is_handed_back_through_dlpack(cupy, monkeypatch):
    """That is what makes the library's stream follow ours."""
    monkeypatch.setitem(sys.modules, "tensors", types.SimpleNamespace(from_dlpack=Tensor))
    image, out = (Tensor(cupy.asarray(IMAGE)) for _ in range(2))
    Tensor.taken.clear()
    assert denoise(image, 20, out=out) is out
    (taken,) = Tensor.taken
    assert taken.data.ptr == out.array.data.ptr
    assert log.synchronisations == 1  # For the levels.


def test_an_out_without_dlpack_is_waited_for(cupy, monkeypatch):
    monkeypatch.setitem(strict_cupy.allocations, 4096, cupy.asarray(IMAGE))
    out = types.SimpleNamespace(__cuda_array_interface__={"data": (4096, False)})
    denoise(cupy.asarray(IMAGE), 20, out=out)
    assert log.synchronisations == 2


@pytest.mark.parametrize(("dtype", "unit"), [("f4", 2.0**-140), ("f2", 2.0**-23)])
def test_denormal_images_are_filtered(dtype, unit, fast_backend):
    whole = np.rint(IMAGE[..., 0]).astype(float)
    result = denoise((whole * unit).astype(dtype), backend=fast_backend).astype(float) / unit
    assert np.abs(result - denoise(whole, backend="numpy")).max() < 0.3


@pytest.mark.parametrize(
    ("kernel", "patch", "own_weight"),
    [("window_fused", 3, 1), ("window_fused", 3, "best"), ("window_pointwise", 1, "best")],
)
def test_long_work_is_split_by_tiles_and_by_offsets(kernel, patch, own_weight, cupy, monkeypatch):
    from nlm_gpu._backends.cuda import window_fused

    monkeypatch.setattr(window_fused, "_PAIRS_PER_LAUNCH", 1)
    monkeypatch.setattr(window_fused, "_LEAST_TILES_PER_LAUNCH", 2)
    image, method = (
        noisy_pattern((33, 50)),
        Filter(Patch(patch), Window(5), Average(own_weight=own_weight)),
    )
    result = denoise(image, 20, method=method, backend="cuda")
    launches = [one.name for one, *_ in log.launches].count(kernel)
    assert launches >= 4
    assert log.blocks[kernel] == 2 * launches
    assert_matches(result, denoise(image, 20, method=method, backend="numpy"))


def test_no_launch_of_a_very_wide_window_takes_long(cupy, monkeypatch):
    from nlm_gpu._backends.cuda import window_fused

    pairs = []

    def record(kernel, grid, block, arguments):
        if kernel.name == "window_fused":
            pairs.append(grid[0] * 30 * 32 * 21 * 10 * int(arguments[-1]))

    backend, planes = _backends.select_backend("cuda"), cupy.zeros((1, 1, 1500, 1500), np.float32)
    monkeypatch.setattr(cupy.RawKernel, "__call__", record)
    guide, window = Guide(planes, (1 / 3,) * 3, (1.0,)), WindowShape((0, 500, 500), 0, (0, 0, 0))
    backend.window_average(guide, planes, window, Weighting(1, 0, 1, False), None)
    assert max(pairs) < 1.2 * window_fused._PAIRS_PER_LAUNCH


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
