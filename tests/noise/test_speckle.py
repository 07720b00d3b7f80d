"""The grain of coherent waves, which is removed on request."""

import dask.array as da
import numpy as np
import pytest

from nlm_gpu import denoise, denoise_video
from tests.command import run
from tests.images import add_noise, assert_matches, photograph
from tests.noise.test_automatic import blurred, rms

LAND = np.repeat([1.0, 20.0, 400.0], 96) * np.ones((200, 1))
DISC = np.hypot(*np.ogrid[-100:100, -100:100]) < 40


def speckle(shape, widths=0, looks=1):
    return np.mean([blurred(shape, widths, seed) ** 2 for seed in range(2 * looks)], axis=0)


ULTRASOUND = np.rint(160 + 35 * np.log10(np.where(DISC, 0.1, 1) * speckle(DISC.shape, (1.2, 2))))


@pytest.mark.parametrize(("looks", "widths", "power"), [(1, 0, 1), (4, 0.6, 1), (1, 0, 0.5)])
def test_radar_is_smoothed_at_every_level_and_keeps_its_mean(looks, widths, power):
    noisy = (LAND * speckle(LAND.shape, widths, looks)) ** power
    result = denoise(noisy, noise="speckle")
    for before, after in zip(np.hsplit(noisy, 3), np.hsplit(result, 3), strict=True):
        assert after[:, 8:-8].std() < 0.35 * before.std()
        assert after[:, 8:-8].mean() == pytest.approx(before[:, 8:-8].mean(), rel=0.05)


def test_a_bright_target_stays():
    noisy = LAND * speckle(LAND.shape)
    noisy[100, 140] = 1e5
    assert denoise(noisy, noise="speckle")[100, 140] > 0.7e5


def test_ultrasound_loses_its_speckle_only_on_request():
    result = denoise(ULTRASOUND, noise="speckle")
    assert result[:50].std() < 0.6 * ULTRASOUND[:50].std()
    assert result[:50].mean() - result[80:120, 80:120].mean() == pytest.approx(35, rel=0.15)
    assert rms(denoise(ULTRASOUND) - ULTRASOUND) < 0.2 * ULTRASOUND[:50].std()


def test_chunks_frames_and_the_command_do_the_same(folder, capsys):
    whole = denoise(ULTRASOUND, noise="speckle")
    assert_matches(denoise(da.from_array(ULTRASOUND, 90), noise="speckle").compute(), whole)
    assert_matches(next(denoise_video([ULTRASOUND], noise="speckle", radius=0)), whole)
    np.save("in.npy", ULTRASOUND)
    run("in.npy out.npy --noise speckle")
    assert_matches(np.load("out.npy"), whole)
    assert "speckle, sigma" in capsys.readouterr().out


def test_refusals():
    with pytest.raises(ValueError, match="leave out sigma"):
        denoise(LAND, 3, noise="speckle")
    with pytest.raises(ValueError, match=r"abs\(image\) \*\* 2"):
        denoise(LAND * 1j, noise="speckle")


def test_a_blank_image_comes_back():
    np.testing.assert_array_equal(denoise(np.zeros((30, 30)), noise="speckle"), 0)


@pytest.mark.parametrize("widths", [0, 0.6])
def test_a_random_phase_gets_a_warning_with_the_remedy(widths):
    echoes = np.sqrt(LAND) * (blurred(LAND.shape, widths) + 1j * blurred(LAND.shape, widths, 1))
    with pytest.warns(UserWarning, match=r"random phase.*abs\(image\) \*\* 2.*noise='speckle'"):
        denoise(echoes)


@pytest.mark.parametrize("turns", [0, 2, 8])
def test_a_smooth_phase_gets_none(turns):
    truth = photograph() * np.exp(2j * np.pi * turns * np.linspace(0, 1, 128))
    noisy = add_noise(truth.real, 30) + 1j * add_noise(truth.imag, 30, seed=1)
    assert rms(abs(denoise(noisy) - truth)) < 0.7 * rms(abs(noisy - truth))
