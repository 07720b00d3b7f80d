"""Numbered pictures as one volume or video, in and out, and options that do not apply."""

import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from nlm_gpu import denoise, denoise_video
from tests.command import refusal, run
from tests.files.test_video_files import frames_of, write_clip
from tests.images import add_noise, panning

pytestmark = pytest.mark.usefixtures("folder")

FRAMES = add_noise(panning(5, size=48) * 0.7 + 40, 10).astype(np.uint8)
NAMES = [f"f{number}.png" for number in range(8, 13)]  # Not in alphabetical order.


def write_frames(frames=FRAMES):
    Path("in").mkdir()
    for name, frame in zip(NAMES, frames, strict=True):
        (notes := PngInfo()).add_text("Title", name)
        Image.fromarray(frame).save(f"in/{name}", pnginfo=notes)


def read_frames(paths):
    return np.stack([Image.open(path) for path in paths])


def as_video(frames, radius=1):
    return np.stack(list(denoise_video(frames, 10, radius=radius)))


@pytest.mark.parametrize(
    "inputs", ["in", "in/f*.png", "in/f%d.png", "in/" + " in/".join(NAMES[::-1])]
)
def test_numbered_pictures_become_one_volume(inputs):
    write_frames()
    run(f"{inputs} volume.tif --sigma 10")
    np.testing.assert_array_equal(tifffile.imread("volume.tif"), denoise(FRAMES, 10))


@pytest.mark.parametrize("flag", ["--radius 1", "--volume"])
def test_a_sequence_keeps_its_names_and_their_metadata(flag, capsys):
    write_frames()
    run(f"in out --sigma 10 {flag}")
    expected = denoise(FRAMES, 10) if flag == "--volume" else as_video(FRAMES)
    np.testing.assert_array_equal(read_frames(f"out/{name}" for name in NAMES), expected)
    with Image.open("out/f10.png") as image:
        assert image.info["Title"] == "f10.png"
    run(f"in out --sigma 10 {flag}")
    assert "1 skipped as finished" in capsys.readouterr().out


@pytest.mark.parametrize("is_colour", [False, True])
def test_pictures_become_a_video_and_that_becomes_pictures(is_colour):
    frames = np.stack([FRAMES, FRAMES[::-1], 255 - FRAMES], axis=-1) if is_colour else FRAMES
    write_frames(frames)
    run("in film.mkv --lossless --sigma 10 --fps 10")
    assert frames_of("film.mkv")[-1].time == pytest.approx(0.4)
    run("film.mkv %03d.png --strength 0 --sigma 1")
    np.testing.assert_array_equal(read_frames(sorted(Path().glob("00?.png"))), as_video(frames, 2))

    run("in film.mp4 --strength 0 --sigma 1")
    assert frames_of("film.mp4")[0].format.name == "yuv420p"
    run("film.mp4 lossy%d.png --strength 0 --sigma 1")
    means = read_frames(["lossy1.png"]).mean(axis=(0, 1, 2))
    assert np.abs(means - frames[0].mean(axis=(0, 1))).max() < 2


def test_a_volume_becomes_numbered_pictures_and_replaces_none(capsys):
    tifffile.imwrite("volume.tif", FRAMES, photometric="minisblack")
    run("volume.tif z%02d.png --sigma 10")
    np.testing.assert_array_equal(read_frames(sorted(Path().glob("z*"))), denoise(FRAMES, 10))
    os.remove("z01.png")
    assert "z02.png exists" in refusal("volume.tif z%02d.png", capsys)


def test_radius_follows_the_time_axis_of_a_file():
    stack = np.stack([FRAMES, 255 - FRAMES], axis=1)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    run("in.tif out.tif --radius 1 --sigma 10")
    np.testing.assert_array_equal(tifffile.imread("out.tif")[:, 1], as_video(255 - FRAMES))
    np.save("in.npy", FRAMES)
    run("in.npy out.npy --radius 1 --sigma 10 --batch-axis 0")
    np.testing.assert_array_equal(np.load("out.npy"), as_video(FRAMES))


def test_a_gap_an_odd_one_and_an_unclear_order_are_named(capsys):
    write_frames()
    os.remove("in/f10.png")
    run("in a.npy --sigma 10")
    assert "jumps after number 9" in capsys.readouterr().err
    Image.fromarray(FRAMES[0, 1:]).save("in/f10.png")
    assert "f10.png holds 47x48" in refusal("in b.npy", capsys)
    assert "belongs to the inputs" in refusal("in/f8.png in/f9.png in/f11.png --overwrite", capsys)
    for name in ("z1c1", "z1c2", "z2c1"):
        Image.fromarray(FRAMES[0]).save(f"{name}.png")
    assert "several numbers change" in refusal("z*.png b.npy", capsys)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in/f8.png out.png --radius 1", "no time axis; leave out --radius"),
        ("in/f8.png out.png --volume", "leave out --volume"),
        ("in/f8.png out.png --fps 10", "leave out --fps"),
        ("in out --crf 20", "leave out --crf"),
        ("in out --volume --radius 1", "a volume or a video"),
        ("in out.png", "numbered pictures such as out_%04d.png"),
        ("clip.mkv out.mkv --dtype float32", "leave out --dtype"),
        ("clip.mkv out.mkv --channel-axis 0", "leave out --channel-axis"),
        ("in/f8.png out.png --sigma 5%", "--sigma: '5%' is no number and no file"),
        ("in/f8.png out.png --mask none.png", "--mask: there is no file"),
        ("in/f8.png out.png --threads many", "--threads: 'many' is no count"),
        ("in/f8.png out.png --dtype real", "--dtype: the result cannot have"),
        ("in out --format doc", "--format: 'doc' is no format"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(arguments, words, capsys):
    write_frames()
    write_clip("clip.mkv")
    assert words in refusal(arguments, capsys)


def test_options_work_as_people_type_them():
    write_frames()
    run("in/f8.png out.png --sigma auto --threads all --memory auto --method Refined --backend CPU")
    np.testing.assert_array_equal(read_frames(["out.png"])[0], denoise(FRAMES[0]))


def test_dtype_keeps_fractions_and_headers(capsys):
    counts = np.random.default_rng(0).poisson(0.2, (48, 48)).astype(np.uint16)
    tifffile.imwrite("a.tif", counts)
    fits.writeto("a.fits", counts, fits.Header({"OBJECT": "M31"}))
    nibabel.save(nibabel.Nifti1Image(counts.T, np.diag([2, 3, 4, 1])), "a.nii.gz")
    run("a.tif rounded.tif --sigma 0.5")
    assert "--dtype float32" in capsys.readouterr().err
    for suffix in ("tif", "fits", "nii.gz"):
        run(f"a.{suffix} b.{suffix} --sigma 0.5 --dtype float32")
    assert capsys.readouterr().err == ""
    image = nibabel.load("b.nii.gz")
    for result in (tifffile.imread("b.tif"), fits.getdata("b.fits"), image.get_fdata().T):
        np.testing.assert_allclose(result, denoise(counts, 0.5, dtype="f4"), atol=1e-6)
    assert (fits.getval("b.fits", "OBJECT"), image.affine[1, 1]) == ("M31", 3)
