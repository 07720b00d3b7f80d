"""The collaborative solver: what it gains, and that it works wherever the default does."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.real_noise import FIRST_UNSEEN_SEED
from benchmarks.simulator import simulate
from nlm_gpu import (
    ClusterTree,
    Collaborative,
    Filter,
    Jet,
    Nearest,
    Patch,
    Window,
    denoise,
    denoise_video,
    measure_noise,
)
from nlm_gpu._backends import patch_groups
from nlm_gpu._cli.self_check import clean_pattern, noisy_pattern
from nlm_gpu._filter import default
from nlm_gpu._filter.part import Subject
from tests.images import add_noise, assert_matches, geometry_of, panning, photograph, psnr

collaborative = partial(denoise, method="collaborative")
QUICK = Filter(Patch(3), Window(5), Collaborative(group=8))
CLEAN = photograph(128)
NOISY = add_noise(CLEAN, 20)


def gain(noisy, clean, *arguments, method="collaborative", **options):
    """Over the default."""
    ours, theirs = (denoise(noisy, *arguments, method=m, **options) for m in (method, "patchwise"))
    return psnr(ours, clean) - psnr(theirs, clean)


@pytest.mark.parametrize(
    ("clean", "sigma", "least"),
    [
        (CLEAN, 20, 0.1),
        (photograph(128, colour=True), 20, 0.5),
        (photograph(128, colour=True), [30, 12, 20], 0.3),
        (photograph(128, colour=True), [30, 3, 3], 0.3),
        (np.dstack([CLEAN] * 3), 20, 0.3),
        (
            np.dstack([photograph(96, colour=True), *[photograph(96, colour=True)[..., :2] / 2]]),
            20,
            0.5,
        ),
        (panning(24, (1, 1), 40), 20, 0.5),
    ],
    ids=["grey", "colour", "uneven", "one noisy", "no colour", "five channels", "volume"],
)
def test_it_beats_the_default(clean, sigma, least):
    noisy, axis = (
        clean + np.array(sigma) * add_noise(0 * clean, 1),
        -1 if clean.shape[-1] < 6 else None,
    )
    assert gain(noisy, clean, sigma, channel_axis=axis) > least


@pytest.mark.parametrize("kind", ["camera", "confocal", "ct", "blurred"])
def test_it_beats_the_default_with_no_arguments(kind):
    cases = (simulate(kind, FIRST_UNSEEN_SEED + n) for n in range(3))
    assert np.mean([gain(case.noisy, case.truth) for case in cases]) > 0.3


@pytest.mark.parametrize("widths", [(0.8, 0.8), (0, 0.9), (0, 0.7, 0.7), (0.8, 0, 0)])
def test_the_covariance_is_that_of_the_noise(widths):
    noise = gaussian_filter(
        add_noise(np.zeros((200, 200) if len(widths) == 2 else (24, 90, 90)), 1), widths
    )
    found, sides = measure_noise(noise), (1, 3, 3) if len(widths) == 2 else (3, 3, 3)
    (by_lag,) = found._shape().covariances(sides, np.eye(1)) * found.sigma[0] ** 2
    places = np.indices(sides).reshape(3, -1)
    covariance = by_lag[*np.abs(places[:, :, None] - places[:, None])]
    patches = np.lib.stride_tricks.sliding_window_view(noise, sides[-noise.ndim :])
    expected = np.cov(patches.reshape(-1, len(covariance)).T)
    np.testing.assert_allclose(covariance, expected, atol=0.2 * noise.var())
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_coloured_blotches_go():
    """As from a camera: the fine noise is grey, and the coloured noise is coarse."""
    clean = photograph(160, colour=True)
    blotches = gaussian_filter(add_noise(0 * clean, 40), (1.5, 1.5, 0))
    grain = gaussian_filter(add_noise(0 * clean[..., :1], 16, seed=1), (0.6, 0.6, 0))
    noisy = clean + blotches + grain
    assert gain(noisy, clean) > gain(noisy, clean, noise="gaussian") + 0.3 > 0.3


def test_groups_reach_into_other_frames():
    clean = panning(7, size=96)
    noisy = add_noise(clean, 20)
    ours, alone, plain = (
        [psnr(*pair) for pair in zip(denoise_video(noisy, 20, **options), clean, strict=True)]
        for options in ({"method": "collaborative"}, {"method": "collaborative", "radius": 0}, {})
    )
    assert min(np.subtract(ours, alone)) > 1
    assert np.mean(ours) > np.mean(plain) + 0.2


def test_a_cut_leaves_no_ghost():
    clean = np.stack([CLEAN] * 3 + [255 - CLEAN.T] * 3)
    noisy = add_noise(clean, 20)
    for frame, source, truth in zip(
        denoise_video(noisy, 20, method="collaborative"), noisy, clean, strict=True
    ):
        assert psnr(frame, truth) > psnr(denoise(source, 20), truth)


@pytest.mark.parametrize("passes", [1, 2])
def test_video_on_every_backend(passes, fast_backend):
    frames, method = (
        add_noise(panning(4, (0, 2), 14), 20),
        Filter(Patch(3), Window(5), Collaborative(group=8, step=3, passes=passes)),
    )
    frames[1, 4, 5] = np.nan
    result, expected = (
        np.nan_to_num(list(denoise_video(frames, 20, method=method, radius=1, backend=name)))
        for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)


@pytest.mark.parametrize("search", [ClusterTree(), Nearest(40)])
def test_groups_from_the_whole_image(search):
    """Each copy of the motif is out of reach of a window."""
    motif = gaussian_filter(add_noise(np.zeros((36, 36)), 130, seed=5), 0.7)
    clean = np.tile(128 + motif, (6, 6))
    noisy, everywhere = add_noise(clean, 20), Filter(Patch(7), search, Collaborative())
    assert gain(noisy, clean, 20, method=everywhere) > gain(noisy, clean, 20) + 1


@pytest.mark.parametrize(
    ("shape", "method", "memory"),
    [
        ((200, 260), "collaborative", 2.5e6),
        ((110, 150, 3), Filter(Patch(5, smoothing=0.5), Window(7), Collaborative(passes=2)), 2.6e6),
        ((30, 40, 150), QUICK, 7e6),
    ],
)
def test_tiles_and_chunks_equal_the_whole(shape, method, memory):
    noisy = add_noise(gaussian_filter(add_noise(np.full(shape, 128.0), 400, seed=3), 3), 20)
    noisy[20:30, 40:47] = np.nan
    whole = np.nan_to_num(denoise(noisy, method=method))
    assert_matches(np.nan_to_num(denoise(noisy, method=method, memory=memory)), whole)
    wide = np.tile(noisy[:40], (1, 4, 1)[: noisy.ndim])
    chunked = da.from_array(wide, (-1, wide.shape[1] // 2 + 1, -1)[: noisy.ndim])
    assert_matches(
        *(np.nan_to_num(np.asarray(denoise(one, method=method))) for one in (chunked, wide))
    )


def test_the_reach_covers_the_pilot():
    shapes = [(1, 1, 9, 9), (3, 1, 9, 9), (1, 9, 9, 9)]
    subjects = [
        Subject(geometry_of(shape), sigma, 1, shape[0] == 1)
        for shape in shapes
        for sigma in (0.01, *default.NOISE_STEPS)
    ]
    assert max(default.pilot(one)._halo(one.geometry) for one in subjects) == default.PILOT_HALO


def test_a_mask_and_a_sigma_map():
    noisy, mask = np.tile(NOISY, (2, 2)), np.zeros((256, 256), bool)
    mask[101:140, 123:160] = True
    strong = collaborative(noisy, 20)
    assert_matches(collaborative(noisy, 20, mask=mask), np.where(mask, strong, noisy))
    assert_matches(
        collaborative(noisy, np.where(mask, 20, 8)), np.where(mask, strong, collaborative(noisy, 8))
    )


def test_missing_pixels_come_back_and_spoil_little():
    holes = np.random.default_rng(0).random(CLEAN.shape) < 0.05
    holes[30:50, 40:70] = True
    result = collaborative(np.where(holes, np.nan, NOISY), 20)
    np.testing.assert_array_equal(np.isnan(result), holes)
    assert (
        psnr(result[~holes], CLEAN[~holes])
        > psnr(collaborative(NOISY, 20)[~holes], CLEAN[~holes]) - 0.4
    )


def test_strength_fades_to_nothing():
    changes = [np.std(collaborative(NOISY, 20, strength=s) - NOISY) for s in (0, 0.02, 0.5, 1, 2)]
    assert changes == sorted(set(changes))
    assert changes[1] < 1


def test_a_batch_equals_a_loop():
    batch = np.stack([NOISY, add_noise(CLEAN.T, 5)])
    np.testing.assert_array_equal(
        collaborative(batch, batch_axes=0), list(map(collaborative, batch))
    )


def test_progress_rises_evenly():
    done = []
    method = Filter(Patch(7), Window(15), Collaborative(passes=2))
    denoise(np.tile(NOISY, (3, 3)), 20, method=method, progress=lambda now, _: done.append(now))
    assert (done[0], done[-1]) == (0, 1000)
    assert 0 < min(np.diff(done)) <= max(np.diff(done)) < 150


@pytest.mark.parametrize("channels", [1, 3])
def test_a_saturated_area_stays_exact(channels, backend):
    image = noisy_pattern((8, 50, channels)).astype(np.float32)
    image[:, 12:] = np.float32([254.7, 0.1, 31.3])[:channels]
    result = denoise(image, 20, method=QUICK, channel_axis=-1, backend=backend)
    np.testing.assert_array_equal(result[:, 32:], image[:, 32:])
    assert np.std(result[:, :10] - image[:, :10]) > 3


@pytest.mark.parametrize("sigma", [1e-30, 1e-6, 1e-3, 1e30])
def test_a_picture_without_noise_stays_finite(sigma, fast_backend):
    """Its groups have covariances of low rank, with next to no noise to fill them up."""
    clean = clean_pattern((16, 20))
    result = collaborative(clean, sigma, backend=fast_backend)
    assert np.abs(result - clean).max() < min(10 * sigma + 1e-4, 150)


@pytest.mark.parametrize("search", [Window(15), Nearest(20)])
def test_thread_count_changes_no_bit(search):
    noisy, method = (
        np.tile(NOISY, (2, 3)).astype(np.float32),
        Filter(Patch(5), search, Collaborative()),
    )
    one, *more = (denoise(noisy, 20, method=method, threads=count) for count in (1, 2, 7))
    assert all(np.array_equal(one, other) for other in more)


def test_batches_of_groups_change_nothing(fast_backend, monkeypatch):
    expected = denoise(NOISY[:12, :17], 20, method=QUICK, backend="numpy")
    monkeypatch.setattr(patch_groups, "_MEMBERS_PER_BATCH", 100)
    assert_matches(denoise(NOISY[:12, :17], 20, method=QUICK, backend=fast_backend), expected)


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ((14, 24), Filter(Patch(11), Window(99), Collaborative(group=256, step=11))),
        ((52, 52), Filter(Patch(3), Window(99), Collaborative(group=4, step=3))),
        ((3, 5), Filter(Patch(9), Window(1), Collaborative())),
    ],
)
def test_at_the_limits(shape, method, fast_backend):
    result, expected = (
        denoise(noisy_pattern(shape), 20, method=method, backend=name)
        for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Collaborative(group=257), "256"),
        (lambda: Collaborative(passes=0), "passes"),
        (lambda: Filter(Patch(5), Window(), Collaborative(step=6)), "gaps.*5 or less"),
        (lambda: Filter(Patch(13), Window(), Collaborative()), "Patch.*11 or less"),
        (lambda: Filter(Patch(), Window(101), Collaborative()), "Window.*99 or less"),
        (lambda: Filter(Jet(), Window(), Collaborative()), "whole upright patches"),
        (lambda: Filter(Patch(rho=2), Window(), Collaborative()), "without rho"),
        (lambda: Filter(solver=Collaborative(), h=3), "no use for h"),
        (
            lambda: denoise(np.zeros((9, 9, 9)), 1, method=Filter(solver=Collaborative())),
            "volume.*5 or",
        ),
        (
            lambda: next(
                denoise_video([CLEAN], 1, method=Filter(Patch(), Window(39), Collaborative()))
            ),
            "video.*37",
        ),
        (
            lambda: next(
                denoise_video([CLEAN], 1, method=Filter(Patch(), Nearest(), Collaborative()))
            ),
            "radius 0",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
