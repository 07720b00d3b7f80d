"""The four functions against OpenCV's own."""

import numpy as np
import pytest

from benchmarks.pictures import to_bytes
from nlm_gpu import opencv
from tests.images import add_noise, panning, psnr


def frames_of(channels, sigma=12, size=48):
    colours = panning(5, size=size, colour=True)[:, :, : size - 7]
    clean = np.concatenate([colours, colours[..., :1]], axis=-1)[..., :channels]
    return list(to_bytes(add_noise(clean, sigma)))


def assert_agrees(cv2, name, least, *arguments, **options):
    ours, theirs = (getattr(one, name)(*arguments, **options) for one in (opencv, cv2))
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    scale = 255 / np.iinfo(ours.dtype).max
    assert psnr(ours * scale + 1e-9, theirs * scale) >= least


@pytest.mark.parametrize("sizes", [(7, 21), (3, 5), (4, 10), (1, 1)])
@pytest.mark.parametrize(("sigma", "h"), [(2, 0), (2, 1), (2, 3), (12, 10), (20, 40)])
def test_a_sweep_of_arguments(cv2, sigma, h, sizes):
    for channels in (1, 2, 3, 4):
        frames = frames_of(channels, sigma)
        assert_agrees(cv2, "fastNlMeansDenoising", 48, frames[0], None, h, *sizes)
        if channels > 2:
            assert_agrees(cv2, "fastNlMeansDenoisingColored", 45, frames[0], None, h, h + 2, *sizes)
    odd = [size | 1 for size in sizes]
    assert_agrees(cv2, "fastNlMeansDenoisingMulti", 48, frames_of(1, sigma), 2, 5, None, h, *odd)
    colours = frames_of(3, sigma)
    assert_agrees(cv2, "fastNlMeansDenoisingColoredMulti", 45, colours, 1, 3, None, h, h, *odd)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("dtype", "norm"), [("u1", 4), ("u1", 2), ("u2", 2)])
def test_a_sweep_of_types_with_an_h_for_each_channel(cv2, dtype, norm, channels):
    unit = np.iinfo(dtype).max // 255
    frames = [frame.astype(dtype) * unit for frame in frames_of(channels)]
    h = [unit * one for one in (9, 14, 20)][:channels]
    assert_agrees(cv2, "fastNlMeansDenoising", 48, frames[0], h, None, 5, 11, norm)
    assert_agrees(cv2, "fastNlMeansDenoisingMulti", 48, frames, 2, 3, h=h, normType=norm)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (9, 3)])
def test_images_that_are_smaller_than_the_window(cv2, shape):
    image = np.ascontiguousarray(frames_of(1)[0][: shape[0], : shape[1], 0])
    assert_agrees(cv2, "fastNlMeansDenoising", 48, image, h=15)
