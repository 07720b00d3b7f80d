"""A damaged or unknown file ends in one line, and leaves nothing behind."""

import gzip
import re
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from tests.command import assert_a_full_disk_is_noticed, refusal
from tests.files.round_trip import noisy, warning_of
from tests.files.test_dicom import dataset_of

pytestmark = pytest.mark.usefixtures("folder")

SUFFIXES = "png jpg tif webp bmp gif pgm jp2 j2k avif heic exr fits fits.gz mrc nii nii.gz npy dcm"
HEIGHT, WIDTH = 70, 90


def whole_file(suffix):
    image = noisy((HEIGHT, WIDTH), "f4" if suffix == "exr" else "u1")
    if suffix == "dcm":
        dataset_of(image).save_as("in.dcm", enforce_file_format=True)
    else:
        np.save("source.npy", image)
        warning_of("source.npy", f"in.{suffix}")
    return Path(f"in.{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES.split())
def test_a_file_that_is_cut_short(suffix, capfd):
    path = whole_file(suffix)
    data = path.read_bytes()
    end = len(data.rstrip(b"\0") if suffix == "fits" else data)  # Its padding may be left off.
    for length in (0, 3, 20, 140, *(int(end * share) for share in (0.1, 0.5, 0.9)), end - 9):
        path.write_bytes(data[:length])
        capfd.readouterr()
        assert f"cannot read {path}" in refusal(f"{path} out.tif", capfd)


def with_sides(form, height, width):
    """Replaces the first place where the file has its two sides, packed in this way."""

    def change(data):
        old = struct.pack(form, HEIGHT, WIDTH), struct.pack(form, WIDTH, HEIGHT)
        return data.replace(
            next(one for one in old if one in data), struct.pack(form, height, width), 1
        )

    return change


def with_numbers(data):
    """In a header of text, which keeps its length."""
    return re.sub(rb" {8}(70|90)\b", b"2000000000", data, count=2)


def with_tiff_sides(data):
    for code, side in ((256, WIDTH), (257, HEIGHT), (278, HEIGHT)):
        data = data.replace(*(struct.pack("<HHII", code, 4, 1, n) for n in (side, 60000)), 1)
    return data.replace(b'"shape"', b'"shade"')


def with_png_sides(data):
    header = b"IHDR" + struct.pack(">II", 2**30, 2**30) + data[24:29]
    return data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:]


ABSURD = {
    "png": with_png_sides,
    "jpg": with_sides(">HH", 60000, 60000),
    "tif": with_tiff_sides,
    "bmp": with_sides("<II", 2**30, 2**30),
    "gif": with_sides("<HH", 60000, 60000),
    "pgm": lambda data: data.replace(b"90 70", b"2000000000 2000000000"),
    "j2k": with_sides(">II", 60000, 60000),
    "avif": with_sides(">II", 2**30, 2**30),
    "heic": with_sides(">II", 2**30, 2**30),
    "exr": lambda data: data.replace(struct.pack("<ii", 89, 69), struct.pack("<ii", 60000, 60000)),
    "fits": with_numbers,
    "mrc": with_sides("<ii", 2**30, 2**30),
    "nii": with_sides("<hh", 32000, 32000),
    "npy": lambda data: data.replace(b"(70, 90), }" + b" " * 10, b"(7000000, 9000000), }"),
    "dcm": lambda data: re.sub(rb"(?<=US\x02\0)[FZ]\0", b"\xff\xff", data),
}


@pytest.mark.parametrize("suffix", ABSURD)
def test_a_header_with_absurd_sizes(suffix, capfd):
    path = whole_file(suffix)
    path.write_bytes(ABSURD[suffix](path.read_bytes()))
    capfd.readouterr()
    tracemalloc.start()
    try:
        assert f"cannot read {path}" in refusal(f"{path} out.tif", capfd)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_absurd_descriptions(capsys):
    tifffile.imwrite("in.ome.tif", noisy((9, 9)))
    description = tifffile.tiffcomment("in.ome.tif")
    tifffile.tiffcomment("in.ome.tif", description.replace('SizeT="1"', 'SizeT="2000000000"'))
    assert "claims 2000000000 planes" in refusal("in.ome.tif out.tif", capsys)
    tifffile.tiffcomment("in.ome.tif", description.replace('SizeT="1"', 'SizeT="2"'))
    assert "fewer planes" in refusal("in.ome.tif out.tif", capsys)
    zarr.create_array("in.zarr", shape=(10**9, 10**9), chunks=(100, 100), dtype="u1")
    assert "chunks" in refusal("in.zarr out.zarr", capsys)


@pytest.mark.parametrize("suffix", ["png", "tif", "nii.gz", "fits.gz", "fits"])
def test_a_failed_checksum(suffix, capsys):
    path = whole_file(suffix)
    if suffix == "fits":
        fits.writeto(path, fits.getdata(path, memmap=False), overwrite=True, checksum=True)
    if suffix.endswith("gz"):  # Stored as it is, so that only the checksum can tell.
        path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()), 0))
    data = bytearray(path.read_bytes())
    data[len(data) * 2 // 3] ^= 1
    path.write_bytes(data)
    assert f"cannot read {path}" in refusal(f"{path} out.npy", capsys)


@pytest.mark.parametrize(
    "suffix", ["gif", "pgm", "jp2", "avif", "heic", "exr", "fits", "mrc", "dcm", "tif"]
)
def test_a_full_disk_leaves_the_old_file(suffix):
    assert_a_full_disk_is_noticed(str(whole_file(suffix)), f"out.{suffix}")


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.NEF", b"MM\0*", "camera raw.*dcraw"),
        ("a.czi", b"ZISRAWFILE", "Zeiss CZI.*bfconvert a.czi"),
        ("renamed.tif", b"\xda\xce\xbe\x0a", "Nikon ND2.*bfconvert"),
        ("a.mnc", b"\x89HDF", "MINC.*nib-convert a.mnc"),
    ],
)
def test_a_known_format_is_named_with_a_way_to_convert_it(name, start, words, capsys):
    Path(name).write_bytes(start + bytes(600))
    assert re.search(words, refusal(f"{name} out.tif", capsys))
