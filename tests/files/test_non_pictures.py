"""Only pictures are filtered, all of them are, and a mosaic as its planes."""

from pathlib import Path

import nibabel
import numpy as np
import OpenEXR
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

from nlm_gpu import denoise
from tests.command import refusal, run
from tests.files.round_trip import noisy

pytestmark = pytest.mark.usefixtures("folder")

NOISE = noisy((32, 32), "f4")


def is_filtered(pixels):
    assert np.std(pixels) < 6 or np.array_equal(pixels, NOISE)
    return bool(np.std(pixels) < 6)


def test_fits_extensions_by_whole_words(capsys):
    kept, pictures = (
        ["MSK", "PIXELDQ", "wgt", "STAT", "VAR_POISSON", "Err2"],
        ["SCI", "CONTINUUM", "MASKED"],
    )
    fits.HDUList(
        [fits.PrimaryHDU(), *(fits.ImageHDU(NOISE, name=n) for n in kept + pictures)]
    ).writeto("a.fits")
    run("a.fits b.fits --sigma 10")
    assert [
        name for name in kept + pictures if is_filtered(fits.getdata("b.fits", name))
    ] == pictures
    assert "copied unfiltered: MSK PIXELDQ" in capsys.readouterr().out


def test_exr_passes_by_whole_words():
    kept = ["View.Mist.Z", "View.CryptoObject00.r", "View.Denoising Normal.X", "objectID.R", "N.X"]
    pictures = ["Composition.Combined.Y", "Chemistry.Y", "Motion shot.Diffuse.Y"]
    OpenEXR.File({}, dict.fromkeys(kept + pictures, NOISE)).write("a.exr")
    run("a.exr b.exr --sigma 10")
    channels = OpenEXR.File("b.exr", separate_channels=True).channels()
    assert [name for name in kept + pictures if is_filtered(channels[name].pixels)] == pictures


def test_ome_channels_and_images_that_are_masks():
    described = {"axes": "CYX", "Channel": {"Name": ["DAPI", "Nuclei mask"]}}
    tifffile.imwrite("a.ome.tif", np.stack([NOISE] * 2), metadata=described)
    with tifffile.TiffWriter("b.ome.tif") as file:
        for name in ("Cells", "Cell labels"):
            file.write(NOISE, metadata={"Name": name})
    for name in "ab":
        run(f"{name}.ome.tif out-{name}.ome.tif --sigma 10")
        assert list(map(is_filtered, tifffile.imread(f"out-{name}.ome.tif", key=[0, 1]))) == [
            True,
            False,
        ]


def test_labels_are_refused_or_left_out(capsys):
    Path("in").mkdir()
    for name in ("T1w", "dseg"):
        nibabel.save(image := nibabel.Nifti1Image(NOISE, np.eye(4)), f"in/sub-01_{name}.nii.gz")
    run("in out --sigma 10")
    assert "1 left out (1 NIfTI named as a mask" in capsys.readouterr().out
    image.header.set_intent("label")
    nibabel.save(image, "atlas.nii")
    assert "holds labels" in refusal("atlas.nii out.nii", capsys)
    zarr.create_array("cover.zarr", data=NOISE, attributes={"flag_values": [1, 2]})
    assert "labels or flags" in refusal("cover.zarr out.zarr", capsys)


@pytest.mark.parametrize(
    "declared",
    [
        {"fill_value": -9999},
        {"attributes": {"missing_value": -9999}},
        {"attributes": {"_FillValue": "AAAAAICHw8A="}},  # As xarray writes it.
    ],
)
def test_a_zarr_fill_value_comes_through(declared):
    values = np.where(np.arange(32) < 9, np.float32(-9999), NOISE)
    zarr.create_array("a.zarr", data=values, **declared)
    run("a.zarr b.zarr")
    result = zarr.open("b.zarr")[:]
    assert ((result[:, :9] == -9999).all(), is_filtered(result[:, 9:])) == (True, True)


def test_pictures_that_are_left_are_named(capsys):
    colours = noisy((32, 32, 4))
    tifffile.imwrite("a.tif", colours, photometric="rgb", extrasamples=["unspecified"])
    run("a.tif b.tif --sigma 10")
    assert "not filtered in its bands beyond its colours" in capsys.readouterr().err
    assert "cannot hold 4 bands" in refusal("a.tif b.png", capsys)
    view = Image.fromarray(colours[..., :3])
    view.save("a.mpo", save_all=True, append_images=[view])
    run("a.mpo b.mpo --sigma 10")
    assert "not filtered in its further" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_bayer_mosaic_is_filtered_as_its_four_planes(dtype):
    mosaic = (noisy((33, 40), "f4") + np.tile([[0, 30], [30, 15]], (17, 20))[:33]).astype(dtype)
    fits.writeto("a.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
    np.save("mask.npy", mask := np.tri(33, 40, dtype="u1"))
    run("a.fits b.fits --sigma 10 --mask mask.npy")
    for plane in (np.s_[y::2, x::2] for y, x in np.ndindex(2, 2)):
        expected = denoise(mosaic[plane], 10, mask=mask[plane])
        np.testing.assert_allclose(fits.getdata("b.fits")[plane], expected, atol=1e-3)


def test_letters_that_fits_forbids_are_warned_of(capsys):
    fits.writeto("a.fits", NOISE, fits.Header({"OBSERVER": "Jose"}))
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(b"Jose", b"Jos\xe9"))
    run("a.fits b.fits --sigma 10")
    assert "not ASCII" in capsys.readouterr().err
