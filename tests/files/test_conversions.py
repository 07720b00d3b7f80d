"""A picture keeps its look from any format to any other, and the output is what its name says."""

import bz2
import os
import re
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from nlm_gpu._cli import main
from nlm_gpu._files import format_of, read_picture, write_picture
from nlm_gpu._files.formats import DICOM, FORMATS
from nlm_gpu._files.picture import FileError, flat_picture
from tests.command import refusal, run
from tests.files.series import save

pytestmark = pytest.mark.usefixtures("folder")

# Any flip or turn of it, and any change of brightness, would show.
SCENE = np.kron([[0.9, 0.2, 0.5], [0.1, 0.4, 0.7]], np.ones((16, 16)))
PLAIN = ["--strength", "0", "--sigma", "1", "--backend", "numpy", "--overwrite"]


def quantised(white):
    return np.rint(SCENE * white).astype("u1" if white < 256 else "u2")


def sources():
    """Yield a file of each format and depth, with the value of white in it."""
    for kind in FORMATS:
        for white in (255, 65535, 1) if kind is not DICOM else ():
            pixels = SCENE.astype("f4") if white == 1 else quantised(white)
            path = Path(f"{white}{kind.suffixes[0]}")
            try:
                write_picture(
                    path, flat_picture(np.dstack([pixels] * 3) if kind.name == "PPM" else pixels)
                )
            except FileError:
                continue
            if (kind.name, white) != ("MRC", 255):  # It stores bytes as the values of 16 bits.
                yield path, white
    imagecodecs.imwrite("10.avif", quantised(1023), bitspersample=10)
    imagecodecs.imwrite("12.jp2", quantised(4095), codec="jpeg2k", bitspersample=12)
    tifffile.imwrite("12.tif", quantised(4095), bitspersample=12)
    Path("100.pgm").write_bytes(b"P5 48 32 100\n" + quantised(100).tobytes())
    save("12.dcm", quantised(4095), BitsStored=12, HighBit=11)
    deep = {"10.avif": 1023, "12.jp2": 4095, "12.tif": 4095, "100.pgm": 100, "12.dcm": 4095}
    yield from ((Path(name), white) for name, white in deep.items())


@pytest.mark.parametrize("kind", FORMATS, ids=lambda kind: kind.name)
def test_every_pair_of_formats_and_depths(kind, capsys):
    output, written = Path(f"out{kind.suffixes[0]}"), 0
    for source, white in list(sources()):
        for flags in ([], ["--dtype", "uint8"], ["--dtype", "float32"])[
            : 1 + 2 * kind.is_for_display
        ]:
            status = main(["denoise", str(source), str(output), *PLAIN, *flags])
            said = capsys.readouterr().err
            if status:
                assert re.search("cannot (hold|write)", said), said
                continue
            picture, written = read_picture(output), written + 1
            assert format_of(output) is kind
            grey = np.atleast_3d(picture.pixels[:,])[..., 0]
            is_rescaled = kind.name == "TIFF" and format_of(source).is_for_display
            full = picture.full_scale if kind.is_for_display or is_rescaled else white
            if source.suffix == ".dcm" and kind.is_for_display:  # Its values are kept.
                assert "depth of 12 bits" in said
            else:
                assert np.abs(grey / full - SCENE).mean() < 0.01, (source, flags)
    assert written


def test_the_kind_of_alpha_is_converted_or_declared():
    straight = np.broadcast_to(np.uint8([200, 100, 40, 128]), (8, 8, 4))
    multiplied = np.rint(straight * [0.502, 0.502, 0.502, 1]).astype("u1")
    tifffile.imwrite("multiplied.tif", multiplied, photometric="rgb", extrasamples=["assocalpha"])
    tifffile.imwrite(
        "straight.tif", np.float32(straight / 255), photometric="rgb", extrasamples=["unassalpha"]
    )
    for names in ("multiplied.tif a.png", "straight.tif a.exr", "a.exr a.tif"):
        run(f"{names} --strength 0 --sigma 1")
    with Image.open("a.png") as image:
        np.testing.assert_allclose(image, straight, atol=1)
    np.testing.assert_allclose(
        OpenEXR.File("a.exr").channels()["RGBA"].pixels * 255, multiplied, atol=1
    )
    with tifffile.TiffFile("a.tif") as file:
        assert file.pages[0].extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,)


@pytest.mark.parametrize("suffix", ["ppm", "pfm", "fits.fz", "lsm", "ome.tif", "btf", "mpo"])
def test_a_suffix_that_would_lie_is_refused(suffix, capsys):
    tifffile.imwrite("in.tif", quantised(255))
    assert re.search("; (write a|end the name)", refusal(f"in.tif out.{suffix}", capsys))


def test_dicom_is_not_written_under_the_suffix_of_another_format(capsys):
    save("IM1", quantised(255))
    assert "cannot tell the format" in refusal("IM1 out.nrrd", capsys)


def test_bzip2_and_a_missing_last_padding():
    fits.HDUList([fits.PrimaryHDU(SCENE), fits.ImageHDU(quantised(255), name="DQ")]).writeto(
        "a.fits"
    )
    os.truncate("a.fits", Path("a.fits").stat().st_size - 2880 + SCENE.size)
    Path("a.fits.bz2").write_bytes(bz2.compress(Path("a.fits").read_bytes()))
    run("a.fits.bz2 b.fits.bz2 --strength 0 --sigma 1")
    np.testing.assert_array_equal(fits.getdata("b.fits.bz2", "DQ"), quantised(255))
