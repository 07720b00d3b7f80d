import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlm_gpu import Average, Filter, Nearest, Patch, denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.cpu.neighbours import _SETTINGS
from nlm_gpu._backends.interface import Groups, Guide
from nlm_gpu._backends.neighbours import FaissProblem, _warn_once, load_faiss
from nlm_gpu._backends.tree import MARKS
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._support.usage import libraries_noted
from tests import gpu_faiss
from tests.images import add_noise, assert_matches, photograph, psnr
from tests.strict_cupy import largest_download, log


@pytest.fixture
def pools_count_as_large(fast_backend, monkeypatch):
    if fast_backend == "cuda":
        monkeypatch.setattr(
            importlib.import_module("nlm_gpu._backends.cuda.neighbours"), "_LARGEST_SMALL_POOL", 0
        )
        return
    monkeypatch.setattr("nlm_gpu._backends.cpu._MOST_ENTRIES_WITHOUT_FAISS", 0)


def by_neighbours(image, k=5, engine="auto", **options):
    """The plain mean of a pixel and its k neighbours."""
    method = Filter(Patch(3), Nearest(k, accuracy=1, engine=engine), Average(plateau=0), h=1e9)
    return denoise(image, 20, method=method, **options)


def brute_force(image, k=5):
    patches = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1, "reflect"), (3, 3))
    rings = np.delete(patches.reshape(-1, 9), 4, axis=1)
    distances = np.sum((rings[:, None] - rings) ** 2, axis=2)
    return (
        image.ravel()[np.argsort(distances, axis=1)[:, : k + 1]].mean(axis=1).reshape(image.shape)
    )


@pytest.mark.parametrize("shift", [0, 40000])
def test_the_exact_search_is_exact(shift, backend):
    image = noisy_pattern((20, 23))
    assert_matches(by_neighbours(image + shift, backend=backend) - shift, brute_force(image))


def test_dark_and_bright_areas_are_both_searched_well():
    clean = photograph(96)
    both = np.hstack([add_noise(clean, 20), add_noise(clean, 20) + 60000]).astype(np.float32)
    result = denoise(both, 20, method="jet-knn")
    alone = psnr(denoise(both[:, :96], 20, method="jet-knn")[:, 5:-5], clean[:, 5:-5])
    for half in (result[:, :96], result[:, 96:] - 60000):
        assert psnr(half[:, 5:-5], clean[:, 5:-5]) == pytest.approx(alone, abs=0.15)


def test_more_accuracy_comes_closer_to_the_exact_search():
    noisy = add_noise(photograph(80), 20)
    low, high, exact = (
        denoise(noisy, 20, method=Filter(Patch(3), Nearest(10, accuracy=accuracy)))
        for accuracy in (0, 0.4, 1)
    )
    assert 0 < np.abs(high - exact).mean() < np.abs(low - exact).mean()


@given(seed=st.integers(0, 99), levels=st.sampled_from([1, 2, 1000]), k=st.integers(1, 150))
def test_ties_and_wild_values_leave_the_nearest_distances(seed, levels, k):
    rng, backend = np.random.default_rng(seed), select_backend("cpu")
    planes = rng.integers(levels, size=(1, 1, 9, 15)) * 10.0 ** rng.choice([-25, 0, 11], (9, 1))
    descriptors = as_descriptors(Guide(planes.astype("f4"), (1.0,), (1.0,)), backend)
    pixels = np.arange(135, dtype=np.int32)
    found = backend.nearest(
        descriptors, Groups(pixels, pixels, np.array([[0, 135] * 2])), k, "builtin"
    )
    distances = np.subtract.outer(*[planes.astype("f4").ravel()] * 2) ** 2
    for pixel, row in enumerate(found):
        others = row[row >= 0]
        assert len(set(others) - {pixel}) == len(others) == min(k, 134)
        assert np.array_equal(
            np.sort(distances[pixel, others]), np.sort(distances[pixel])[1 : k + 1]
        )


def test_more_neighbours_than_pixels(backend):
    image = noisy_pattern((3, 4))
    assert_matches(by_neighbours(image, k=500, backend=backend), np.full((3, 4), image.mean()))


@pytest.mark.usefixtures("pools_count_as_large")
def test_without_faiss_there_is_one_warning_and_the_same_result(fast_backend, monkeypatch):
    image = noisy_pattern((20, 23))
    monkeypatch.setitem(sys.modules, "faiss", None)
    load_faiss.cache_clear()
    _warn_once.cache_clear()
    extra = "faiss-cpu" if fast_backend == "cpu" else "faiss-gpu"
    with pytest.warns(UserWarning, match=extra) as caught:
        results = [by_neighbours(image, backend=fast_backend) for _ in range(2)]
    load_faiss.cache_clear()
    assert len(caught) == 1
    assert_matches(results[0], brute_force(image))


def test_a_faiss_that_sees_no_gpu_is_not_called(cupy, monkeypatch):
    monkeypatch.setattr(faiss, "get_num_gpus", lambda: 0)
    monkeypatch.setattr(faiss, "StandardGpuResources", None)
    with pytest.raises(RuntimeError, match=r"sees no GPU.*faiss-gpu.*engine='builtin'"):
        by_neighbours(noisy_pattern((5, 5)), engine="faiss", backend="cuda")


def test_faiss_is_not_called_on_a_gpu_that_it_has_no_code_for(cupy, monkeypatch):
    monkeypatch.setattr(
        cupy.cuda.runtime, "getDeviceProperties", lambda _: {"major": 6, "minor": 1}
    )
    monkeypatch.setattr(faiss, "StandardGpuResources", None)
    with pytest.raises(RuntimeError, match=r"compute capability 7\.0"):
        by_neighbours(noisy_pattern((5, 5)), engine="faiss", backend="cuda")


def test_faiss_is_given_no_more_than_fits_its_scratch(cupy, monkeypatch):
    from nlm_gpu._backends.cuda import neighbours

    def search(resources, parameters):
        tiles.append(2 * 4 * parameters.numQueries * parameters.numVectors)
        gpu_faiss.search(resources, parameters)

    image, tiles = noisy_pattern((20, 23)), []
    monkeypatch.setattr(neighbours, "_SCRATCH_BYTES", 10**6)
    monkeypatch.setattr(faiss, "bfKnn", search)
    assert_matches(by_neighbours(image, engine="faiss", backend="cuda"), brute_force(image))
    assert max(tiles) <= 10**6


def test_faiss_out_of_memory_is_a_memory_error(cupy, monkeypatch):
    from nlm_gpu._backends.cuda import neighbours

    def search(*_):
        raise RuntimeError("StandardGpuResources: alloc fail type TemporaryMemoryOverflow")

    monkeypatch.setattr(faiss, "bfKnn", search)
    with pytest.raises(MemoryError, match="FAISS"):
        neighbours._propose(faiss, cupy.ones((9, 2)), cupy.ones((9, 2)), 3)


@pytest.mark.parametrize(
    ("engine", "is_used"), [("auto", False), ("builtin", False), ("faiss", True)]
)
@pytest.mark.parametrize("where", ["cpu", "cuda"])
def test_the_engine_is_obeyed_and_noted(engine, is_used, where, cupy):
    image = noisy_pattern((12, 13))
    with libraries_noted() as noted:
        assert_matches(by_neighbours(image, 40, engine, backend=where), brute_force(image, 40))
    assert noted == {"FAISS": is_used}
    assert ("nearest" in log.blocks) == (where == "cuda" and not is_used)


def test_faiss_gets_the_arrays_device_and_stream_and_no_pixel_leaves(cupy):
    image = noisy_pattern((20, 23))
    with cupy.cuda.Device(1):
        on_device = cupy.asarray(image)
    with cupy.cuda.Stream():
        result = by_neighbours(on_device, engine="faiss")
    assert largest_download() == 2 * MARKS  # The tallies of the one pool.
    assert_matches(result.get(), brute_force(image))


@pytest.mark.parametrize(
    ("shape", "count"), [((4, 3), 2049), ((4, 3), 0), ((0, 3), 1), ((4, 2), 1)]
)
def test_what_would_abort_faiss_is_refused(shape, count):
    with pytest.raises(ValueError, match="FAISS"):
        FaissProblem(faiss, np.ones((3000, 3)), np.ones(shape), count)


def test_faiss_on_the_host_is_exact_and_its_settings_are_put_back():
    def settings():
        return faiss.omp_get_max_threads(), [getattr(faiss.cvar, name) for name in _SETTINGS]

    before, image = settings(), noisy_pattern((20, 23))
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(
            lambda _: by_neighbours(image + 40000, 5, "faiss", backend="cpu", threads=7), range(24)
        )
        for result in results:
            assert_matches(result - 40000, brute_force(image))
    assert settings() == before


def test_our_arguments_fit_the_real_gpu_search():
    if not hasattr(faiss, "GpuDistanceParams"):
        pytest.skip("needs faiss-gpu")
    parameters = faiss.GpuDistanceParams()
    for name, value in FaissProblem(faiss, np.ones((4, 3)), np.ones((2, 3)), 1).arguments.items():
        assert hasattr(parameters, name)
        setattr(parameters, name, value)
