"""TIFFs from microscopes, scanners and satellites."""

import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from nlm_gpu import denoise
from tests.command import refusal, run
from tests.files.round_trip import SIDES, TEXT, anything, noisy, one_of, start_afresh, warning_of

pytestmark = pytest.mark.usefixtures("folder")

PLACES = {"StripOffsets", "StripByteCounts", "TileOffsets", "TileByteCounts"}
GRID = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def filtered(image, **options):
    return denoise(image, 10, backend="numpy", **options)


def tags_of(page):
    return {tag.code: str(tag.value) for tag in page.aspage().tags if tag.name not in PLACES}


@st.composite
def pages(draw):
    dtype, samples = draw(one_of("u1", "u2", "i2", "i4", "f4", "f8")), draw(one_of(1, 1, 3, 5))
    options = {
        "compression": draw(one_of(None, None, "zlib", "lzw", "zstd", "packbits")),
        "photometric": "rgb" if samples == 3 else draw(one_of("minisblack", "miniswhite")),
        "planarconfig": draw(one_of("contig", "separate")) if samples > 1 else None,
        **draw(one_of({}, {"tile": (16, 32)}, {"rowsperstrip": 4})),
    }
    options["predictor"] = options["compression"] in ("zlib", "lzw") and draw(st.booleans())
    private = draw(st.dictionaries(st.integers(65100, 65400), TEXT, max_size=3))
    options["extratags"] = [(code, "s", 0, text, True) for code, text in private.items()]
    image = anything((*draw(SIDES), samples), dtype)
    return np.moveaxis(image, -1, 0) if options[
        "planarconfig"
    ] == "separate" else image.squeeze(), options


@settings(max_examples=60)
@given(st.lists(pages(), min_size=1, max_size=3), one_of("<", ">"), st.booleans(), one_of(None, {}))
def test_every_page_keeps_its_pixels_and_tags(written, order, is_big, metadata):
    start_afresh()
    with tifffile.TiffWriter("in.tif", byteorder=order, bigtiff=is_big) as writer:
        for image, options in written:
            writer.write(image, metadata=metadata, **options)
    assert "cannot hold" not in warning_of("in.tif", "out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        for old, new in zip(before.pages, after.pages, strict=True):
            np.testing.assert_array_equal(new.asarray(), old.asarray(), strict=True)
            assert tags_of(new) == tags_of(old)


def test_another_format_names_the_tags_that_it_lacks():
    tifffile.imwrite("in.tif", noisy((9, 9)), extratags=[(34682, "s", 0, "PixelWidth=1e-9", True)])
    assert warning_of("in.tif", "out.png").endswith("input's TIFF tag 34682 (FEI_HELIOS)\n")


def test_bytes_outside_of_any_tag_stay_where_they_are():
    """Micro-Manager's index does, and what a maker's tags point to."""
    tifffile.imwrite("in.tif", noisy((40, 50)), compression="zlib")
    data = Path("in.tif").read_bytes() + b"calibration"
    Path("in.tif").write_bytes(data)
    warning_of("in.tif", "out.tif", "--sigma 10")
    assert Path("out.tif").read_bytes()[len(data) - 11 :] == b"calibration"


@pytest.mark.parametrize("options", [{"ome": True}, {}])
def test_each_series_is_filtered_on_its_own(options, capsys):
    images = [
        noisy(shape, "u2", seed) for seed, shape in enumerate([(12, 14), (12, 14), (5, 9, 9)])
    ]
    with tifffile.TiffWriter("in.tif", **options) as writer:
        for name, image in zip(("a<b", "c&d", "e"), images, strict=True):
            metadata = {"name": name, "Name": name[0], "axes": "ZYX"[-image.ndim :]}
            writer.write(image, metadata=metadata, compression="lzw")
    warning_of("in.tif", "out.tif", "--sigma 10")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert [one.name for one in after.series] == [one.name for one in before.series]
        for series, image in zip(after.series, images, strict=True):
            np.testing.assert_array_equal(series.asarray(), filtered(image))
    assert "cannot hold 3 images; write a .tif" in refusal("in.tif out.png", capsys)


def test_pages_that_were_written_one_by_one_are_a_volume():
    volume = noisy((5, 12, 14))
    for plane in volume:
        tifffile.imwrite("in.tif", plane, append=True)
    warning_of("in.tif", "out.tif", "--sigma 10")
    np.testing.assert_array_equal(tifffile.imread("out.tif", key=range(5)), filtered(volume))


@pytest.mark.parametrize("axes", ["CZYX", "ZCYX", "ZYXC", "YXCZ"])
def test_named_axes_are_obeyed_in_any_order(axes):
    image = noisy((2, 5, 9, 11), "f4")
    order = ["CZYX".index(letter) for letter in axes]
    tifffile.imwrite(
        "in.tif", image.transpose(order), metadata={"axes": axes}, photometric="minisblack"
    )
    warning_of("in.tif", "out.tif", "--sigma 10")
    expected = filtered(image, batch_axes=0).transpose(order)
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-3)


@pytest.mark.parametrize("has_subifds", [True, False])
def test_a_thumbnail_stays_and_a_pyramid_is_rebuilt(has_subifds):
    image, thumbnail = noisy((64, 96), "f4"), noisy((5, 5, 3))
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(thumbnail, subfiletype=1, metadata=None)
        writer.write(
            image, metadata=None, tile=(32, 32), compression="zlib", subifds=int(has_subifds)
        )
        writer.write(image[::2, ::2], metadata=None, subfiletype=1)
    assert warning_of("in.tif", "out.tif", "--sigma 10") == ""
    np.testing.assert_array_equal(tifffile.imread("out.tif", key=0), thumbnail)
    full, half = (tifffile.imread("out.tif", series=1, level=level) for level in (0, 1))
    np.testing.assert_array_equal(full, filtered(image))
    np.testing.assert_allclose(half, full.reshape(32, 2, 48, 2).mean(axis=(1, 3)), atol=1e-4)


@pytest.mark.parametrize("greys", [np.arange(256), np.arange(256)[::-1], np.arange(256) * 37 % 256])
def test_a_grey_palette_stays_one(greys):
    image = noisy((12, 14))
    colour_map = np.tile(greys * 257, (3, 1)).astype("u2")
    tifffile.imwrite(
        "in.tif", greys.argsort()[image].astype("u1"), photometric="palette", colormap=colour_map
    )
    warning_of("in.tif", "out.tif", "--sigma 10")
    np.testing.assert_array_equal(greys[tifffile.imread("out.tif")], filtered(image))


@pytest.mark.parametrize(
    ("mode", "options"),
    [("P", {}), ("RGB", {"compression": "jpeg"}), ("YCbCr", {"compression": "jpeg"})],
)
def test_what_would_lose_detail_becomes_plain_colour(mode, options):
    Image.fromarray(noisy((32, 48, 3))).convert(mode).save("in.tif", software="Mine", **options)
    warning_of("in.tif", "out.tif")
    with Image.open("in.tif") as before, Image.open("out.tif") as after:
        assert (after.mode, after.tag_v2[305]) == ("RGB", "Mine")
        np.testing.assert_allclose(after, np.asarray(before.convert("RGB"), int), atol=1)


def write_raster(name, bands, mask=None, **options):
    layout = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(name, "w", "GTiff", dtype=bands.dtype, **layout, **GRID, **options) as file:
        file.write(bands)
        file.update_tags(1, STATISTICS_STDDEV=10, WAVELENGTH=0.65)
        if mask is not None:
            file.write_mask(mask)


@pytest.mark.parametrize(
    ("dtype", "no_data"), [("i2", -9999), ("u1", 120), ("f4", -3.4e38), ("f8", 0)]
)
@pytest.mark.parametrize("options", [{}, {"compress": "lzw", "tiled": True, "sparse_ok": True}])
def test_no_data_is_missing_and_nothing_is_rounded_onto_it(dtype, no_data, options):
    bands = noisy((1, 40, 300), dtype)
    bands[:, 5:20, 7:15] = bands[..., 256:] = no_data
    write_raster("in.tif", bands, nodata=no_data, **options)
    assert "statistics of the bands" in warning_of("in.tif", "out.tif", "--sigma 10")
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        assert (after.profile, after.tags(1)) == (before.profile, {"WAVELENGTH": "0.65"})
        old, new = before.read(1, masked=True), after.read(1, masked=True)
    np.testing.assert_array_equal(new.mask, old.mask)
    assert np.abs(new - filtered(old.astype(float).filled(np.nan))).max() <= 1.001


def test_a_mask_page_marks_missing_pixels():
    bands, mask = noisy((3, 40, 50)), np.tri(40, 50, 20, bool)
    bands[:, ~mask] = 100
    write_raster("in.tif", bands, mask)
    warning_of("in.tif", "out.tif", "--sigma 10")
    expected = filtered(np.where(mask, bands, np.nan), channel_axis=0)
    with rasterio.open("out.tif") as after:
        np.testing.assert_array_equal(after.dataset_mask() > 0, mask)
        np.testing.assert_allclose(after.read(), np.where(mask, expected, 100), atol=0.501)


@pytest.mark.parametrize("bits", [4, 12])
def test_packed_samples_stay_packed(bits):
    bands = anything((1, 9, 11), "u1" if bits < 8 else "u2", bits)
    write_raster("in.tif", bands, nbits=bits)
    warning_of("in.tif", "out.tif")
    with rasterio.open("out.tif") as after:
        np.testing.assert_array_equal(after.read(), bands)


def test_a_cloud_optimised_geotiff_stays_a_geotiff():
    write_raster("plain.tif", noisy((1, 300, 280)))
    rasterio.shutil.copy("plain.tif", "in.tif", driver="COG", blocksize=128, resampling="nearest")
    run("in.tif out.tif --sigma 10")
    with rasterio.open("out.tif") as after, rasterio.open("out.tif", overview_level=0) as half:
        assert (after.crs, after.read().std() < 3, half.read().std() < 3) == (
            GRID["crs"],
            True,
            True,
        )
    assert Path("out.tif").stat().st_size < Path("in.tif").stat().st_size


def write_set(folder, image):
    """A file for each channel."""
    channels, depth, height, width = image.shape
    places = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="{depth}"><UUID FileName="c{c}.ome.tif">'
        f"urn:uuid:{c}</UUID></TiffData>"
        for c in range(channels)
    )
    Path(folder).mkdir()
    for c, volume in enumerate(image):
        description = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{c}">'
            '<Image ID="Image:0" Name="a &lt;b&gt; \\1">'
            '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeC="{channels}" '
            f'SizeT="1">{places}</Pixels></Image></OME>'
        )
        own = [(65000, "s", 0, f"channel {c}", False)]
        tifffile.imwrite(
            f"{folder}/c{c}.ome.tif", volume, description=description, metadata=None, extratags=own
        )


@pytest.mark.parametrize(
    ("source", "output", "first"),
    [("set", "out", "out/c1.ome.tif"), ("set/c1.ome.tif", "one.tif", "one.tif")],
)
def test_a_set_stays_one_in_a_batch_and_else_becomes_one_file(source, output, first):
    write_set("set", image := noisy((2, 5, 9, 11), "u2"))
    assert warning_of(source, output, "--sigma 10") == ""
    with tifffile.TiffFile(first) as after:
        assert (after.series[0].name, len(after.pages)) == (
            "a <b> \\1",
            5 if source == "set" else 10,
        )
        assert after.pages[-1].aspage().tags[65000].value == "channel 1"
        np.testing.assert_array_equal(after.asarray(), filtered(image, batch_axes=0))


def test_a_missing_companion_is_named(capsys):
    write_set("set", noisy((2, 5, 9, 11), "u2"))
    Path("set/c1.ome.tif").unlink()
    assert "lacks c1.ome.tif" in refusal("set/c0.ome.tif out.tif", capsys)


def test_two_descriptions_as_micro_manager_writes_them():
    image, second = noisy((4, 12, 14), "u2"), "ImageJ=1.51s\nimages=4\nframes=4\n"
    tifffile.imwrite(
        "in.ome.tif",
        image,
        metadata={"axes": "TYX"},
        photometric="minisblack",
        extratags=[(271, "s", 0, second, True)],
    )
    with tifffile.TiffFile("in.ome.tif", mode="r+") as file:
        file.filehandle.seek(file.pages.first.tags[271].offset)
        file.filehandle.write(struct.pack("<H", 270))
    warning_of("in.ome.tif", "out.ome.tif", "--sigma 10")
    with tifffile.TiffFile("out.ome.tif") as after:
        assert (after.is_ome, after.is_imagej) == (True, True)
        np.testing.assert_array_equal(after.asarray(), filtered(image, batch_axes=0))


@pytest.mark.parametrize("holder", ["set.companion.ome", "c0.ome.tif"])
def test_a_description_that_lies_in_another_file(holder, capsys):
    write_set("set", image := noisy((2, 5, 9, 11), "u2"))
    description = tifffile.tiffcomment("set/c0.ome.tif").replace("XYZCT", "XYTCZ")
    description = description.replace('SizeZ="5"', 'SizeZ="1"').replace('SizeT="1"', 'SizeT="5"')
    pointer = (
        f'<OME UUID="urn:uuid:1"><BinaryOnly MetadataFile="{holder}" UUID="urn:uuid:0"/></OME>'
    )
    tifffile.tiffcomment("set/c1.ome.tif", pointer)
    tifffile.tiffcomment("set/c0.ome.tif", description if "tif" in holder else pointer)
    if "tif" not in holder:
        Path("set", holder).write_text(description)
    warning_of("set/c1.ome.tif", "one.tif", "--sigma 10")
    warning_of("set", "out", "--sigma 10")
    expected = filtered(image, batch_axes=(0, 1))
    np.testing.assert_array_equal(tifffile.imread("one.tif"), expected)
    np.testing.assert_array_equal(tifffile.imread("out/c1.ome.tif", key=range(5)), expected[1])
    Path("out", holder).unlink()
    assert f"{holder}, which is missing" in refusal("out/c1.ome.tif again.tif", capsys)


def test_an_output_does_not_name_the_input_as_the_place_of_its_pixels():
    write_set("set", image := noisy((1, 5, 9, 11), "u2"))
    description = tifffile.tiffcomment("set/c0.ome.tif").replace(' UUID="urn:uuid:0"', "")
    tifffile.tiffcomment("set/c0.ome.tif", description)
    warning_of("set/c0.ome.tif", "set/out.ome.tif", "--sigma 10")
    np.testing.assert_array_equal(tifffile.imread("set/out.ome.tif"), filtered(image[0]))


def test_plain_pixels_of_series_that_take_turns_do_not_move():
    with tifffile.TiffWriter("in.tif") as writer:
        for seed in range(6):
            writer.write(noisy((9 + seed % 2, 11), seed=seed), metadata=None)
    warning_of("in.tif", "out.tif")
    assert Path("out.tif").read_bytes() == Path("in.tif").read_bytes()
