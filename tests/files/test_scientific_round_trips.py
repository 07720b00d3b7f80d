"""Files from telescopes, scanners, microscopes and renderers come back whole."""

import io
import tracemalloc
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import OpenEXR
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from nlm_gpu import denoise
from tests.command import refusal, run
from tests.files.round_trip import (
    BLOB,
    SIDES,
    TEXT,
    TEXTS,
    anything,
    noisy,
    one_of,
    start_afresh,
    warning_of,
)

pytestmark = pytest.mark.usefixtures("folder")

SHAPES = st.tuples(one_of((), (), (1,), (5,), (2, 5)), SIDES).map(lambda parts: sum(parts, ()))
SEPARATE = "--strength 0 --sigma 1"


def filtered(image, **options):
    return denoise(image, 10, backend="numpy", **options)


def lost(source, output):
    """Random slices have nothing in common, which gets a warning of its own."""
    return "cannot hold" in warning_of(source, output)


UNITS = st.tuples(SHAPES, one_of("u1", "i1", "i2", "u2", "u4", "f4", "f8"), TEXTS, st.booleans())


@given(st.lists(UNITS, min_size=1, max_size=2), st.booleans(), one_of("fits", "fits.gz"))
def test_fits(units, has_checksums, suffix):
    start_afresh()
    file = fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(np.zeros(3, "f4,i2"), name="STARS")])
    for shape, dtype, cards, is_compressed in units:
        is_compressed &= dtype != "i1"
        kind = fits.CompImageHDU if is_compressed else fits.ImageHDU
        file.append(kind(anything(shape, dtype), fits.Header({"CTYPE1": "RA---TAN", **cards})))
    file.writeto(f"in.{suffix}", checksum=has_checksums)
    assert not lost(f"in.{suffix}", f"out.{suffix}")
    with fits.open(f"in.{suffix}") as before, fits.open(f"out.{suffix}", checksum=True) as after:
        for old, new in zip(before, after, strict=True):
            assert type(new) is type(old)
            assert all(new.header[key] == old.header[key] for key in old.header if "SUM" not in key)
            np.testing.assert_array_equal(new.data, old.data)


def test_fits_blanks_are_missing_and_errors_are_no_picture():
    image, errors = noisy((20, 24), "i2"), noisy((20, 24), "f4")
    image[5:9, 6:12] = 100
    science = fits.PrimaryHDU(image)
    science.header.update(BLANK=100, BSCALE=0.5, BZERO=7, DATAMAX=1e4)
    fits.HDUList([science, fits.ImageHDU(errors, name="ERR")]).writeto("in.fits", checksum=True)
    assert warning_of("in.fits", "out.fits", "--sigma 10") == ""
    expected = np.rint(filtered(np.where(image == 100, np.nan, image))) / 2 + 7
    with fits.open("out.fits", checksum=True) as after:
        np.testing.assert_array_equal(after[0].data, expected)
        np.testing.assert_array_equal(after["ERR"].data, errors)
        assert after[0].header["DATAMAX"] == np.nanmax(expected)
    assert "FITS extension ERR, FITS keywords" in warning_of("in.fits", "out.tif")


@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 3), (5, 9, 11)])
def test_unsigned_values_cross_between_fits_and_tiff(shape):
    tifffile.imwrite("in.tif", image := noisy(shape, "u2") * 300)
    assert not lost("in.tif", "middle.fits")
    assert not lost("middle.fits", "out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), image, strict=True)
    planes = np.moveaxis(image, -1, 0) if shape[-1] == 3 else image
    np.testing.assert_array_equal(fits.getdata("middle.fits"), planes)


@given(SHAPES, one_of("i1", "i2", ">i2", "u2", "f2", "f4", "c8"), TEXT, BLOB, one_of(None, "gzip"))
def test_mrc(shape, dtype, label, extended, compression):
    start_afresh()
    suffix, image = "mrc.gz" if compression else "mrc", anything(shape, dtype)
    with mrcfile.new(f"in.{suffix}", image, compression) as file:
        file.voxel_size, file.header.exttyp = (1.5, 2, 3), b"CCP4"
        file.add_label(label)
        file.set_extended_header(np.frombuffer(extended, "V1"))
    assert not lost(f"in.{suffix}", f"out.{suffix}")
    with mrcfile.open(f"in.{suffix}") as before, mrcfile.open(f"out.{suffix}") as after:
        np.testing.assert_array_equal(after.data, before.data, strict=True)
        assert after.extended_header.tobytes() == extended
        kept = set(before.header.dtype.names) - {"dmean", "rms"}
        assert all(np.all(after.header[name] == before.header[name]) for name in kept)


@pytest.mark.parametrize("is_stack", [False, True])
def test_mrc_says_whether_it_is_a_volume(is_stack):
    with mrcfile.new("in.mrc", image := noisy((5, 9, 11), "f4")) as file:
        file.set_image_stack() if is_stack else file.set_volume()
    warning_of("in.mrc", "out.mrc", "--sigma 10")
    warning_of("out.mrc", "out.tif")
    warning_of("out.tif", "again.mrc")
    for name in ("out.mrc", "again.mrc"):
        assert mrcfile.validate(name, io.StringIO())
        np.testing.assert_array_equal(
            mrcfile.read(name), filtered(image, batch_axes=(0,) * is_stack)
        )


@pytest.mark.parametrize("suffix", ["fits", "mrc", "nii"])
def test_a_large_file_is_never_in_memory_whole(suffix, monkeypatch):
    monkeypatch.setattr("nlm_gpu._files.mapping.LARGEST_IN_MEMORY", 10**4)
    monkeypatch.setattr("nlm_gpu._files.mapping._BYTES_AT_ONCE", 10**5)
    monkeypatch.setattr("nlm_gpu._engine.sampling._VALUES_AT_ONCE", 10**5)
    np.save("in.npy", image := noisy((2400, 2000), "u2"))
    flags = "--sigma 10 --memory 2MB --threads 1 --backend cpu"
    run(f"in.npy in.{suffix} --strength 0 --sigma 1")
    run(f"in.{suffix} first.{suffix} {flags}")
    tracemalloc.start()
    try:
        run(f"in.{suffix} out.{suffix} {flags}")
        assert tracemalloc.get_traced_memory()[1] < image.nbytes * 0.7
    finally:
        tracemalloc.stop()


@given(
    SHAPES,
    one_of("u1", "i2", ">i2", "f4", "c8", "rgb"),
    one_of(nibabel.Nifti1Image, nibabel.Nifti2Image),
    TEXT,
    one_of("nii", "nii.gz"),
)
def test_nifti(shape, dtype, kind, text, suffix):
    start_afresh()
    colours = [(letter, "u1") for letter in "RGB"]
    image = (
        anything((*shape, 3)).view(colours)[..., 0] if dtype == "rgb" else anything(shape, dtype)
    )
    header = kind.header_class(endianness=">" if ">" in dtype else "<")
    scan = kind(image.T, np.diag([1, 2, 3, 1]), header, dtype=image.dtype)
    scan.header["descrip"] = text
    scan.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text.encode()))
    scan.to_filename(f"in.{suffix}")
    assert not lost(f"in.{suffix}", f"out.{suffix}")
    before, after = (nibabel.load(f"{name}.{suffix}", mmap=False) for name in ("in", "out"))
    assert after.to_bytes() == before.to_bytes()


@given(SHAPES, one_of("u1", ">i2", "f2", "f8", "c8"), one_of("C", "F"))
def test_npy(shape, dtype, order):
    start_afresh()
    np.save("in.npy", image := anything(shape, dtype).copy(order))
    warning_of(
        "in.npy",
        "out.npy",
        SEPARATE + " --channel-axis none" + " --batch-axis 0" * (len(shape) > 3),
    )
    np.testing.assert_array_equal(np.load("out.npy"), image, strict=True)


def write_ome_zarr(name, image, axes, version, extra=None):
    root = zarr.open_group(name, mode="w", zarr_format=version)
    half = image[tuple(slice(None, None, 1 + (axis in "yx")) for axis in axes)]
    kinds = {"t": "time", "c": "channel"}
    scales = {
        "axes": [{"name": axis, "type": kinds.get(axis, "space")} for axis in axes],
        "datasets": [{"path": path, "coordinateTransformations": []} for path in "01"],
    }
    for group, factor in ((root, 1), (root.create_group("labels/cells"), 0)):
        for path, level in zip("01", (image, half), strict=True):
            group.create_array(path, data=level * factor + 7, chunks=(8,) * image.ndim)
        described = {"multiscales": [scales]} | ({} if factor else {"image-label": {}})
        group.attrs.update(described if version == 2 else {"ome": described}, **(extra or {}))
    return root


@settings(max_examples=8)
@given(SIDES, one_of("yx", "zyx", "cyx", "tczyx", "yxc"), one_of(2, 3), one_of("u2", "f4"), TEXTS)
def test_ome_zarr(sides, axes, version, dtype, attributes):
    start_afresh()
    lengths = {"t": 2, "c": 2, "z": 5, "y": sides[0], "x": sides[1]}
    before = write_ome_zarr(
        "in.zarr", noisy([lengths[a] for a in axes], dtype), axes, version, attributes
    )
    assert not lost("in.zarr", "out.zarr")
    after = zarr.open_group("out.zarr", mode="r")
    assert after.metadata == before.metadata
    for name, old in before.members(None):
        assert after[name].metadata == old.metadata
        if isinstance(old, zarr.Array):
            np.testing.assert_array_equal(after[name][...], old[...])


def test_the_pyramid_of_an_ome_zarr_is_rebuilt(capsys):
    before = write_ome_zarr("in.zarr", noisy((20, 24, 2), "f4"), "yxc", 2)
    warning_of("in.zarr", "out.zarr", "--sigma 10")
    full, half = (zarr.open_array(f"out.zarr/{level}")[...] for level in "01")
    np.testing.assert_array_equal(full, filtered(before["0"][...], batch_axes=2))
    np.testing.assert_allclose(half, full.reshape(10, 2, 12, 2, 2).mean(axis=(1, 3)), atol=1e-4)
    assert "OME axes and scales" in warning_of("in.zarr", "out.tif", "--sigma 10")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), np.moveaxis(full, -1, 0))
    Path("in.zarr/1").rename("elsewhere")
    assert "level 1 is missing" in refusal("in.zarr again.zarr", capsys)


LAYERS = one_of("RGB", "RGBA", "Y", ["R", "G", "B", "Z", "diffuse.R", "diffuse.G", "diffuse.B"])
CODECS = one_of(OpenEXR.NO_COMPRESSION, OpenEXR.ZIP_COMPRESSION, OpenEXR.PIZ_COMPRESSION)


@given(
    SIDES,
    st.lists(st.tuples(LAYERS, one_of("f2", "f4"), CODECS, TEXTS), min_size=1, max_size=2),
    st.booleans(),
)
def test_openexr(sides, layouts, is_tiled):
    start_afresh()
    parts, tiling = [], {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}
    for number, (names, dtype, codec, attributes) in enumerate(layouts):
        channels = dict(zip(names, anything((len(names), *sides), dtype), strict=True))
        header = {"compression": codec, **attributes, **(tiling if is_tiled else {})}
        parts.append(
            OpenEXR.Part(header, channels | {"id": anything(sides, "u4")}, f"part {number}")
        )
    OpenEXR.File(parts).write("in.exr")
    assert warning_of("in.exr", "out.exr") == ""
    assert Path("out.exr").read_bytes() == Path("in.exr").read_bytes()


def test_only_the_light_in_an_exr_is_filtered():
    planes = dict(zip(["R", "G", "B", "A", "Z", "N.X"], noisy((6, 12, 14), "f4"), strict=True))
    OpenEXR.File({}, dict(planes)).write("in.exr")
    warning_of("in.exr", "out.exr", "--sigma 10")
    colours = filtered(np.stack([planes[name] for name in "RGB"]), channel_axis=0)
    after = OpenEXR.File("out.exr", separate_channels=True).channels()
    for name, expected in (planes | dict(zip("RGB", colours, strict=True))).items():
        np.testing.assert_array_equal(after[name].pixels, expected)
    assert "channel N.X, channel Z" in warning_of("in.exr", "out.tif")
