"""Several GPUs, forks, and a GPU or a host that runs out of memory."""

import os
import sys
import types

import numpy as np
import pytest

from nlm_gpu import ClusterSample, Filter, Patch, _backends, denoise, denoise_video
from nlm_gpu._cli.self_check import noisy_pattern
from tests.backends.cuda.test_host import Tensor
from tests.images import SMALL, assert_matches
from tests.strict_cupy import CUDARuntimeError, PinnedMemory, log

IMAGE = noisy_pattern((20, 100)).astype(np.float32)
BATCH = noisy_pattern((5, 14, 15)).astype(np.float32)


def devices_that_filtered():
    return {device for kernel, device, _ in log.launches if kernel.name == "window_fused"}


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
@pytest.mark.parametrize("devices", ["all", [1, 0], 1])
@pytest.mark.parametrize(
    ("image", "options"),
    [(BATCH, {"batch_axes": 0}), (IMAGE, {"sigma": 20, "method": SMALL, "memory": 7e4})],
    ids=["batch", "tiles"],
)
def test_several_gpus_give_the_result_of_one(image, options, devices, cupy):
    expected = denoise(image, backend="cuda", **options)
    log.clear()
    np.testing.assert_array_equal(denoise(image, devices=devices, **options), expected)
    assert devices_that_filtered() == ({1} if devices == 1 else {0, 1})
    assert cupy.cuda.runtime.getDevice() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": [0, 2]}, "each of devices"),
        ({"devices": [0, 0]}, "name each GPU once"),
        ({"devices": []}, "name each GPU once"),
        ({"devices": "both"}, "devices"),
        ({"devices": 0, "backend": "cpu"}, "does not use"),
    ],
)
def test_unsound_devices_are_refused(options, message, cupy):
    with pytest.raises(ValueError, match=message):
        denoise(IMAGE, 20, **options)


def test_an_image_on_a_gpu_stays_there(cupy):
    with pytest.raises(ValueError, match="is on GPU 0 and is filtered there"):
        denoise(cupy.asarray(IMAGE), 20, devices="all")


def test_a_video_takes_one_gpu(cupy):
    list(denoise_video(BATCH[:2], 20, method=SMALL, radius=0, devices=1))
    assert devices_that_filtered() == {1}
    with pytest.raises(ValueError, match="one GPU"):
        list(denoise_video(BATCH, 20, devices="all"))


def test_an_out_on_another_gpu_is_refused(cupy):
    image = cupy.asarray(IMAGE)
    with cupy.cuda.Device(1):
        out = cupy.asarray(IMAGE)
    with pytest.raises(ValueError, match="out is on GPU 1, but the image is on GPU 0"):
        denoise(image, 20, out=out)


def test_frames_are_handed_back_while_their_gpu_is_current(cupy, monkeypatch):
    current = []

    def from_dlpack(array):
        current.append(cupy.cuda.runtime.getDevice())
        return Tensor(array)

    monkeypatch.setitem(sys.modules, "tensors", types.SimpleNamespace(from_dlpack=from_dlpack))
    with cupy.cuda.Device(1):
        frames = [Tensor(cupy.asarray(frame)) for frame in BATCH[:3]]
    list(denoise_video(frames, 20, method=SMALL, radius=1))
    assert current == [1, 1, 1]


def test_a_jax_array_is_no_out_and_is_held_until_it_is_read(cupy, monkeypatch):
    class JaxArray(Tensor):
        __module__ = "jaxlib"

    monkeypatch.setitem(sys.modules, "jaxlib", types.SimpleNamespace(from_dlpack=JaxArray))
    image, out = (JaxArray(cupy.asarray(IMAGE)) for _ in range(2))
    with pytest.raises(ValueError, match="cannot write to this JaxArray"):
        denoise(image, 20, out=out)
    log.clear()
    denoise(image, 20, method=SMALL)
    assert log.synchronisations == 2  # One is for the levels.


def test_a_forked_child_takes_the_cpu_and_is_told_to_spawn(cupy, monkeypatch):
    def forked():
        raise CUDARuntimeError(3)

    assert _backends.select_backend("auto").name == "cuda"
    monkeypatch.setattr(cupy.cuda.runtime, "getDevice", forked)
    monkeypatch.setattr(os, "getpid", lambda: -1)
    monkeypatch.setattr(_backends, "gpu_is_present", lambda: True)
    with pytest.warns(UserWarning, match="spawn"):
        assert _backends.select_backend("auto").name == "cpu"
    with pytest.raises(RuntimeError, match="spawn"):
        _backends.select_backend("cuda")


def test_copies_go_on_without_pinned_memory(cupy, monkeypatch):
    monkeypatch.setattr(PinnedMemory, "has_run_out", True)
    result = denoise(IMAGE, 20, method=SMALL, backend="cuda", memory=7e4)
    assert_matches(result, denoise(IMAGE, 20, method=SMALL, backend="numpy"))


def test_a_video_that_fills_the_gpu_names_the_remedy(cupy, monkeypatch):
    def full(*_, **__):
        raise MemoryError("Out of memory allocating 1,024 bytes")

    frames = denoise_video(iter(BATCH), 20, method=SMALL, radius=1, backend="cuda")
    next(frames)
    monkeypatch.setattr(cupy, "empty", full)
    with pytest.raises(MemoryError, match=r"cannot hold 3 frames.*smaller radius"):
        list(frames)


@pytest.mark.parametrize(
    ("kernel", "limit", "method"),
    [
        (
            "group_average",
            "candidates._ENTRIES_PER_LAUNCH",
            Filter(Patch(3), ClusterSample(None, clusters=2, kmeans="builtin")),
        ),
        ("match_patches", "patch_groups.ENTRIES_PER_LAUNCH", "collaborative"),
    ],
)
def test_launches_are_cut_by_their_work(kernel, limit, method, cupy, monkeypatch):
    """Else a display's watchdog would end a long one."""

    def run():
        log.clear()
        result = denoise(IMAGE[:, :24], 20, method=method, backend="cuda")
        return result, sum(one.name == kernel for one, *_ in log.launches)

    expected, launches = run()
    module, name = limit.split(".")
    monkeypatch.setattr(sys.modules[f"nlm_gpu._backends.cuda.{module}"], name, 10**5)
    result, more = run()
    assert more > launches > 0
    assert_matches(result, expected)
