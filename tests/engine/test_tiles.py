"""Images that are filtered in pieces."""

import tracemalloc

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from nlm_gpu import (
    Filter,
    GilboaOsher,
    Iterated,
    Jet,
    Patch,
    Preselected,
    Variational,
    Window,
    denoise,
    estimate_sigma,
)
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._engine import tiled
from nlm_gpu._engine.tiles import Halo, cut, read_pixels
from tests.images import SMALL, add_noise, assert_matches, photograph, psnr, seam_contrast
from tests.strict_cupy import log

IMAGE = noisy_pattern((90, 120))
RAMP = np.broadcast_to(np.linspace(2, 30, 120), IMAGE.shape)


@pytest.fixture
def pieces(monkeypatch):
    """The shape of each piece that was filtered."""
    shapes, real = [], tiled.plan_fused_passes

    def recording(plan, backend, pieces, *others):
        shapes.extend(piece.pixels.shape for piece in pieces)
        return real(plan, backend, pieces, *others)

    monkeypatch.setattr(tiled, "plan_fused_passes", recording)
    return shapes


@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 70), st.integers(1, 70)),
    halo=st.sampled_from([Halo(1, 0), Halo(5, 0), Halo(6, 4)]),
    most=st.integers(8000, 30_000),
    grain=st.sampled_from([(1, 1, 1), (3, 16, 5)]),
)
def test_tiles_fit_and_their_weights_sum_to_one(shape, halo, most, grain):
    tiles, total = cut(shape, halo, most, grain), 0
    for chosen in range(min(len(tiles), 30)):
        target = np.full((1, *shape), np.nan)
        for number, tile in enumerate(tiles):
            piece = np.full(target[tile.read].shape, float(number % 30 == chosen))
            assert piece.size <= most
            tile.paste(piece, target)
        # No weight rises or falls faster than the fade allows.
        steepest = max(np.abs(np.diff(target, axis=axis)).max(initial=0) for axis in (1, 2, 3))
        assert steepest <= 1.001 / max(2 * halo.faded, 1)
        total += target
    np.testing.assert_allclose(total, 1, atol=1e-6)
    assert len(tiles) == 1 or read_pixels(shape, shape, halo) > most


def test_tiles_equal_the_whole(backend, pieces):
    image = IMAGE[:40, :60]
    result = denoise(image, method=SMALL, backend=backend, memory=90_000)
    assert len(pieces) > 1
    assert_matches(result, denoise(image, 20, method=SMALL, backend="numpy"))


def with_holes(image):
    image = image.copy()
    image[np.random.default_rng(0).random(image.shape) < 0.02] = np.nan
    image[30:50, 50:70] = np.inf
    return image


WIDE = np.tile(IMAGE, 6)  # The refinement's halos are as wide as the image.
CASES = {
    "estimated": (WIDE * np.linspace(0.3, 1, 720), {}),
    "colour": (noisy_pattern((70, 60, 3)).astype("f4"), {"sigma": [3, 20, 25]}),
    "volume": (noisy_pattern((40, 30, 35)).astype("f4"), {"sigma": 5}),
    "missing": (with_holes(WIDE), {}),
    "mask": (WIDE, {"mask": np.tile(np.tri(90, 120, -40, bool), 6)}),
    "sigma map": (IMAGE, {"sigma": RAMP}),
    "poisson": (np.random.default_rng(0).poisson(WIDE.clip(0) / 9) * 1.0, {"noise": "poisson"}),
    "rician": (np.abs(IMAGE), {"noise": "rician", "sigma": RAMP}),
    "jet": (IMAGE, {"method": Filter(Jet(), Window(5))}),
    "preselected": (IMAGE, {"method": Filter(Patch(3), Preselected(5))}),
    **{
        type(solver).__name__: (IMAGE, {"method": Filter(Patch(3), Window(5), solver)})
        for solver in (Iterated(iterations=3), Variational(), GilboaOsher(iterations=2, step=1))
    },
}


@pytest.mark.parametrize("case", CASES)
def test_every_local_option_equals_the_whole(case, pieces):
    image, options = CASES[case]
    whole, budget = denoise(image, **options), 2**23
    while len(pieces) < 3:
        pieces.clear()
        result, budget = denoise(image, memory=budget, **options), budget * 2 // 3
    np.testing.assert_allclose(result, whole, rtol=0, atol=1e-3)


@pytest.mark.parametrize("method", ["tree", "cluster"])
def test_whole_image_searches_leave_no_seam(method, pieces):
    clean = photograph(300) / 8 + np.linspace(60, 160, 300)
    noisy = add_noise(clean, 20).astype(np.float32)
    result = denoise(noisy, 20, method=method, memory=11_500_000)
    assert [shape[2:] for shape in pieces] == [(214, 300)] * 2
    assert seam_contrast(result - clean, 150) < 1.25
    assert psnr(result, clean) > psnr(denoise(noisy, 20, method=method), clean) - 0.2


def test_tiling_a_whole_image_search_unasked_is_said(monkeypatch):
    monkeypatch.setattr("nlm_gpu._support.memory.available_bytes", lambda: 4 * 10**7)
    with pytest.warns(UserWarning, match="each tile is searched on its own"):
        denoise(noisy_pattern((500, 500)), 20, method="tree")


@pytest.mark.parametrize("shape", [(150, 190), (60, 70, 3), (30, 40, 50)])
@pytest.mark.parametrize("noise", ["gaussian", "rician"])
def test_a_zarr_array_is_read_and_written(shape, noise, monkeypatch):
    monkeypatch.setattr("nlm_gpu._engine.sampling._VALUES_AT_ONCE", 9000)
    image = noisy_pattern(shape).astype(np.float32)
    source = zarr.array(image, chunks=(32,) * len(shape))
    out = zarr.zeros_like(source)
    assert denoise(source, noise=noise, out=out, memory="1MB") is out
    assert_matches(out[...], denoise(image, noise=noise))
    np.testing.assert_array_equal(estimate_sigma(source), estimate_sigma(image))
    with pytest.raises(ValueError, match="shares its pixels"):
        denoise(source, out=source)


def test_the_sample_of_a_large_store_gives_the_same_estimates():
    image = add_noise(np.zeros((1500, 2100)), 7).astype(np.float32)
    for method in ("auto", "residual", "rician"):
        sigmas = [estimate_sigma(one, method=method) for one in (image, zarr.array(image))]
        assert sigmas[0] == sigmas[1]


@pytest.mark.parametrize(("dtype", "method"), [("u2", "patchwise"), ("f8", "jet")])
def test_mapped_files_stay_within_the_budget(dtype, method, tmp_path):
    np.save(tmp_path / "in.npy", noisy_pattern((1500, 1500)).clip(0).astype(dtype))
    image = np.load(tmp_path / "in.npy", mmap_mode="r")
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", dtype, image.shape)
    expected = denoise(image, 20, method=method, backend="cpu")
    tracemalloc.start()
    try:
        denoise(image, 20, method=method, out=out, memory="12MB", backend="cpu", threads=1)
        assert tracemalloc.get_traced_memory()[1] < 12e6
    finally:
        tracemalloc.stop()
    assert np.abs(out - expected.astype(float)).max() <= (1 if dtype == "u2" else 1e-3)
    with pytest.raises(ValueError, match="shares its pixels"):
        denoise(image, out=np.load(tmp_path / "in.npy", mmap_mode="r+"))


@pytest.mark.parametrize(
    ("method", "message"),
    [(SMALL, "smallest tile"), (Filter(solver=Iterated(watch=print)), "watch takes the whole")],
)
def test_too_little_memory_is_refused(method, message):
    with pytest.raises(MemoryError, match=f"{message}.*allow more"):
        denoise(IMAGE, method=method, memory=5000)


def test_two_parts_of_one_mapped_file_are_separate(tmp_path):
    both = np.lib.format.open_memmap(tmp_path / "both.npy", "w+", float, (2, *IMAGE.shape))
    both[0] = IMAGE
    denoise(both[0], out=both[1])
    np.testing.assert_array_equal(both, [IMAGE, denoise(IMAGE)])


def test_progress_runs_through_the_tiles():
    reports = []
    denoise(IMAGE, 20, memory=200_000, progress=lambda done, _: reports.append(done))
    assert np.diff(reports).max() < 300


@pytest.mark.parametrize(("dtype", "memory"), [("u1", 80_000), (">f4", 150_000)])
def test_copies_overlap_the_kernels(dtype, memory, cupy, pieces):
    image = noisy_pattern((40, 60, 3)).clip(0, 255).astype(dtype)
    result = denoise(image, 20, method=SMALL, backend="cuda", memory=memory)
    streams = [stream for kernel, _, stream in log.launches if kernel.name == "window_fused"]
    assert len(streams) == len(pieces) > 2
    assert streams[0] is streams[2] is not streams[1]
    # The host waits only for finished tiles, and by then the next is queued.
    assert (log.synchronisations, log.downloads[1:]) == (0, [])
    assert all(log.waits[:-1])
    expected = denoise(image.astype(float), 20, method=SMALL, backend="numpy")
    assert np.abs(result - expected).max() < (0.51 if dtype == "u1" else 0.01)


@pytest.mark.parametrize("on_device", [False, True])
def test_running_out_of_gpu_memory_retries_with_smaller_tiles(on_device, cupy, monkeypatch):
    from nlm_gpu._backends.cuda import CudaBackend

    real, sizes = CudaBackend.run_fused_passes, []

    def cramped(self, passes, advance):
        if passes[0].targets[0].size > 1500:
            raise MemoryError("Out of memory allocating")  # The base of CuPy's error.
        sizes.append(passes[0].targets[0].size)
        return real(passes, advance)

    monkeypatch.setattr(CudaBackend, "run_fused_passes", cramped)
    image = IMAGE[:40, :60]
    result = denoise(cupy.asarray(image) if on_device else image, 20, method=SMALL, backend="cuda")
    assert len(sizes) > 2
    assert_matches(
        result.get() if on_device else result, denoise(image, 20, method=SMALL, backend="numpy")
    )
