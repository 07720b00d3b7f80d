"""What goes in and what comes out."""

import gc
import multiprocessing
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import array_api_strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlm_gpu
from nlm_gpu import Filter, Patch, Window, denoise
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import SMALL, assert_matches

DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", ">u2", ">f4"]


@pytest.mark.parametrize("dtype", DTYPES)
def test_dtype_is_kept_and_integers_are_rounded(dtype, backend):
    image = np.clip(noisy_pattern((9, 12)) / 2, 0, 127).astype(dtype)
    result = denoise(image, method=SMALL, backend=backend)
    assert result.dtype == image.dtype
    exact = denoise(image.astype(float), method=SMALL, backend="numpy")
    assert np.abs(result - exact).max() < (0.04 if image.dtype.kind == "f" else 0.501)


@pytest.mark.parametrize("dtype", ["u1", "i4", "u8", "i8"])
def test_the_ends_of_an_integer_range_do_not_wrap(dtype):
    limits = np.iinfo(dtype)
    image = np.full((8, 8), limits.max, dtype)
    image[4:] = limits.min
    np.testing.assert_allclose(denoise(image, 1.0), image, rtol=1e-15)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")  # Some are tiny.
@given(
    shape=st.lists(st.integers(1, 12), min_size=2, max_size=3),
    dtype=st.sampled_from(DTYPES),
    steps=st.lists(st.sampled_from([1, -1, 2, -3]), min_size=2, max_size=2),
    transposed=st.booleans(),
)
def test_any_view_equals_a_plain_copy(shape, dtype, steps, transposed):
    whole = np.clip(noisy_pattern(shape) / 2, 0, 127).astype(dtype)
    view = (whole.T if transposed else whole)[:: steps[0], :: steps[1]]
    view.flags.writeable = False
    plain = np.array(view, view.dtype.newbyteorder("="), order="C")
    result, expected = (denoise(image, channel_axis=None) for image in (view, plain))
    np.testing.assert_array_equal(result, expected)


def test_a_memory_map_is_read(tmp_path):
    image = noisy_pattern((20, 20))
    np.save(tmp_path / "image.npy", image)
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    np.testing.assert_array_equal(denoise(mapped), denoise(image))


def test_the_input_is_never_written(backend):
    image = noisy_pattern((9, 9)).astype(np.float32)
    image[0, 0] = np.nan
    original = image.copy()
    assert not np.shares_memory(denoise(image, 20, backend=backend), image)
    np.testing.assert_array_equal(image, original)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_may_be_on_any_axis(axis):
    image = noisy_pattern((10, 12, 3))
    result = denoise(np.moveaxis(image, -1, axis), 20, channel_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, -1), denoise(image, 20))


@pytest.mark.parametrize(("shape", "axis"), [((9, 9, 4), -1), ((9, 9, 5), None), ((3, 9, 3), -1)])
def test_channels_are_guessed(shape, axis):
    image = noisy_pattern(shape)
    np.testing.assert_array_equal(denoise(image, 20), denoise(image, 20, channel_axis=axis))


def test_strength_scales_h():
    image = noisy_pattern((20, 20))
    doubled = Filter(SMALL.features, SMALL.search, SMALL.solver, h=2 * SMALL.h)
    assert_matches(denoise(image, method=SMALL, strength=2), denoise(image, method=doubled))


@pytest.mark.parametrize("options", [{"strength": 0}, {"sigma": 0}])
def test_no_strength_returns_a_copy(options, backend):
    image = noisy_pattern((9, 9, 3))
    result = denoise(image, backend=backend, **options)
    np.testing.assert_array_equal(result, image)
    assert not np.shares_memory(result, image)


def test_a_dlpack_array_comes_back_as_its_own_kind():
    image = noisy_pattern((12, 12))
    result = denoise(array_api_strict.asarray(image), 20)
    assert result.__array_namespace__() is array_api_strict
    np.testing.assert_array_equal(np.from_dlpack(result), denoise(image, 20))


def test_progress_rises_to_its_total(backend):
    reports = []
    denoise(noisy_pattern((140, 9)), 20, backend=backend, progress=lambda *r: reports.append(r))
    done, totals = zip(*reports, strict=True)
    assert len(done) > 2
    assert list(done) == sorted(set(done))
    assert set(totals) == {done[-1]}


def test_progress_bar(capsys):
    denoise(noisy_pattern((9, 9)), 20, progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_interrupt_stops_the_threads_and_the_next_call_works():
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    image = noisy_pattern((600, 600))
    with pytest.raises(KeyboardInterrupt):
        denoise(image, 20, method=Filter(Patch(7), Window(61)), threads=2, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("nlm_gpu")]
    assert denoise(image, 20).std() < image.std()


def test_callers_may_use_threads():
    images = [noisy_pattern((140 + n, 50)) for n in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for image, result in zip(images, pool.map(denoise, images), strict=True):
            np.testing.assert_array_equal(result, denoise(image))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_callers_may_fork():
    image = noisy_pattern((300, 50))
    expected = denoise(image, backend="cpu")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(denoise, (image,), {"backend": "cpu"}).get(timeout=120)
    np.testing.assert_array_equal(result, expected)


def test_importing_loads_nothing_heavy():
    script = "import sys; from nlm_gpu import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "nlm_gpu" in loaded
    assert not {"cupy", "cuml", "faiss", "numba", "dask", "scipy", "PIL"} & set(loaded)


def test_the_command_loads_no_codec_that_it_does_not_need(tmp_path):
    script = (
        "import sys, imagecodecs, numpy; from nlm_gpu._cli import main\n"
        "open('a.png', 'wb').write(imagecodecs.png_encode(numpy.eye(9, dtype='u1')))\n"
        "main('denoise a.png b.png --backend numpy'.split()); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert (tmp_path / "b.png").exists()
    assert not {"tifffile", "PIL", "av", "zarr", "tqdm", "psutil"} & set(loaded.split())


def test_only_the_listed_names_are_public():
    assert [name for name in dir(nlm_gpu) if name[0] != "_"] == nlm_gpu.__all__
    assert not hasattr(nlm_gpu, "Job")


def test_memory_stays_flat_over_many_shapes():
    def use(sides):
        for side in sides:
            denoise(noisy_pattern((side, 230 - side)), 20, method=SMALL)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    use(range(10, 30))
    tracemalloc.start()
    try:
        assert use(range(20, 220)) < 500_000  # One working copy a call would be 7 MB.
    finally:
        tracemalloc.stop()
