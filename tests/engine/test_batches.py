"""A batch is a loop over its items, wherever it is kept and whatever filters it."""

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from nlm_gpu import Filter, Iterated, Patch, Window, denoise, estimate_sigma
from nlm_gpu._cli.self_check import clean_pattern
from nlm_gpu._engine import batch_plan
from nlm_gpu._engine.batch_plan import BatchPlan
from tests.images import SMALL, add_noise, assert_matches, largest_table
from tests.strict_cupy import largest_download

FOLLOWING = Filter(SMALL.features, SMALL.search, SMALL.solver)  # Its h follows sigma.
LEVELS = np.array([4.0, 9.0, 18.0, 25.0])


def batch_of(shape, count=4):
    """Each item has a brightness and a noise of its own."""
    items = (add_noise(clean_pattern(shape) / (n + 1), LEVELS[n], n) for n in range(count))
    return np.stack(list(items)).astype(np.float32)


def looped(batch, sigmas=None, masks=None, **options):
    sigmas, masks = ([None] * len(batch) if one is None else one for one in (sigmas, masks))
    triples = zip(batch, sigmas, masks, strict=True)
    return np.stack([denoise(x, sigma, mask=mask, **options) for x, sigma, mask in triples])


GREY, COLOUR = batch_of((20, 24)), batch_of((20, 24, 3))
TRIANGLES = np.stack([np.tri(20, 24, n - 3, dtype=bool) for n in range(4)])
MAPS = np.where(TRIANGLES, LEVELS[:, None, None], 7)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")  # They are tiny.
@pytest.mark.parametrize("shape", [(14, 17), (14, 17, 3), (5, 8, 9)])
@pytest.mark.parametrize("sigma", [None, LEVELS[:2]])
def test_a_batch_equals_a_loop(shape, sigma, backend):
    batch = batch_of(shape, 2)
    result = denoise(batch, sigma, batch_axes=0, backend=backend)
    assert_matches(result, looped(batch, sigma, backend="numpy"))


@given(order=st.permutations(range(5)), negative=st.booleans())
def test_the_axes_may_be_anywhere(order, negative):
    batch = COLOUR.reshape(2, 2, 20, 24, 3)
    if order.index(2) > order.index(3):
        batch = batch.swapaxes(2, 3)  # Which leaves y before x.
    image = batch.transpose(order)
    first, second, channel = (order.index(axis) - 5 * negative for axis in (0, 1, 4))
    axes = {"batch_axes": (first, second), "channel_axis": channel}
    result = denoise(image, estimate_sigma(image, **axes), method="refined", **axes)
    expected = looped(batch.reshape(4, *batch.shape[2:]), noise="gaussian").reshape(batch.shape)
    assert_matches(result, expected.transpose(order))


@pytest.mark.parametrize(
    "options", [{"method": "tree"}, {"method": "cluster", "seed": 3}, {"noise": "rician"}], ids=str
)
def test_other_options_apply_to_each_item(options):
    assert_matches(denoise(GREY, batch_axes=0, **options), looped(GREY, **options))


def test_each_item_has_its_own_estimate():
    batch = np.stack([add_noise(np.zeros((64, 64, 2)), level) for level in LEVELS], axis=2)
    sigmas = estimate_sigma(batch, batch_axes=2)
    np.testing.assert_allclose(sigmas, np.outer(LEVELS, [1, 1]), rtol=0.1)
    alone = [estimate_sigma(batch[:, :, n, 1]) for n in range(len(LEVELS))]
    np.testing.assert_array_equal(estimate_sigma(batch[..., 1], batch_axes=-1), alone)


@pytest.mark.parametrize(
    ("sigma", "each"),
    [
        (7, [7] * 4),
        (LEVELS, LEVELS),
        (LEVELS.reshape(4, 1, 1, 1), LEVELS),
        ([3, 4, 20], [[3, 4, 20]] * 4),
        (np.outer(LEVELS, [1, 2, 3]), np.outer(LEVELS, [1, 2, 3])),
        (MAPS[0], [MAPS[0]] * 4),
        (MAPS, MAPS),
        (MAPS[..., None], MAPS),
        (MAPS[:, :1], np.broadcast_to(MAPS[:, :1], MAPS.shape)),
    ],
)
def test_every_form_of_sigma(sigma, each):
    result = denoise(COLOUR, sigma, batch_axes=0, method=FOLLOWING)
    assert_matches(result, looped(COLOUR, each, method=FOLLOWING))


@pytest.mark.parametrize("mask", [TRIANGLES[1], TRIANGLES[1:2], TRIANGLES, TRIANGLES[:, None]])
def test_masks_broadcast(mask):
    torch_like = COLOUR.transpose(0, 3, 1, 2)
    result = denoise(torch_like, 9, batch_axes=0, channel_axis=1, mask=mask)
    masks = np.broadcast_to(mask.reshape(-1, 20, 24), TRIANGLES.shape)
    assert_matches(result, looped(torch_like, [9] * 4, masks, channel_axis=0))


def test_a_series_of_volumes_shares_the_mask_of_one_or_of_a_slice():
    series, plane = np.moveaxis(batch_of((6, 8, 9), 2), 0, -1), np.tri(8, 9, dtype=bool)
    mask = np.broadcast_to(plane, (6, 8, 9))
    expected = np.stack([denoise(series[..., n], 9, mask=mask) for n in range(2)], axis=-1)
    for one in (mask, plane):
        assert_matches(denoise(series, 9, batch_axes=-1, mask=one), expected)


def test_a_sigma_for_items_or_for_channels_must_say_which():
    with pytest.raises(ValueError, match=r"\(3, 1, 1, 1\) for each item or \(1, 1, 1, 3\) for"):
        denoise(COLOUR[:3], [1, 2, 3], batch_axes=0)
    with pytest.raises(ValueError, match=r"3 channels.*item in shape \(4,\).*\(4, 20, 24\)"):
        denoise(COLOUR, [1, 2], batch_axes=0)


@pytest.mark.parametrize("memory", [None, 100_000])
def test_stores_and_out(memory):
    source, maps = zarr.array(np.moveaxis(GREY, 0, 1), chunks=(8, 2, 8)), zarr.array(MAPS[0])
    out = zarr.zeros_like(source)
    masks = zarr.array(np.moveaxis(TRIANGLES, 0, 1))
    assert denoise(source, maps, mask=masks, batch_axes=1, out=out, memory=memory) is out
    assert_matches(np.moveaxis(out[...], 1, 0), looped(GREY, [MAPS[0]] * 4, TRIANGLES))
    sigmas = estimate_sigma(source, batch_axes=1)
    np.testing.assert_array_equal(sigmas, list(map(estimate_sigma, GREY)))


def test_a_bad_item_leaves_out_untouched():
    maps, out = MAPS.copy(), np.zeros_like(GREY)
    maps[-1, 0, 0] = -1
    with pytest.raises(ValueError, match="sigma in a map"):
        denoise(GREY, maps, batch_axes=0, out=out)
    assert not out.any()


@pytest.mark.parametrize("chunks", [-1, (1, 1, 70, 12), (2, 1, 40, -1), ((1, 1), 2, -1, -1)])
@pytest.mark.parametrize("given", ["nothing", "levels", "shared map", "maps"])
def test_dask(chunks, given):
    batch = batch_of((140, 24)).reshape(2, 2, 140, 24)
    masks = np.stack([np.tri(140, 24, -40 * n, dtype=bool) for n in range(2)])
    maps = np.where(masks, LEVELS.reshape(2, 2, 1, 1), 7)
    sigma = {"levels": LEVELS.reshape(2, 2), "shared map": maps[0, 1], "maps": maps}.get(given)
    options = {"batch_axes": (0, 1), "mask": None if sigma is None else masks}
    lazy = da.from_array(batch, chunks)
    result = denoise(lazy, da.from_array(maps, 50) if given == "maps" else sigma, **options)
    assert result.chunks == lazy.chunks
    assert_matches(result.compute(), denoise(batch, sigma, **options))
    if sigma is None:
        sigmas = [estimate_sigma(one, batch_axes=(0, 1)) for one in (lazy, batch)]
        np.testing.assert_array_equal(*sigmas)


def test_a_lazy_batch_has_tasks_for_chunks_and_not_for_items():
    result = denoise(da.zeros((10_000, 16, 16), chunks=(5000, -1, -1)), batch_axes=0)
    assert len(result.dask) < 50


def test_a_batch_on_the_device_stays_there(cupy):
    options = {"batch_axes": 0, "method": FOLLOWING}
    expected = looped(GREY[:2], masks=TRIANGLES[:2], method=FOLLOWING, backend="numpy")
    image, masks = cupy.asarray(GREY[:2]), cupy.asarray(TRIANGLES[:2])
    lazy = da.from_array(GREY[:2], (1, -1, -1)).map_blocks(cupy.asarray, meta=image[:0, :0, :0])
    chunks = denoise(lazy, mask=TRIANGLES[:2], **options).to_delayed().ravel()
    results = [denoise(image, mask=masks, **options), *dask.compute(*chunks, scheduler="sync")]
    assert largest_download() == largest_table((1, 20, 24), items=2, layers=2)
    assert_matches(np.concatenate([one.get() for one in results]), np.vstack([expected] * 2))


def test_progress_runs_through_the_items():
    reports = []
    denoise(GREY, batch_axes=0, progress=lambda done, _: reports.append(done))
    assert 0 < np.diff(reports).min() <= np.diff(reports).max() <= 250


def test_watch_sees_one_item_after_another():
    seen = []
    solver = Iterated(iterations=2, watch=lambda number, image: seen.append((number, image)))
    result = denoise(COLOUR, 9, batch_axes=0, method=Filter(Patch(3), Window(5), solver))
    assert [number for number, _ in seen] == [1, 2] * 4
    np.testing.assert_array_equal([image for _, image in seen[1::2]], result)


def crops_with(noise, colour):
    """Of a photograph, so that they fall into several kinds with several items each."""
    picture = data.astronaut()[:192, :288] if colour else data.camera()[96:288, 96:384]
    crops = np.stack(np.split(np.concatenate(np.split(picture, 6, axis=1)), 24))[::2]
    rng = np.random.default_rng(0)
    if noise == "photons":
        return rng.poisson(crops / 6).astype(np.float32)
    noisy = crops + rng.normal(0, 15, crops.shape)
    return noisy.astype(np.float32) if noise == "white" else 1e-9 * noisy + 3


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("noise", ["white", "photons", "in other units"])
def test_items_that_share_a_plan_keep_their_own_figures(noise, colour, monkeypatch):
    batch, sizes, together = crops_with(noise, colour), [], BatchPlan.together

    def recording(self, items):
        sizes.append(len(items))
        return together(self, items)

    monkeypatch.setattr(BatchPlan, "together", recording)
    result = denoise(batch, batch_axes=0, backend="cpu")
    assert max(sizes) > 1
    monkeypatch.setattr(batch_plan, "_kinds", lambda _, found: range(len(found.noises)))
    np.testing.assert_array_equal(result, denoise(batch, batch_axes=0, backend="cpu"))


@pytest.mark.parametrize("method", ["patchwise", "refined", "classic"])
def test_stacking_small_images_changes_no_bit(method):
    batch, sigmas = crops_with("white", colour=False), np.linspace(14, 16, 12)
    result = denoise(batch, sigmas, batch_axes=0, method=method, backend="cpu")
    np.testing.assert_array_equal(result, looped(batch, sigmas, method=method, backend="cpu"))


def test_a_batch_is_planned_once_for_each_kind(monkeypatch):
    plans, make_plan = [], batch_plan.make_plan
    monkeypatch.setattr(batch_plan, "make_plan", lambda *a: plans.append(a) or make_plan(*a))
    batch = np.stack([add_noise(clean_pattern((20, 24)), 5, seed) for seed in range(40)])
    denoise(batch, np.r_[np.linspace(1, 2, 20), np.linspace(60, 70, 20)], batch_axes=0)
    assert len(plans) == 2
