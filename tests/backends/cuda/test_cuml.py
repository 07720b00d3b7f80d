"""cuML's place in the tree, with scikit-learn's KMeans standing in behind the same call."""

import importlib.machinery
import importlib.metadata
import inspect
import sys
import threading
import types

import numpy as np
import pytest
from skimage import data
from sklearn.cluster import KMeans as HostKMeans

from nlm_gpu import ClusterSample, ClusterTree, Filter, Patch, denoise
from nlm_gpu._backends.cpu import CpuBackend
from nlm_gpu._cli.self_check import clean_pattern, noisy_pattern
from nlm_gpu._support.usage import libraries_noted
from tests import strict_cupy
from tests.images import add_noise, assert_matches, psnr
from tests.strict_cupy import log

IMAGE = noisy_pattern((30, 32))


def with_tree(image, kmeans, backend="cuda"):
    method = Filter(Patch(5), ClusterTree(min_leaf=60, locality=0, kmeans=kmeans))
    return denoise(image, 20, method=method, backend=backend)


@pytest.fixture
def fits(cupy, monkeypatch):
    """Installs the stand-in, and lists the points that it is fitted to."""
    fitted, handles = [], {}  # cuML makes one for each thread, on its first device.

    class KMeans:
        def __init__(self, *, output_type, init, **options):
            assert (output_type, options["tol"] > 0) == ("cupy", True)
            self.model = HostKMeans(init=strict_cupy.unwrap(init).copy(), **options)

        def fit(self, points):
            assert (points.dtype, points.flags.c_contiguous) == (np.float32, True)
            assert log.synchronisations > 2 * len(fitted)
            assert threading.current_thread() is not threading.main_thread()
            device = cupy.cuda.runtime.getDevice()
            assert handles.setdefault(threading.get_ident(), device) == device
            fitted.append(strict_cupy.unwrap(points))
            self.cluster_centers_ = cupy.asarray(self.model.fit(fitted[-1]).cluster_centers_)
            return self

    def import_like_cuml(name):
        if name != "KMeans":
            raise AttributeError(name)
        cupy.cuda.set_allocator("rmm")
        return KMeans

    package = strict_cupy.namespace("cuml", __spec__=importlib.machinery.ModuleSpec("cuml", None))
    monkeypatch.setitem(sys.modules, "cuml", package)
    cluster = strict_cupy.namespace("cuml.cluster", __getattr__=import_like_cuml)
    monkeypatch.setitem(sys.modules, "cuml.cluster", cluster)
    return fitted


@pytest.mark.parametrize("kmeans", ["auto", "cuml"])
def test_cuml_makes_every_split_and_stays_on_the_device(fits, cupy, kmeans):
    with libraries_noted() as noted:
        result = with_tree(cupy.asarray(IMAGE + 40000), kmeans)
    assert noted == {"cuML": True}
    assert "two_means" not in log.blocks
    assert len(fits) == [kernel.name for kernel, *_ in log.launches].count("mark_members") > 2
    assert strict_cupy.largest_download() < IMAGE.size
    assert all(np.abs(points).max() <= 1.5 for points in fits)
    assert cupy.cuda.get_allocator() == "memory pool"
    assert_matches(result.get() - 40000, with_tree(IMAGE, "builtin", "cpu"))


def test_builtin_never_uses_cuml(fits):
    with_tree(IMAGE, "builtin")
    assert not fits


def test_a_large_tree_takes_few_fits_and_scores_like_ours(monkeypatch):
    def kmeans(points, initial, steps):
        fits.append(len(initial) // 2)
        model = HostKMeans(len(initial), init=initial, max_iter=steps, n_init=1, tol=1e-12)
        return model.fit(points).cluster_centers_

    clean, fits = data.camera(), []
    noisy = add_noise(clean, 20)
    ours = denoise(noisy, 20, method="tree", backend="cpu")
    monkeypatch.setattr(CpuBackend, "library_kmeans", lambda *_: kmeans)
    monkeypatch.setattr(CpuBackend, "two_means", None)
    theirs = denoise(noisy, 20, method="tree", backend="cpu")
    assert len(fits) <= 60 < 800 < sum(fits)
    assert psnr(theirs, clean) == pytest.approx(psnr(ours, clean), abs=0.05)


@pytest.mark.parametrize(("version", "is_used"), [("26.2.0", False), ("26.10.0", True)])
def test_auto_takes_only_a_supported_cuml(fits, monkeypatch, version, is_used):
    found = [types.SimpleNamespace(version=version)]
    monkeypatch.setattr(importlib.metadata, "distributions", lambda name: found)
    with_tree(IMAGE, "auto")
    assert bool(fits) == is_used


def test_cuml_serves_one_device_after_another(fits, cupy):
    for device in (0, 1):
        with cupy.cuda.Device(device):
            image = cupy.asarray(IMAGE[:12])
        assert with_tree(image, "cuml").device.id == device
    assert len(fits) >= 2


def test_cluster_sampling_uses_cuml_too(fits):
    method = Filter(Patch(5), ClusterSample(20, window=3, clusters=4))
    result = denoise(IMAGE, 20, method=method, backend="cuda")
    assert [points.shape for points in fits] == [(IMAGE.size, 12)]
    assert psnr(result, clean_pattern(IMAGE.shape)) > psnr(IMAGE, clean_pattern(IMAGE.shape)) + 3


def test_flat_nodes_never_reach_cuml(fits):
    flat = np.full((30, 32), 0.1)
    np.testing.assert_array_equal(with_tree(flat, "cuml"), flat)
    assert not fits


def test_a_broken_cuml_warns_once_or_fails_if_forced(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuml.cluster", None)
    with pytest.warns(UserWarning, match="cuml12") as caught:
        result = with_tree(IMAGE, "auto")
    assert len(caught) == 1
    np.testing.assert_array_equal(result, with_tree(IMAGE, "builtin"))
    with pytest.raises(RuntimeError, match=r"cuML cannot be loaded.*cuml12"):
        with_tree(IMAGE, "cuml")


def test_a_fit_that_fails_warns_once_or_fails_if_forced(fits, monkeypatch):
    def fail(*_):
        raise RuntimeError("CUDA error encountered")

    monkeypatch.setattr(HostKMeans, "fit", fail)
    with pytest.warns(UserWarning, match="CUDA error encountered") as caught:
        result = with_tree(IMAGE, "auto")
    assert len(caught) == 1
    np.testing.assert_array_equal(result, with_tree(IMAGE, "builtin"))
    with pytest.raises(RuntimeError, match="CUDA error encountered"):
        with_tree(IMAGE, "cuml")


def test_forcing_cuml_on_the_host_is_refused():
    with pytest.raises(RuntimeError, match="needs backend 'cuda'"):
        with_tree(IMAGE, "cuml", "cpu")


@pytest.mark.filterwarnings("ignore")
def test_our_keywords_fit_the_real_class():
    pytest.importorskip("cuml")
    from cuml.cluster import KMeans

    from nlm_gpu._backends.cuda.cuml_kmeans import KEYWORDS

    ours = {"n_clusters": 2, "init": "random", "max_iter": 6, **KEYWORDS}
    assert set(ours) <= set(inspect.signature(KMeans).parameters)
    assert ours.items() <= KMeans(**ours).get_params().items()
