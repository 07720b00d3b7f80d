import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import faiss
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlm_gpu import Average, Filter, Nearest, Patch, denoise
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Groups, Guide
from nlm_gpu._backends.neighbours import load_faiss, neighbours_by_faiss
from nlm_gpu._backends.tree import MARKS
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.part import Subject
from nlm_gpu._filter.presets import PRESETS
from nlm_gpu._support.usage import libraries_noted
from tests import gpu_faiss
from tests.images import add_noise, assert_matches, photograph, psnr
from tests.strict_cupy import largest_download, log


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
    found = backend.nearest(descriptors, Groups(pixels, pixels, np.array([[0, 135] * 2])), k)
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


def test_without_faiss_auto_takes_our_kernel_and_faiss_names_the_extra(fast_backend, monkeypatch):
    image = noisy_pattern((20, 23))
    monkeypatch.setitem(sys.modules, "faiss", None)
    load_faiss.cache_clear()
    assert_matches(by_neighbours(image, backend=fast_backend), brute_force(image))
    with pytest.raises(RuntimeError, match="faiss-cpu" if fast_backend == "cpu" else "faiss-gpu"):
        by_neighbours(image, engine="faiss", backend=fast_backend)
    load_faiss.cache_clear()


def with_engine(method, engine):
    subject = Subject(Geometry("image", 1, (1, 96, 96)), 20, 255, True)
    preset = PRESETS[method](subject)
    return replace(preset, search=replace(preset.search, engine=engine))


@pytest.mark.parametrize("method", ["jet-knn", "similarity"])
@pytest.mark.parametrize("side", [40, 128])
def test_one_index_and_one_search_serve_all_pools(method, side, monkeypatch):
    def counted(name):
        def call(index, *arguments):
            calls.append((name, index.nlist))
            real(index, *arguments)

        real = getattr(faiss.IndexIVFFlat, name)
        monkeypatch.setattr(faiss.IndexIVFFlat, name, call)

    calls, noisy = [], add_noise(photograph(side), 20)
    counted("add_core")
    counted("search_preassigned_c")
    theirs, ours = (denoise(noisy, 20, method=with_engine(method, e)) for e in ("faiss", "builtin"))
    assert [name for name, _ in calls] == ["add_core", "search_preassigned_c"]
    assert calls[0][1] > side**2 / 2048
    assert np.mean(np.abs(theirs - ours) > 1e-3) < 1e-3  # Ties.


def test_faiss_gives_the_same_in_several_parts(monkeypatch):
    method, noisy = (
        Filter(Patch(3), Nearest(9, accuracy=0, engine="faiss")),
        noisy_pattern((40, 41)),
    )
    whole = denoise(noisy, 20, method=method)
    monkeypatch.setattr("nlm_gpu._backends.neighbours._NUMBERS_PER_CALL", 1000)
    np.testing.assert_array_equal(denoise(noisy, 20, method=method), whole)


def test_faiss_is_exact_where_dark_and_bright_share_a_pool():
    image = noisy_pattern((20, 23)) + 60000 * (np.arange(23) > 11)
    found = by_neighbours(image, engine="faiss") - brute_force(image)
    assert np.abs(found[:, :10]).max() < 0.01
    assert np.abs(found[:, 14:]).max() < 0.05


def test_faiss_never_lists_a_pixel_for_itself_among_equal_patches():
    backend, pixels = select_backend("cpu"), np.arange(50, dtype=np.int32)
    descriptors = as_descriptors(Guide(np.ones((1, 1, 5, 10), "f4"), (1.0,), (1.0,)), backend)
    pools = Groups(pixels, pixels, np.array([[0, 46, 0, 46], [46, 50, 46, 50]]))
    ((_, found),) = neighbours_by_faiss(backend.faiss("faiss"), descriptors, pools, 5)
    assert not (found == pixels[:, None]).any()
    assert (found >= 0).sum(axis=1).tolist() == [5] * 46 + [3] * 4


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


def test_faiss_out_of_memory_is_a_memory_error(cupy, monkeypatch):
    def add_core(*_):
        raise RuntimeError("StandardGpuResources: alloc fail type IVFLists")

    monkeypatch.setattr(gpu_faiss.GpuIndexIVFFlat, "add_core", add_core)
    with pytest.raises(MemoryError, match="free some memory"):
        by_neighbours(noisy_pattern((5, 5)), backend="cuda")


@pytest.mark.parametrize("engine", ["auto", "builtin", "faiss"])
@pytest.mark.parametrize("where", ["cpu", "cuda"])
def test_the_engine_is_obeyed_and_noted(engine, where, cupy):
    image = noisy_pattern((12, 13))
    is_used = engine == "faiss" or (engine, where) == ("auto", "cuda")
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


def test_faiss_on_the_host_is_exact_and_its_settings_are_put_back():
    before, image = faiss.omp_get_max_threads(), noisy_pattern((20, 23))
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(
            lambda _: by_neighbours(image + 40000, 5, "faiss", backend="cpu", threads=7), range(24)
        )
        for result in results:
            assert_matches(result - 40000, brute_force(image))
    by_neighbours(image, 5, "faiss", backend="cpu", threads=before + 1)
    assert faiss.omp_get_max_threads() == before


def test_our_names_fit_the_real_gpu_index():
    if not hasattr(faiss, "GpuIndexIVFFlat"):
        pytest.skip("needs faiss-gpu")
    assert all(hasattr(faiss, name) for name in gpu_faiss.NAMES)
    assert {"add_core", "search_preassigned_c"} <= set(dir(faiss.GpuIndexIVFFlat))
    for config in (faiss.GpuIndexFlatConfig(), faiss.GpuIndexIVFFlatConfig()):
        assert {"device", "use_cuvs"} <= set(dir(config))
