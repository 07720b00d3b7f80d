"""Files go through the command and lose nothing but noise."""

import zlib

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin

from nlm_gpu import denoise
from tests.command import assert_a_full_disk_is_noticed, refusal, run

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()

pytestmark = pytest.mark.usefixtures("folder")


def pixels(shape, dtype="u1"):
    return np.random.default_rng(0).normal(120, 10, shape).astype(dtype)


def convert(source, target, *options):
    run(f"{source} {target} --sigma 10 --backend numpy {' '.join(options)}")


def filtered(image, channel_axis=None):
    return denoise(image, 10, channel_axis=channel_axis, backend="numpy")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(("samples", "colours"), [(1, 1), (2, 1), (3, 3), (4, 3)])
@pytest.mark.parametrize("target", ["out.png", "out.tif"])
def test_png_keeps_depth_and_alpha(dtype, samples, colours, target):
    image = pixels((9, 11, samples), dtype)
    imagecodecs.imwrite("in.png", image.squeeze())
    convert("in.png", target)
    result = imagecodecs.imread(target).reshape(image.shape)
    image[..., :colours] = filtered(image[..., :colours], -1)
    np.testing.assert_array_equal(result, image, strict=True)


@pytest.mark.parametrize("mode", ["1", "P"])
def test_png_palettes_and_bits_are_expanded(mode):
    image = Image.fromarray(pixels((9, 11, 3))).convert(mode)
    image.save("in.png")
    convert("in.png", "out.png", "--strength", "0")
    with Image.open("out.png") as result:
        np.testing.assert_array_equal(result.convert("RGB"), image.convert("RGB"))


@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.tif"])
@pytest.mark.parametrize("target", ["out.jpg", "out.png", "out.tif"])
def test_metadata_crosses_formats(source, target):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Orientation: 6, ExifTags.Base.Make: "Pinhole"})
    Image.fromarray(pixels((9, 11, 3))).save(source, exif=exif, icc_profile=PROFILE, dpi=(254, 127))
    convert(source, target)
    with Image.open(target) as result:
        assert result.info["icc_profile"] == PROFILE
        assert tuple(map(float, result.info["dpi"])) == pytest.approx((254, 127), abs=0.01)
        assert dict(exif).items() <= dict(result.getexif()).items()
    assert imagecodecs.imread(target).shape == (9, 11, 3)


def test_png_text_and_gamma_stay():
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "Ångström")
    chunks.add(b"gAMA", (70000).to_bytes(4))
    Image.fromarray(pixels((9, 11))).save("in.png", pnginfo=chunks)
    convert("in.png", "out.png")
    with Image.open("out.png") as result:
        assert (result.text, result.info["gamma"]) == ({"Title": "Ångström"}, 0.7)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_kinds(mode):
    Image.fromarray(pixels((16, 24, 3))).convert(mode).save("in.jpg", progressive=True)
    convert("in.jpg", "out.jpg", "--strength", "0")
    with Image.open("in.jpg") as source, Image.open("out.jpg") as result:
        assert result.mode == mode
        assert np.abs(np.asarray(result, float) - source).mean() < 1.5


@pytest.mark.parametrize(
    ("shape", "dtype", "channel_axis", "options"),
    [
        ((9, 11), "f4", None, {"bigtiff": True}),
        ((9, 11), "u2", None, {"byteorder": ">", "compression": "lzw"}),
        ((20, 35), "i2", None, {"tile": (16, 16), "compression": "zstd"}),
        ((3, 9, 11), "u2", 0, {"photometric": "rgb", "planarconfig": "separate"}),
        ((9, 11, 5), "u2", -1, {"photometric": "minisblack", "planarconfig": "contig"}),
        ((3, 9, 11), "u1", None, {"photometric": "minisblack", "metadata": None}),
        ((5, 9, 11, 3), "u1", -1, {"photometric": "rgb"}),
    ],
)
def test_tiff_layouts(shape, dtype, channel_axis, options):
    image = pixels(shape, dtype)
    tifffile.imwrite("in.tif", image, **options)
    convert("in.tif", "out.tif")
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), filtered(image, channel_axis), strict=True
    )


def test_imagej_axes_say_what_is_filtered_together():
    image = pixels((2, 5, 3, 8, 9), "u2")
    metadata = {"axes": "TZCYX", "spacing": 2.5, "unit": "um"}
    tifffile.imwrite("in.tif", image, imagej=True, metadata=metadata, resolution=(4, 4))
    convert("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as result:
        assert (result.series[0].axes, result.pages.first.resolution) == ("TZCYX", (4, 4))
        assert (result.imagej_metadata["spacing"], result.imagej_metadata["unit"]) == (2.5, "um")
        np.testing.assert_array_equal(result.asarray()[1, :, 2], filtered(image[1, :, 2]))


def test_contents_count_not_the_suffix():
    Image.fromarray(pixels((9, 11))).save("фото.JPG", "PNG")
    convert("фото.JPG", "out.png")
    np.testing.assert_array_equal(imagecodecs.imread("out.png"), filtered(pixels((9, 11))))


@pytest.mark.parametrize(
    ("image", "target", "excess"),
    [
        (pixels((9, 9), "u2"), "out.jpg", "uint16"),
        (pixels((9, 9), "f4"), "out.png", "float32"),
        (pixels((9, 9, 4)), "out.jpg", "rgb+alpha"),
        (pixels((5, 9, 9)), "out.png", "a stack"),
    ],
)
def test_a_format_that_would_lose_pixels_is_refused(image, target, excess, capsys):
    tifffile.imwrite("in.tif", image, photometric="rgb" if image.shape[-1] == 4 else None)
    assert f"cannot hold {excess}" in refusal(f"in.tif {target}", capsys)


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "in.webp", "in.bmp"])
@pytest.mark.parametrize("share", [0, 0.01, 0.7])
def test_a_truncated_file_gets_one_line(name, share, capsys, folder):
    Image.fromarray(pixels((64, 64))).save(name)
    whole = (folder / name).read_bytes()
    (folder / name).write_bytes(whole[: int(len(whole) * share)])
    assert f"cannot read {name}" in refusal(f"{name} out.tif", capsys)


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "bmp", "tif", "npy", "nii", "nii.gz"])
def test_a_full_disk_leaves_the_old_file(suffix):
    Image.fromarray(pixels((70, 70) if "nii" in suffix else (70, 70, 3))).save("in.png")
    assert_a_full_disk_is_noticed("in.png", f"out.{suffix}")


@pytest.mark.parametrize(("name", "samples"), [("a.webp", 3), ("a.webp", 4), ("a.bmp", 3)])
def test_webp_and_bmp(name, samples):
    image = pixels((9, 11, samples))
    Image.fromarray(image).save(name, lossless=True)
    convert(name, name, "--overwrite")
    image[..., :3] = filtered(image[..., :3], -1)
    with Image.open(name) as result:
        np.testing.assert_array_equal(result, image)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_format_without_exif_gets_upright_pixels_and_a_warning(orientation, capsys):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    Image.fromarray(pixels((9, 11))).save("in.png", exif=exif, icc_profile=PROFILE)
    convert("in.png", "out.bmp", "--strength", "0")
    assert "cannot hold the input's ICC profile, EXIF" in capsys.readouterr().err
    with Image.open("in.png") as source, Image.open("out.bmp") as result:
        np.testing.assert_array_equal(result, ImageOps.exif_transpose(source))


def test_exposure_and_position_survive_a_tiff():
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {
        ExifTags.Base.ISOSpeedRatings: 6400,
        ExifTags.Base.LensModel: "50 mm",
    }
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    Image.fromarray(pixels((9, 11, 3))).save("in.jpg", exif=exif)
    convert("in.jpg", "middle.tif")
    convert("middle.tif", "out.webp")
    with tifffile.TiffFile("middle.tif") as middle, Image.open("out.webp") as result:
        assert middle.pages.first.tags["ExifTag"].value["ISOSpeedRatings"] == 6400
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            assert result.getexif().get_ifd(directory) == exif[directory]


def test_ome_axes_and_description_stay():
    image = pixels((2, 5, 8, 9), "u2")
    metadata = {"axes": "CZYX", "PhysicalSizeZ": 0.4, "Channel": {"Name": ["DAPI", "Kanal µ"]}}
    tifffile.imwrite("in.ome.tif", image, metadata=metadata)
    convert("in.ome.tif", "out.ome.tif", "--sigma", "0,10")
    with tifffile.TiffFile("out.ome.tif") as result:
        assert (result.series[0].kind, result.series[0].axes) == ("ome", "CZYX")
        assert all(text in result.ome_metadata for text in ('PhysicalSizeZ="0.4"', "Kanal µ"))
        np.testing.assert_array_equal(result.asarray(), [image[0], filtered(image[1])])


@pytest.mark.parametrize("options", [{"metadata": None}, {}, {"imagej": True}, {"ome": True}])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_truncated_stack_is_not_taken_for_a_shorter_one(options, compression, capsys, folder):
    tifffile.imwrite("in.tif", pixels((9, 40, 40)), compression=compression, **options)
    whole = (folder / "in.tif").read_bytes()
    (folder / "in.tif").write_bytes(whole[: len(whole) // 2])
    assert "cannot read in.tif" in refusal("in.tif out.tif", capsys)


@pytest.mark.parametrize("name", ["scan.nii", "scan.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_its_geometry_and_scaling(name, kind):
    stored = pixels((7, 8, 3, 2), "i2")
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, -3], [0, 0, 4, 1], [0, 0, 0, 1]])
    scan = kind(stored, affine)
    scan.header.set_slope_inter(0.5, 10)
    scan.to_filename(name)
    convert(name, "out-" + name)
    result = nibabel.load("out-" + name)
    assert (type(result), result.header.get_zooms()) == (kind, (1.5, 2, 4, 1))
    np.testing.assert_array_equal(result.affine, affine)
    np.testing.assert_array_equal(result.get_fdata()[..., 1], filtered(stored[..., 1]) / 2 + 10)


@pytest.mark.parametrize(("axis", "option"), [(0, "0"), (None, "none")])
def test_npy_takes_a_channel_axis(axis, option, capsys):
    image = pixels((3, 9, 11), ">f4")
    np.save("in.npy", image)
    assert "channels or slices" in refusal("in.npy out.npy", capsys)
    convert("in.npy", "out.npy", "--channel-axis", option)
    np.testing.assert_array_equal(np.load("out.npy"), filtered(image, axis), strict=True)


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


def test_npy_never_unpickles(capsys):
    np.save("in.npy", np.array([[Trap()]]), allow_pickle=True)
    assert "cannot read in.npy" in refusal("in.npy out.npy", capsys)


@pytest.mark.parametrize(
    ("side", "message"), [(2**30, "the limit is 128"), (20000, "GiB are free")]
)
def test_a_huge_header_is_refused_before_decoding(side, message, capsys, folder, monkeypatch):
    monkeypatch.setattr("nlm_gpu._support.memory.available_bytes", lambda: 2**30)
    data = bytearray(imagecodecs.png_encode(pixels((9, 9))))
    data[16:24] = side.to_bytes(4) * 2
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    (folder / "in.png").write_bytes(data)
    assert message in refusal("in.png out.png", capsys)
