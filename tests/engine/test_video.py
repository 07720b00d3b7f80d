"""Streams of frames."""

import gc
import itertools
import tracemalloc

import numpy as np
import pytest

from nlm_gpu import denoise, denoise_video
from nlm_gpu._backends import select_backend
from nlm_gpu._engine.video.motion import find_moves, pyramid_of
from tests.images import SMALL, add_noise, assert_matches, panning, photograph, psnr
from tests.strict_cupy import log


def filtered(frames, *arguments, **options):
    return np.stack(list(denoise_video(frames, *arguments, **options)))


TINY = add_noise(panning(4, size=20), 20)


@pytest.mark.parametrize("step", [(0, 0), (1, 3), (-5, 9)])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(("method", "gain"), [("patchwise", 1.5), ("refined", 1.2)])
def test_other_frames_help_at_any_speed(step, colour, method, gain):
    clean = panning(5, step, colour=colour)
    noisy = add_noise(clean, 20)
    video = denoise_video(noisy, method=method)
    gains = [
        psnr(together, truth) - psnr(denoise(alone, method=method), truth)
        for together, alone, truth in zip(video, noisy, clean, strict=True)
    ]
    assert gains[2] > (1 if step[1] > 5 else gain)  # Much of a small frame leaves it in a fast pan.
    assert min(gains) > 0.5


@pytest.mark.parametrize("method", ["classic", "jet"])
def test_other_window_methods_gain_too(method):
    clean = panning(5)
    noisy = add_noise(clean, 20)
    scores = [psnr(filtered(noisy, 20, method=method, radius=r), clean) for r in (0, 2)]
    assert scores[1] > scores[0] + 0.5


def test_motion_is_found():
    backend, frames = select_backend("cpu"), add_noise(panning(2, (-10, 22), size=200), 10)
    first, second = (pyramid_of(frame[None, None].astype("f4"), 10, backend) for frame in frames)
    # Only the blocks that stay in view, and have something to be recognised by.
    detailed = frames[0, :176, 32:192].reshape(11, 16, 10, 16).std(axis=(1, 3)) > 20
    moves = find_moves(first, [second], backend)[0, :11, 2:12][detailed]
    assert (np.abs(moves - (10, -22, 0)) <= (2, 2, 0)).all(axis=-1).mean() > 0.9


@pytest.mark.parametrize(
    "shots",
    [
        (photograph(), photograph().T),
        (photograph() / 3, photograph()[::-1] / 3),  # Too faint for patches to tell apart.
        (np.full((128, 128), 100), np.full((128, 128), 108)),
    ],
)
def test_a_cut_leaves_no_ghost(shots):
    noisy = add_noise(np.repeat(shots, 3, axis=0), 20)
    apart = np.concatenate([filtered(part, 20, method=SMALL) for part in np.split(noisy, 2)])
    assert_matches(filtered(noisy, 20, method=SMALL), apart)


@pytest.mark.parametrize("count", [0, 1, 2, 6])
def test_every_frame_comes_back_at_its_own_brightness(count):
    noisy = add_noise(np.full((count, 64, 64), 200), 10).astype(np.uint8)
    results = list(denoise_video(iter(noisy), 10))
    assert [(frame.shape, frame.dtype) for frame in results] == [((64, 64), np.uint8)] * count
    assert all(abs(new.mean() - old.mean()) < 0.3 for new, old in zip(results, noisy, strict=True))


@pytest.mark.parametrize("method", [SMALL, "tree"])
def test_radius_0_filters_each_frame_alone(method):
    assert_matches(
        filtered(TINY, 20, radius=0, method=method),
        np.stack([denoise(frame, 20, method=method) for frame in TINY]),
    )


def test_the_estimate_follows_the_scenes():
    clean = np.concatenate([np.zeros((3, 128, 128)), panning(6), panning(6) / 2])
    noisy = clean + add_noise(0 * clean, 1) * np.repeat([0, 20, 4], [3, 6, 6])[:, None, None]
    result = filtered(noisy)
    assert not result[:3].any()
    for scene, sigma in ((slice(3, 9), 20), (slice(9, 15), 4)):
        told = psnr(filtered(noisy[scene], sigma), clean[scene])
        assert psnr(result[scene], clean[scene]) > told - 0.3


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": np.where(np.tri(128), 20, 21)},
        {"sigma": 20, "noise": "rician"},
        {"sigma": 20, "mask": np.tri(128, dtype=bool)},
    ],
)
def test_the_options_of_images_apply(options):
    clean = panning(3) + 50
    noisy, inside = add_noise(clean, 20), np.tri(128, dtype=bool)
    result, alone = filtered(noisy, **options)[1], denoise(noisy[1], **options)
    assert psnr(result[inside], clean[1][inside]) > psnr(alone[inside], clean[1][inside]) + 1
    assert np.array_equal(result[~inside], noisy[1][~inside]) == ("mask" in options)


def test_missing_pixels_stay_in_their_frame(backend):
    frames = TINY[:3].copy()
    frames[1, 5:9, 5:9] = np.nan
    result = filtered(frames, 20, method=SMALL, backend=backend)
    np.testing.assert_allclose(
        result, filtered(frames, 20, method=SMALL, backend="numpy"), atol=0.02
    )
    np.testing.assert_array_equal(np.isnan(result), np.isnan(frames))


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (17, 2, 3), (33, 131), (9, 221), (154, 12)])
def test_awkward_frames(shape, fast_backend):
    frames = add_noise(np.zeros((3, *shape)), 20)
    results = (filtered(frames, method=SMALL, backend=name) for name in (fast_backend, "numpy"))
    assert_matches(*results)


def test_a_source_may_fill_one_array_again_and_again():
    def camera():
        buffer = np.empty_like(TINY[0])
        for frame in TINY:
            buffer[...] = frame
            yield buffer

    np.testing.assert_array_equal(filtered(camera(), 20), filtered(TINY, 20))


def test_an_endless_stream_is_read_just_in_time_and_takes_constant_memory():
    taken = itertools.count()
    frames = (add_noise(np.zeros((64, 64)), 20, seed) for seed in taken)
    results, used = denoise_video(frames, 20, backend="cpu"), []
    next(results)
    gc.disable()  # A frame must go as soon as it is out of reach.
    tracemalloc.start()
    try:
        for _ in range(3):
            assert sum(1 for _ in itertools.islice(results, 24)) == 24
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        gc.enable()
    assert next(taken) == 1 + 72 + 2
    assert used[2] - used[1] < 24 * 64 * 64 * 4 / 2


def test_each_frame_goes_to_the_gpu_once(cupy):
    frames = add_noise(panning(4, size=48), 20)  # Larger than any upload of records.
    result = filtered(frames, 20, method=SMALL, backend="cuda")
    assert [size for size in log.uploads if size >= 48 * 48] == [48 * 48] * 4
    filtering = log.launches[-1][2]  # Frames are measured on another stream.
    assert (filtering in log.drained, log.downloads[1:]) == (False, [])
    assert all(log.waits[:-1])
    assert_matches(result, filtered(frames, 20, method=SMALL, backend="numpy"))


def test_device_frames_stay_on_their_device(cupy):
    with cupy.cuda.Device(1):
        frames = cupy.asarray(TINY[:3])
        frames = list(frames)
    results = list(denoise_video(frames, 20, method=SMALL))
    assert {frame.device.id for frame in results} == {1}
    assert set(log.downloads) == {1}
    expected = filtered(TINY[:3], 20, method=SMALL, backend="numpy")
    assert_matches(np.stack([frame.get() for frame in results]), expected)


def test_progress_counts_frames(capsys):
    reports = []
    filtered(TINY, progress=lambda *report: reports.append(report))
    assert reports == [(1, 4), (2, 4), (3, 4), (4, 4)]
    filtered(TINY, progress=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ("clip.mp4", {}, "clip.mp4.*iterable of images"),
        (TINY, {"radius": -1}, "radius.*-1"),
        (TINY, {"method": "tree"}, "plain Window.*radius 0"),
        (np.zeros((2, 9, 9, 9)), {}, "must be an image"),
        ([TINY[0], TINY[1, :9]], {}, r"frame 1 is.*\(9, 20\).*\(20, 20\)"),
        ([TINY[0], TINY[1].astype("f4")], {}, "frame 1 is float32"),
    ],
)
def test_bad_streams(frames, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        filtered(frames, **options)


def test_frames_of_several_tiles_each_way():
    frames = add_noise(np.zeros((2, 130, 1040)), 20)
    assert_matches(*(filtered(frames, 20, method=SMALL, backend=name) for name in ("cpu", "numpy")))
