"""What the command says and draws of the noise."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from nlm_gpu import denoise, measure_noise
from nlm_gpu._cli import main
from tests.command import run
from tests.files.test_video_files import write_clip
from tests.noise.test_automatic import CELLS, GRAIN, SERIES, photons, rms

NOISY = photons(CELLS, 12, read_noise=2).astype(np.float32)


@pytest.fixture(autouse=True)
def noisy_file(folder):
    tifffile.imwrite("in.tif", NOISY)


def test_denoise_says_what_it_found(capsys):
    run("in.tif out.tif")
    assert "white noise that follows brightness, sigma" in capsys.readouterr().out
    np.testing.assert_array_equal(tifffile.imread("out.tif"), denoise(NOISY))


def test_the_time_points_of_a_file_are_repeats():
    tifffile.imwrite("times.tif", SERIES, photometric="minisblack", metadata={"axes": "TYX"})
    run("times.tif out.tif")
    assert rms(tifffile.imread("out.tif") - GRAIN) < 7.1


def test_details_and_plot(capsys):
    assert main(["estimate", "in.tif", "--details", "--plot", "plot.png"]) == 0
    assert capsys.readouterr().out == f"{measure_noise(NOISY)}\n"
    with Image.open("plot.png") as plot:
        left, right = np.hsplit(np.asarray(plot.convert("L"))[55:350] < 90, 2)
    # The curve rises, and the spectrum is level.
    curve, spectrum = (panel[:, 100:400].argmax(axis=0) for panel in (left, right))
    assert curve[0] - curve[-1] > 80 > 4 * np.ptp(spectrum)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot in.tif", "--overwrite"),
        ("--plot in.tif --overwrite", "its own name"),
        ("--plot plot.xyz", ".png"),
        ("--details --noise rician", "leave out --noise"),
    ],
)
def test_refusals(flags, message, capsys):
    assert main(["estimate", "in.tif", *flags.split()]) == 1
    assert message in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("in.tif"), NOISY)


def test_a_blank_image_can_be_plotted(capsys):
    np.save("blank.npy", np.zeros((9, 9)))
    assert main(["estimate", "blank.npy", "--details", "--plot", "plot.png"]) == 0
    assert capsys.readouterr().out == "No noise was found.\n"


def test_a_video(capsys):
    write_clip("in.mkv")
    assert main(["estimate", "in.mkv", "--details"]) == 0
    luma, chroma = capsys.readouterr().out.split("\n\n")
    assert (luma[:11], chroma[:13]) == ("Luma:\nNoise", "Chroma:\nNoise")
    run("in.mkv out.mkv")
    sigma = capsys.readouterr().out.split(", sigma ")[1].split()[0]
    assert float(sigma) == pytest.approx(8, rel=0.15)
