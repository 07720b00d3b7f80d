"""What needs no OpenCV to compare with. `tests/interop` has the rest."""

import numpy as np
import pytest

from nlm_gpu import _backends, opencv
from nlm_gpu._api import opencv_filter
from nlm_gpu._cli.self_check import noisy_pattern

IMAGE = noisy_pattern((9, 10, 3)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("norm", [opencv.NORM_L1, opencv.NORM_L2])
def test_backends_agree(fast_backend, norm, monkeypatch):
    def on(name):
        monkeypatch.setattr(
            opencv_filter, "select_backend", lambda _: _backends.select_backend(name)
        )
        frames = [IMAGE, IMAGE[::-1], IMAGE[:, ::-1]]
        return opencv.fastNlMeansDenoisingMulti(frames, 1, 3, None, 30, 3, 3, norm).astype(int)

    assert (
        np.abs(on(fast_backend) - on("numpy")).max() <= 1 < np.abs(on("numpy") - IMAGE[::-1]).max()
    )


def test_dst_is_filled_even_if_it_is_the_source():
    image, expected = IMAGE.copy(), opencv.fastNlMeansDenoising(IMAGE, h=25)
    assert opencv.fastNlMeansDenoising(image, image, 25) is image
    np.testing.assert_array_equal(image, expected)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("", (None,), "imread"),
        ("", (IMAGE / 255,), "takes uint8.*nlm_gpu.denoise"),
        ("", (IMAGE.astype("u2"),), "normType=NORM_L1"),
        ("", (IMAGE, [1, 2]), "pass 1, or 3"),
        ("", (np.zeros((5, 6, 7), "u1"),), "up to 4 channels"),
        ("", (IMAGE, None, 3, 7, 21, 1), "NORM_L2 or NORM_L1"),
        ("Colored", (IMAGE[..., 0],), "fastNlMeansDenoising for grey"),
        ("Multi", ([IMAGE] * 3, 0, 3), "imgToDenoiseIndex.*from 1 to 1"),
        ("Multi", ([IMAGE] * 3, 1, 2), "must be odd"),
        ("Multi", ([IMAGE, IMAGE, IMAGE[1:]], 1, 3), "make them alike"),
    ],
)
def test_wrong_use_names_the_remedy(name, arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        getattr(opencv, f"fastNlMeansDenoising{name}")(*arguments)
