import numpy as np
import pytest

from nlm_gpu import (
    Average,
    Filter,
    GilboaOsher,
    Iterated,
    Nearest,
    Patch,
    Uinta,
    Variational,
    Window,
    denoise,
)
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import add_noise, assert_matches, photograph, psnr


def solved(image, solver, h=30, **options):
    return denoise(image, 20, method=Filter(Patch(3), Window(7), solver, h=h), **options)


@pytest.mark.parametrize("kind", [Iterated, Uinta])
def test_one_whole_step_is_the_average(kind):
    image = noisy_pattern((12, 14))
    expected = solved(image, Average(plateau=0, own_weight="best"))
    assert_matches(solved(image, kind(iterations=1, step=1)), expected)


@pytest.mark.parametrize("kind", [Iterated, Uinta])
def test_steps_follow_the_papers(kind):
    noisy = noisy_pattern((1, 4))
    estimate = noisy[0]
    for _ in range(3):
        weights = np.exp(-(np.subtract.outer(estimate, estimate) ** 2) / 30**2)
        values = noisy[0] if kind is Iterated else estimate
        estimate = estimate + 0.3 * (weights @ values / weights.sum(axis=1) - estimate)
    method = Filter(Patch(1), Window(7), kind(iterations=3, step=0.3, own_weight=1), h=30)
    np.testing.assert_allclose(denoise(noisy, method=method, backend="numpy")[0], estimate)


@pytest.mark.parametrize("kind", [Iterated, Uinta, GilboaOsher])
def test_each_step_can_be_watched(kind):
    image, seen = noisy_pattern((9, 9, 3)).clip(0, 255).astype(np.uint8), {}
    result = solved(image, kind(iterations=3, watch=seen.__setitem__))
    assert list(seen) == [1, 2, 3]
    np.testing.assert_array_equal(seen[2], solved(image, kind(iterations=2)), strict=True)
    np.testing.assert_array_equal(seen[3], result)


def test_a_small_step_stops_early():
    image, seen = noisy_pattern((20, 20)), {}
    solved(image, Iterated(iterations=99, tolerance=0.02, watch=seen.__setitem__))
    *earlier, last = np.sqrt(np.mean(np.diff([image, *seen.values()], axis=0) ** 2, axis=(1, 2)))
    assert last < 0.02 * 20 <= min(earlier)


@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_gilboa_osher_keeps_the_mean_and_the_range(norm):
    image = noisy_pattern((20, 20))
    result = solved(image, GilboaOsher(norm=norm, step=1, iterations=50), h=1e3, backend="numpy")
    assert result.mean() == pytest.approx(image.mean(), abs=1e-9)
    assert image.min() < result.min() < result.max() < image.max()


def test_gilboa_osher_diffuses_on_the_symmetric_graph():
    image = np.array([[0.0, 50, 9, 70, 30]])
    linked = np.eye(5, k=1)
    linked[[0, 1, 4], [2, 3, 1]] = 1  # Each pixel's best candidate; 0 and 2 choose each other.
    weights = (linked + linked.T) * np.exp(-((image - image.T) ** 2) / 60**2)
    expected = image + 0.1 * (weights * (image - image.T)).sum(axis=1)
    image[0, 4] += 1e-9  # Breaks the tie for pixel 1.
    solver = GilboaOsher(neighbours=1, iterations=1, step=0.1)
    result = denoise(image, method=Filter(Patch(1), Window(9), solver, h=60), backend="numpy")
    np.testing.assert_allclose(result, expected, atol=1e-6)


@pytest.mark.parametrize(
    "solver",
    [Iterated(), Uinta(), Variational(), GilboaOsher(), GilboaOsher(norm="l1", iterations=80)],
)
def test_solvers_work_from_sigma_alone(solver):
    clean = photograph(96)
    noisy = add_noise(clean, 20)
    result = denoise(noisy, 20, method=Filter(Patch(9, rho=2), Window(11), solver))
    assert psnr(result, clean) > psnr(noisy, clean) + 6


def test_iterating_a_tree_restores_a_texture_in_heavy_noise():
    clean = np.tile(np.random.default_rng(3).choice([60.0, 190.0], (7, 7)), (12, 12))
    noisy = add_noise(clean, 70)
    scores = {m: psnr(denoise(noisy, 70, method=m), clean) for m in ("tree", "iterated-tree")}
    assert scores["iterated-tree"] > scores["tree"] + 2


@pytest.mark.parametrize("search", [Window(7), Nearest(3)])
@pytest.mark.parametrize("room", [0, 2**25])
def test_variational_follows_the_semi_implicit_step(search, room, monkeypatch):
    monkeypatch.setattr("nlm_gpu._filter.search.lists._MOST_KEPT_CANDIDATES", room)
    noisy = noisy_pattern((1, 4, 2))
    weights = np.exp(-np.mean((noisy - noisy.transpose(1, 0, 2)) ** 2, axis=2) / 30**2)
    weights /= weights.sum(axis=1, keepdims=True)
    estimate = noisy[0]
    for _ in range(3):
        estimate = (estimate + 2 * (weights @ estimate + 0.4 * noisy[0])) / (1 + 2 * 1.4)
    solver = Variational(fidelity=0.4, step=2, iterations=3, own_weight=1)
    result = denoise(noisy, method=Filter(Patch(1), search, solver, h=30), backend="numpy")
    np.testing.assert_allclose(result[0], estimate)
