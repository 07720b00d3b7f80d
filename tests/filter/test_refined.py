"""The refinement, and the presets "refined" and "best"."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data

from benchmarks.simulator import simulate
from nlm_gpu import (
    Collaborative,
    Filter,
    Iterated,
    Jet,
    Nearest,
    Patch,
    Refined,
    Window,
    denoise,
    denoise_video,
    measure_noise,
)
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.refinement import Pyramid, Refinement
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.solvers.block_noise import block_noise
from nlm_gpu._filter.solvers.shrinkage import _networks
from tests.images import add_noise, assert_matches, panning, psnr

BOTH = pytest.mark.parametrize("method", ["refined", "best"])
# No fit has seen these two.
GREY = data.coins()[80:240, 100:260].astype(float)
COLOUR = data.immunohistochemistry()[:256:2, :256:2].astype(float)
VOLUME = np.stack([GREY[z // 2 : z // 2 + 48, z : z + 48] for z in range(20)])
PICTURES = {
    "grey": GREY,
    "colour": COLOUR,
    "two channels": COLOUR[..., :2],
    "four channels": np.dstack([COLOUR, GREY[:128, :128]]),
    "volume": VOLUME,
    "colour volume": np.stack([COLOUR[z // 2 : z // 2 + 40, z : z + 40] for z in range(12)]),
}
# Where the weights gain less than they should, with the sigma.
WEAK = {
    "grey": (10, 50),
    "two channels": (25, 50),
    "four channels": (50,),
    "volume": (10, 25),
    "colour volume": (10, 50),
}


def check_goal(is_met, is_known_to_fall_short):
    if is_known_to_fall_short and not is_met:
        pytest.xfail("the shipped weights fall short here")
    assert is_met


def test_auto_is_refined_only_without_a_sigma():
    noisy = add_noise(GREY, 20)
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy, method="refined"))
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy, noise=measure_noise(noisy)))
    np.testing.assert_array_equal(denoise(noisy, 20), denoise(noisy, 20, method="patchwise"))
    for sigma, method in ((None, "refined"), (20, "patchwise")):
        (automatic,), (named,) = (denoise_video([noisy], sigma, method=m) for m in ("auto", method))
        np.testing.assert_array_equal(automatic, named)


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_each_gains_on_its_plain_form(name, sigma):
    clean = PICTURES[name]
    patchwise, refined, collaborative, best = (
        psnr(denoise(add_noise(clean, sigma), sigma, method=method), clean)
        for method in ("patchwise", "refined", "collaborative", "best")
    )
    assert refined > patchwise - 0.1
    assert best > max(refined, collaborative - 0.2)
    check_goal(refined > patchwise + 0.1 and best > collaborative, sigma in WEAK.get(name, ()))


def test_colour_blotches_go():
    def blotches(method):
        errors = [np.subtract(denoise(noisy, method=method), truth) for noisy, truth in pairs]
        blurred = (ndimage.gaussian_filter(1.0 * one, (2, 2, 0)) for one in errors)
        return np.array([np.std(one, axis=2).mean() for one in blurred])

    pairs = [simulate("phone", seed)[2:] for seed in range(30_000, 30_004)]
    assert np.mean(blotches("refined") / blotches("patchwise")) < 0.85


@pytest.mark.parametrize("factor", [0.77, 1.3])
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_a_wrong_sigma_costs_less_than_without_it(clean, factor):
    noisy = add_noise(clean, 20)
    plain, refined = (denoise(noisy, 20 * factor, method=m) for m in ("patchwise", "refined"))
    assert psnr(refined, clean) > psnr(plain, clean)


def test_hard_edges_get_no_specks():
    y, x = np.indices((160, 160)) - 79.5
    clean = np.where(np.sin(6 * np.arctan2(y, x)) > 0, 215.0, 40)
    beside = ndimage.distance_transform_edt(ndimage.morphological_gradient(clean, 3) == 0)
    plain, refined = (
        np.abs(denoise(add_noise(clean, 50), 50, method=method) - clean)[
            (beside > 1) & (beside < 8)
        ]
        for method in ("patchwise", "refined")
    )
    assert np.median(refined) < np.median(plain)
    excess = np.percentile(refined, 99.9) / np.percentile(plain, 99.9)
    assert excess < 1.1
    check_goal(excess < 1, is_known_to_fall_short=True)  # The smaller window finds fewer matches.


@BOTH
def test_no_grid_shows(method):
    result = denoise(add_noise(np.zeros((512, 512)), 20), 20, method=method)[32:-32, 31:-32]
    steps = np.sqrt(np.mean(np.diff(result).reshape(-1, 8) ** 2, axis=0))
    assert steps.max() < 1.2 * steps.min()


@BOTH
def test_strength_fades_smoothly_to_no_change(method):
    noisy = add_noise(COLOUR[:64, :64], 20)
    strengths = np.linspace(0, 1, 11)
    results = np.array([denoise(noisy, 20, method=method, strength=s) for s in strengths])
    changes = np.std(results - noisy, axis=(1, 2, 3))
    assert changes[0] == 0
    assert changes[1] < 0.1 * changes[-1]
    assert (np.diff(changes) > 0).all()
    assert np.diff(changes).max() < 0.4 * changes[-1]


@BOTH
@pytest.mark.parametrize("shape", [(40, 33), (17, 20, 3), (9, 9, 10)])
def test_a_constant_stays_constant(method, shape, backend):
    image = np.full(shape, 0.3, np.float32)
    np.testing.assert_array_equal(denoise(image, 20, method=method, backend=backend), image)


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 40), (7, 30), (8, 8), (33, 9, 2), (3, 17, 16), (4, 5, 6), (8, 9, 8, 3)]
)
def test_awkward_shapes(shape, fast_backend):
    image, axis = noisy_pattern(shape), -1 if len(shape) > 2 and shape[-1] < 4 else None
    result, expected = (
        denoise(image, 20, method="refined", channel_axis=axis, backend=name)
        for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)


def test_an_image_without_room_for_a_block_keeps_the_whole_window():
    line = noisy_pattern((5, 200))
    np.testing.assert_array_equal(denoise(line, 20, method="refined"), denoise(line, 20))


def test_equal_channels_equal_grey():
    noisy = add_noise(GREY, 20)
    result = denoise(np.dstack([noisy] * 3), 20, method="refined")
    assert_matches(result, np.dstack([denoise(noisy, 20, method="refined")] * 3))


@pytest.mark.parametrize("sigmas", [(8, 14, 24), (2, 20, 25), (0, 20, 20)])
def test_each_channel_is_refined_for_its_own_sigma(sigmas):
    noisy = add_noise(COLOUR, sigmas)
    plain, refined = (
        np.std(denoise(noisy, sigmas, method=method) - COLOUR, axis=(0, 1))
        for method in ("patchwise", "refined")
    )
    assert (refined <= 1.03 * plain).all()
    check_goal((refined <= plain).all(), is_known_to_fall_short=0 in sigmas)


@pytest.mark.parametrize("shape", [(700, 90), (450, 600, 3), (100, 20, 24)])
def test_bands_and_threads_change_no_bit(shape):
    noisy = noisy_pattern(shape).astype(np.float32)
    one, many = (denoise(noisy, 20, method="refined", threads=n) for n in (1, 7))
    np.testing.assert_array_equal(one, many)
    everywhere = np.ones(shape[: 2 + (shape[-1] > 4)], bool)  # This takes the long way.
    assert_matches(denoise(noisy, 20, method="refined", mask=everywhere), one)


@pytest.mark.parametrize("pyramid", [Pyramid((1, 8, 8), 3), Pyramid((4, 4, 4), 2)])
def test_the_reach_is_exact(pyramid):
    name = "grey, average" if pyramid.sides[0] == 1 else "grey volume, average"
    refinement = Refinement(pyramid, np.ones((1, 1, 1)), _networks(name, None, 0, pyramid, 1))
    planes = np.random.default_rng(0).normal(size=(2, 1, pyramid.sides[0], 8, 192))
    refine, halos = select_backend("numpy").refine, []
    for x in range(80, 112):
        pilot = planes[0] + (np.arange(192) == x)
        changed = refine(pilot, planes[1:], refinement) != refine(planes[0], planes[1:], refinement)
        halos.append(np.abs(np.flatnonzero(changed.any(axis=(0, 1, 2))) - x).max())
    assert pyramid.halo - 3 <= max(halos) <= pyramid.halo


@pytest.mark.parametrize(
    ("method", "shape", "memory"),
    [
        ("refined", (330, 401), "4MB"),
        ("refined", (90, 500, 3), "4MB"),
        ("refined", (70, 45, 61), "6MB"),
        ("best", (40, 1500), "3MB"),
    ],
)
def test_tiles_equal_the_whole(method, shape, memory):
    noisy = noisy_pattern(shape).astype(np.float32)
    noisy[20:23, 30:40] = np.nan
    whole = denoise(noisy, 20, method=method)
    tiled = denoise(noisy, 20, method=method, memory=memory)
    assert not np.array_equal(tiled, whole, equal_nan=True)  # Or it was not cut.
    assert_matches(np.nan_to_num(tiled), np.nan_to_num(whole))


@pytest.mark.parametrize(
    ("clean", "chunks"),
    [(np.tile(GREY[:50], 5), (50, 267)), (np.tile(VOLUME, 8)[:, :24], (20, 24, 191))],
)
def test_dask_chunks_equal_the_whole(clean, chunks):
    noisy = add_noise(clean, 20)
    assert_matches(denoise(da.from_array(noisy, chunks)).compute(), denoise(noisy))


@BOTH
def test_a_mask_and_a_sigma_map(method):
    clean = np.tile(GREY[:64], 4)
    noisy, mask = add_noise(clean, 20), np.zeros(clean.shape, bool)
    mask[20:40, 301:340] = True
    whole = denoise(noisy, 20, method=method)
    assert_matches(denoise(noisy, 20, method=method, mask=mask), np.where(mask, whole, noisy))
    mapped = denoise(noisy, np.where(mask, 20, 5), method=method)
    assert_matches(mapped[mask], whole[mask])


@BOTH
@pytest.mark.parametrize("outlier", [np.nan, np.inf, 1e14])
def test_bad_pixels_spoil_no_others(method, outlier):
    noisy = add_noise(COLOUR, 20)
    holed, is_good = noisy.copy(), np.ones(noisy.shape, bool)
    box = np.s_[40:42, 50:52] if np.isfinite(outlier) else np.s_[40:60, 50:75]
    holed[box], is_good[box] = outlier, False
    result, expected = (denoise(one, 20, method=method) for one in (holed, noisy))
    np.testing.assert_allclose(result[box], outlier, rtol=1e-6)
    assert np.abs(result - expected)[is_good].max() < 100
    assert psnr(result[is_good], COLOUR[is_good]) > psnr(expected[is_good], COLOUR[is_good]) - 0.5


def test_a_batch_equals_its_items(fast_backend):
    colour = noisy_pattern((17, 18, 3))
    batch, sigmas = np.stack([colour, colour[..., [0, 0, 0]], colour[::-1]]), [20, 20, 40]
    options = {"method": "refined", "backend": fast_backend}
    alone = [denoise(one, sigma, **options) for one, sigma in zip(batch, sigmas, strict=True)]
    together = denoise(batch, np.reshape(sigmas, (3, 1, 1, 1)), batch_axes=0, **options)
    assert_matches(together, np.array(alone))


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(
    ("plain", "refined"), [("patchwise", "refined"), ("collaborative", "best")]
)
def test_video_gains_and_flickers_no_more(plain, refined, colour):
    still = np.stack([(COLOUR if colour else GREY)[:96, :96]] * 7)
    before, after = (
        np.stack(list(denoise_video(add_noise(still, 20), 20, method=m))) for m in (plain, refined)
    )
    assert np.diff(after, axis=0).std() <= np.diff(before, axis=0).std()
    gain = psnr(after, still) - psnr(before, still)
    assert gain > -0.05
    check_goal(gain > 0, is_known_to_fall_short=refined == "refined" and not colour)


@BOTH
def test_video_on_every_backend(method, fast_backend):
    frames = add_noise(panning(3, size=17), 20)
    result, expected = (
        np.stack(list(denoise_video(frames, 20, radius=1, method=method, backend=name)))
        for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)


@pytest.mark.parametrize(
    "plain",
    [
        Filter(),
        Filter(Jet(), Window(9)),
        Filter(Patch(5), Nearest(20)),
        Filter(Patch(5), Window(11), Iterated(iterations=2)),
        Filter(Patch(5), Window(21), Collaborative(group=24, passes=3)),
    ],
    ids=["average", "jet", "nearest", "iterated", "collaborative"],
)
def test_it_improves_other_filters(plain):
    refined = Filter(plain.features, plain.search, Refined(plain.solver))
    assert pickle.loads(pickle.dumps(refined)) == refined
    before, after = (denoise(add_noise(COLOUR, 20), 20, method=m) for m in (plain, refined))
    assert psnr(after, COLOUR) > psnr(before, COLOUR) + 0.1


def test_what_cannot_be_refined_is_refused():
    for solver in (Refined(), Patch(), "average"):
        with pytest.raises(TypeError, match="cannot be refined"):
            Refined(solver)
    with pytest.raises(ValueError, match="no use for h"):
        Filter(solver=Refined(Collaborative()), h=10)


def test_the_deviations_are_those_of_the_coefficients():
    white = np.random.default_rng(0).normal(size=(1025, 1024))
    noise = (white[1:] + white[:-1]) / 2
    lags = np.zeros((1, 1, 16, 16))
    lags[0, 0, :2, 0] = 0.5, 0.25
    expected = block_noise(lambda *_: lags, 0, Pyramid((1, 8, 8), 3), 1).deviations.reshape(3, 8, 8)
    for level, deviations in enumerate(expected):
        side = 2**level
        blocks = noise.reshape(-1, 8, side, 128 // side, 8, side).mean(axis=(2, 5))
        measured = fft.dctn(blocks, axes=(1, 3), norm="ortho").std(axis=(0, 2))
        np.testing.assert_allclose(measured, deviations, rtol=0.12)
