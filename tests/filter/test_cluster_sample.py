import numpy as np
import pytest

from nlm_gpu import Average, ClusterSample, Filter, Nearest, Patch, Window, denoise
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.search.clustering import count_clusters
from tests.images import add_noise, assert_matches


def filtered(image, search, h=20, **options):
    return denoise(image, 5, method=Filter(Patch(3), search, h=h), **options)


@pytest.mark.parametrize("count", [1, 4, 9])
def test_the_spectral_estimate_counts_separate_clouds(count):
    centres = np.random.default_rng(0).normal(0, 10, (count, 25))
    assert count_clusters(add_noise(centres.repeat(60, axis=0), 0.2), 1.0) == count


@pytest.mark.parametrize("samples", [None, 1000])
def test_all_of_one_cluster_is_brute_force(samples, backend):
    image = noisy_pattern((9, 11))
    result = filtered(image, ClusterSample(samples, window=None, clusters=1), backend=backend)
    assert_matches(result, filtered(image, Window(21), backend="numpy"))


def test_samples_come_from_the_pixels_own_cluster():
    clean = np.repeat([[0.0, 200.0]], 60, axis=0).repeat(30, axis=1)
    result = filtered(add_noise(clean, 5), ClusterSample(24, window=None), h=1e6)
    errors = np.delete(result - clean, range(28, 32), axis=1)
    assert np.sqrt(np.mean(errors**2)) < 2


def test_the_window_adds_the_pixels_nearby():
    noise = add_noise(np.zeros((120, 120)), 1)
    result = filtered(noise, ClusterSample(24, window=5, clusters=1), h=1e6)
    assert result.std() == pytest.approx(1 / 7, rel=0.1)


def test_the_draw_follows_the_seed():
    image = noisy_pattern((30, 30))
    first, again, other = (filtered(image, ClusterSample(9, clusters=3), seed=s) for s in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert np.mean(first != other) > 0.5


@pytest.mark.parametrize("own_weight", [0.5, "best"])
@pytest.mark.parametrize("channels", [1, 9])
def test_the_fused_kernels_agree_with_the_lists(own_weight, channels, backend, monkeypatch):
    image, solver = noisy_pattern((9, 11, channels)), Average(plateau=0, own_weight=own_weight)
    method = Filter(Patch(3), ClusterSample(9, window=3, clusters=2), solver, h=30)
    result = denoise(image, 20, method=method, channel_axis=-1, backend=backend)
    monkeypatch.delattr(ClusterSample, "_average")
    assert_matches(result, denoise(image, 20, method=method, channel_axis=-1, backend="numpy"))


@pytest.mark.parametrize("shape", [(9, 11), (5, 6, 7)])
@pytest.mark.parametrize(
    "search", [ClusterSample(None, window=5, clusters=1), Nearest(300, window=5)]
)
def test_a_candidate_that_is_also_in_the_window_counts_once(shape, search, backend):
    image = noisy_pattern(shape)
    assert_matches(
        filtered(image, search, backend=backend), filtered(image, Window(21), backend="numpy")
    )
