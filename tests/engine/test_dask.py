"""Dask arrays, here and on a cluster."""

import weakref

import dask
import dask.array as da
import numpy as np
import pytest

from nlm_gpu import denoise, estimate_sigma
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import (
    SMALL,
    add_noise,
    assert_matches,
    largest_table,
    photograph,
    psnr,
    seam_contrast,
)
from tests.strict_cupy import largest_download

IMAGE = noisy_pattern((130, 150)).astype(np.float32)


@pytest.mark.filterwarnings("ignore:the noise is hard to tell")  # Some are tiny.
@pytest.mark.parametrize(
    ("shape", "chunks", "axis"),
    [
        ((130, 150), -1, None),
        ((130, 150), (65, 70), None),
        ((130, 150), ((1, 0, 70, 3, 56), (149, 1)), None),
        ((130, 5), (7, 1), None),
        ((130, 20, 3), (64, 9, 1), -1),
        ((3, 20, 130), (2, 20, 64), 0),
        ((90, 12, 14), (1, -1, -1), None),
    ],
)
def test_any_chunking_equals_the_whole(shape, chunks, axis):
    image = (noisy_pattern(shape).T * np.linspace(0.3, 1, shape[0])).T.astype(np.float32)
    lazy = da.from_array(image, chunks)
    result = denoise(lazy, channel_axis=axis)
    assert (result.chunks, result.dtype) == (lazy.chunks, lazy.dtype)
    assert_matches(result.compute(), denoise(image, channel_axis=axis))
    sigmas = [estimate_sigma(one, channel_axis=axis) for one in (lazy, image)]
    np.testing.assert_array_equal(*sigmas)


def test_chunks_are_read_late_and_not_kept():
    alive, counts = weakref.WeakValueDictionary(), []

    def read(block_id):
        chunk = alive[len(counts)] = IMAGE[:64, :20].copy()
        counts.append(len(alive))
        return chunk

    lazy = da.map_blocks(read, chunks=((64,) * 40, (20,)), meta=IMAGE[:0, :0])
    result = denoise(lazy)
    assert not counts
    assert result.std().compute(scheduler="sync") < IMAGE.std()
    assert max(counts) < 10


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: da.from_array(values, 50)])
def test_masks_and_sigma_maps_follow_the_chunks(wrap):
    mask, levels = np.tri(130, 150, dtype=bool), np.linspace(3, 25, 150) * np.ones((130, 1))
    expected = denoise(IMAGE, levels, mask=mask)
    for image in (da.from_array(IMAGE, 65), IMAGE):
        assert_matches(np.asarray(denoise(image, wrap(levels), mask=wrap(mask))), expected)


def test_a_whole_image_search_leaves_no_seam():
    clean = photograph(260) / 8 + np.linspace(60, 160, 260)
    noisy = add_noise(clean, 20)
    result = denoise(da.from_array(noisy, 130), 20, method="tree").compute()
    assert max(seam_contrast(error, 130) for error in (result - clean, (result - clean).T)) < 1.25
    assert psnr(result, clean) > psnr(denoise(noisy, 20, method="tree"), clean) - 0.2


def test_cupy_chunks_stay_on_the_device(cupy):
    image = IMAGE[:80, :20]
    lazy = da.from_array(image, 40).map_blocks(cupy.asarray, meta=cupy.asarray(image[:0, :0]))
    chunks = dask.compute(*denoise(lazy, method=SMALL).to_delayed().ravel(), scheduler="sync")
    assert largest_download() == largest_table((1, *image.shape))
    result = np.vstack([chunk.get() for chunk in chunks])
    assert_matches(result, denoise(image, method=SMALL, backend="numpy"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"out": IMAGE.copy()}, "to_zarr"), ({"progress": True}, "Dask's own progress")],
)
def test_what_cannot_be_lazy_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(da.from_array(IMAGE), **options)


def test_chunks_of_unknown_size_are_refused():
    lazy = da.from_array(IMAGE, 50)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        denoise(lazy[lazy[:, 0] > 0])
