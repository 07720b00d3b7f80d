"""The papers' own filters, and the parts that only they need."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.pictures import rotated_letters, siemens_star, waving_flag
from nlm_gpu import (
    Average,
    CanonicalPatch,
    Collaborative,
    Filter,
    Patch,
    PrincipalPatch,
    Random,
    Refined,
    Uinta,
    Variational,
    WholeImage,
    Window,
    denoise,
    denoise_video,
    papers,
    weights_at,
)
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import add_noise, assert_matches, photograph, psnr

CLEAN = photograph(96)
NOISY = add_noise(CLEAN, 20)
FILTERS = {
    "brox_tree": papers.brox_tree(20, 5),
    "brox_random": papers.brox_random(20),
    "brox_iterated": papers.brox_iterated(20),
    "lou": papers.lou(20),
    **{name: papers.pardo(20, name) for name in ("NLMRS-S", "NLMRS-C", "NLMC", "NLM", "NLMRS")},
    **{name: papers.manzanera(NOISY, name) for name in ("window", "nearest")},
}


def patches_of(image, size):
    return sliding_window_view(np.pad(image, size // 2, "reflect"), (size, size)).reshape(
        -1, size**2
    )


def distances_between(vectors):
    return np.mean((vectors[:, None] - vectors) ** 2, axis=2)


@pytest.mark.parametrize("name", FILTERS)
def test_each_denoises_and_can_be_stored(name):
    method = pickle.loads(pickle.dumps(FILTERS[name]))
    assert psnr(denoise(NOISY, 20, method=method), CLEAN) > psnr(NOISY, CLEAN) + 2


@pytest.mark.parametrize("make", [papers.brox_tree, papers.brox_iterated, papers.lou, papers.pardo])
def test_a_wrong_sigma_is_refused(make):
    with pytest.raises(ValueError, match=r"sigma must be positive.*estimate_sigma"):
        make(0)


@pytest.mark.parametrize(
    ("clean", "sigma", "ratio"),
    [(siemens_star(), 20, 0.70), (rotated_letters(96), 40, 0.94), (waving_flag(), 30, 0.88)],
)
def test_lou_gains_what_the_paper_reports(clean, sigma, ratio):
    noisy = add_noise(clean, sigma)
    ours, classic = (
        denoise(noisy, sigma, method=m) - clean for m in (papers.lou(sigma), "classic")
    )
    assert np.linalg.norm(ours) <= ratio * np.linalg.norm(classic)


@pytest.mark.parametrize(("name", "side"), [("lou", 513), ("NLMC", 1025)])
def test_a_quadratic_cost_is_refused(name, side):
    with pytest.raises(ValueError, match=r"square of the image.*max_pixels"):
        denoise(np.zeros((side, side), np.uint8), 20, method=FILTERS[name], memory="50MB")


def test_the_unnormalised_solver_takes_the_steps_of_equation_7(backend):
    image, step, fidelity = noisy_pattern((8, 9)), 2.0, 0.5
    weights = np.exp(-distances_between(patches_of(image, 3)) / 30**2)
    expected = noisy = image.ravel()
    for _ in range(3):
        pulled = expected / step + weights @ expected + fidelity * noisy
        expected = pulled / (1 / step + weights.sum(axis=1) + fidelity)
    solver = Variational(iterations=3, step=step, fidelity=fidelity, own_weight=1, normalised=False)
    for search in (WholeImage(), Window(17), Random(71)):
        result = denoise(image, 20, method=Filter(Patch(3), search, solver, h=30), backend=backend)
        assert_matches(result.ravel(), expected)


def test_equal_taps_without_a_pose_are_a_plain_patch():
    upright = CanonicalPatch(5, rotation=False, scale=False, equal_taps=True)
    results = [denoise(NOISY, 20, method=Filter(one, Window(7))) for one in (upright, Patch(5))]
    assert_matches(*results)


def test_principal_patches_are_projected_on_the_leading_components():
    image = noisy_pattern((12, 13))
    centred = patches_of(image, 3) - patches_of(image, 3).mean(axis=0)
    projected = centred @ np.linalg.svd(centred).Vh[:4].T
    expected = np.exp(-distances_between(projected)[40] / 30**2)
    method = Filter(PrincipalPatch(3, components=4), WholeImage(), Average(plateau=0), h=30)
    weights = weights_at(image, divmod(40, 13), 20, method)
    np.testing.assert_allclose(weights.ravel(), expected / expected.sum(), atol=1e-5)


def test_a_draw_with_rho_prefers_near_pixels_and_repeats_none():
    def drawn(rho, pixel):
        method = Filter(Patch(1), Random(40, window=21, rho=rho), Average(plateau=0), h=1e6)
        return np.argwhere(weights_at(NOISY[:41, :41], pixel, 20, method)) - pixel

    spreads = [np.std([drawn(rho, (20, x)) for x in range(15, 25)]) for rho in (0.01, 4, None)]
    assert drawn(0.01, (20, 20)).shape == (41, 2)
    assert spreads == pytest.approx([1.8, 4.1, 6.0], abs=0.35)
    with pytest.raises(ValueError, match="pass window=17"):
        Random(rho=4)


def test_adaptive_uinta_needs_no_sigma_and_follows_the_units(fast_backend):
    method = Filter(Patch(3), Window(7), Uinta(iterations=6, step=0.5, adapts_h=True))
    noisy, clean = NOISY[:24, :24], CLEAN[:24, :24]
    result = denoise(noisy, 20, method=method, backend=fast_backend)
    assert psnr(result, clean) > psnr(noisy, clean) + 2
    assert np.abs(denoise(noisy / 256, 5, method=method) * 256 - result).mean() < 0.01
    np.testing.assert_array_equal(denoise(np.ones((9, 9)), 5, method=method), 1)
    with pytest.raises(ValueError, match="no use for h"):
        replace(method, h=5)


def with_pilot(pilot, window=21):
    return Filter(Patch(7), Window(window), Collaborative(pilot=pilot))


def test_an_iterated_pilot_wins_on_a_regular_texture():
    y, x = np.indices((96, 96))
    clean = 128 + 45 * np.where(x < 48, np.sign(np.sin(x + y)), np.sin(x / 1.3) * np.sin(y / 1.3))
    usual, iterated = (
        psnr(denoise(add_noise(clean, 70), 70, method=with_pilot(pilot)), clean)
        for pilot in (None, "iterated-tree")
    )
    assert iterated > usual + 1


@pytest.mark.parametrize("pilot", ["classic", "similarity", "best", papers.brox_tree(20)])
def test_any_method_can_be_the_pilot(pilot):
    method = with_pilot(pilot)
    for one in (method, replace(method, solver=Refined(method.solver))):
        assert psnr(denoise(NOISY, 20, method=one), CLEAN) > psnr(NOISY, CLEAN) + 5


def test_a_pilot_keeps_its_h_in_the_images_units_and_its_halo_in_tiles():
    def method(scale):
        return with_pilot(Filter(Patch(9), Window(41), h=15 * scale), window=7)

    image = np.tile(NOISY, (1, 6))
    whole = denoise(image, 20, method=method(1))
    assert_matches(denoise(image * 1e-9, 20e-9, method=method(1e-9)) * 1e9, whole)
    assert_matches(denoise(image, 20, method=method(1), memory="2MB"), whole)


def test_a_pilot_in_a_video_must_cross_frames():
    frames = [add_noise(CLEAN[:32, :32], 20, seed) for seed in range(3)]
    result = list(denoise_video(frames, 20, method=with_pilot("classic", 9), radius=1))
    assert psnr(result[1], CLEAN[:32, :32]) > 29
    for pilot, words in (("tree", "only a plain Window"), ("collaborative", "raise passes")):
        with pytest.raises(ValueError, match=words):
            list(denoise_video(frames, 20, method=with_pilot(pilot, 9), radius=1))


def test_an_unknown_pilot_is_refused():
    with pytest.raises(ValueError, match=r"unknown pilot 'bm3d'.*iterated-tree"):
        Collaborative(pilot="bm3d")
