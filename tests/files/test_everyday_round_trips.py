"""Photographs of any layout and with any metadata come back whole, or with a warning."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import netpbmfile
import numpy as np
import pillow_heif
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from nlm_gpu._files.boxes import FileBox, boxes_in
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

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
FEW = settings(max_examples=10)


@st.composite
def metadata(draw):
    exif = Image.Exif()
    exif.update(draw(st.dictionaries(one_of(270, 271, 305, 315, 50000), TEXT, min_size=1)))
    given = {"exif": exif.tobytes(), "xmp": draw(TEXT).encode(), "icc_profile": PROFILE}
    return {key: value for key, value in given.items() if draw(st.booleans())}


def assert_same_info(source, output, keys):
    with Image.open(source) as before, Image.open(output) as after:
        assert dict(after.getexif()) == dict(before.getexif())
        for key in set(keys) - {"exif"}:
            assert after.info[key] == before.info[key]


def rgba(name):
    with Image.open(name) as image:
        return np.asarray(image.convert("RGBA"))


@given(SIDES, one_of("L", "LA", "RGB", "RGBA", "P", "I;16"), TEXTS, BLOB, st.booleans())
def test_png(sides, mode, texts, blob, has_unsafe_chunk):
    start_afresh()
    chunks = PngImagePlugin.PngInfo()
    for number, (key, text) in enumerate(texts.items()):
        chunks.add_itxt(key, text, zip=number % 2)
    chunks.add(b"prVt", blob, after_idat=True)
    if has_unsafe_chunk:
        chunks.add(b"prVT", blob)
    image = Image.fromarray(anything(sides, "u2") if mode == "I;16" else anything((*sides, 4)))
    image.convert(mode).save("in.png", pnginfo=chunks)
    assert ("prVT" in warning_of("in.png", "out.png")) == has_unsafe_chunk
    with Image.open("out.png") as result:
        if mode == "I;16":
            np.testing.assert_array_equal(result, image)
        np.testing.assert_array_equal(rgba("out.png"), rgba("in.png"))
        assert result.text == texts
    assert b"prVt" + blob in Path("out.png").read_bytes()
    assert all(key in warning_of("in.png", f"{key}.tif") for key in texts)


@given(
    SIDES,
    one_of("L", "RGB", "CMYK"),
    st.booleans(),
    metadata(),
    st.dictionaries(st.integers(3, 13), BLOB),
    BLOB,
)
def test_jpeg(sides, mode, is_progressive, info, bodies, trailer):
    start_afresh()
    segments = [
        struct.pack(">BBH", 255, 0xE0 + n, len(body) + 2) + body for n, body in bodies.items()
    ]
    options = {"extra": b"".join(segments), "comment": "Mine", "progressive": is_progressive}
    Image.fromarray(noisy((*sides, 3))).convert(mode).save("in.jpg", **options, **info)
    Path("in.jpg").write_bytes(Path("in.jpg").read_bytes() + trailer)
    assert warning_of("in.jpg", "out.jpg") == ""
    assert np.abs(rgba("out.jpg") - rgba("in.jpg").astype(int)).mean() < 2
    assert_same_info("in.jpg", "out.jpg", [*info, "comment"])
    written = Path("out.jpg").read_bytes()
    assert all(one in written for one in segments)
    assert written.endswith(b"\xff\xd9" + trailer)


def test_the_gain_map_of_a_jpeg_is_found_where_its_index_says():
    picture, gains = (Image.fromarray(noisy(shape)) for shape in ((40, 50, 3), (10, 12)))
    picture.save("views.jpg", "MPO", save_all=True, append_images=[gains])
    assert "further views" in warning_of("views.jpg", "left.jpg", "--sigma 10")  # It is undeclared.
    xmp = b'<rdf:Description HDRGainMap:HDRGainMapVersion="65536"/>'
    picture.save("in.jpg", "MPO", save_all=True, append_images=[gains], xmp=xmp)
    assert warning_of("in.jpg", "out.jpg", "--sigma 10") == ""
    with Image.open("in.jpg") as before, Image.open("out.jpg") as after:
        assert np.std(after) < np.std(before) / 2
        before.seek(1)
        after.seek(1)
        np.testing.assert_array_equal(after, before)
    assert "gain map" in warning_of("in.jpg", "out.png")


def test_content_credentials_go_with_a_warning():
    body = b"JP\0\1\0\0\0\1jumb c2pa"
    Image.fromarray(noisy((9, 9))).save(
        "in.jpg", extra=b"\xff\xeb\0" + bytes([2 + len(body)]) + body
    )
    assert "content credentials" in warning_of("in.jpg", "out.jpg")
    assert b"c2pa" not in Path("out.jpg").read_bytes()


@given(SIDES, one_of(3, 4), st.booleans(), metadata(), BLOB)
def test_webp(sides, samples, is_lossless, info, blob):
    start_afresh()
    Image.fromarray(anything((*sides, samples))).save("in.webp", lossless=is_lossless, **info)
    chunk = struct.pack("<4sI", b"MINE", len(blob)) + blob + bytes(len(blob) % 2)
    body = Path("in.webp").read_bytes()[8:] + chunk
    Path("in.webp").write_bytes(struct.pack("<4sI", b"RIFF", len(body)) + body)
    assert warning_of("in.webp", "out.webp") == ""
    np.testing.assert_array_equal(rgba("out.webp"), rgba("in.webp"))
    assert_same_info("in.webp", "out.webp", info)
    assert chunk in Path("out.webp").read_bytes()


@given(SIDES, one_of("1", "L", "P", "RGB"), st.integers(1, 1200))
def test_bmp(sides, mode, dpi):
    start_afresh()
    Image.fromarray(anything((*sides, 3))).convert(mode).save("in.bmp", dpi=(dpi, 72))
    assert warning_of("in.bmp", "out.bmp") == ""
    np.testing.assert_array_equal(rgba("out.bmp"), rgba("in.bmp"))
    assert_same_info("in.bmp", "out.bmp", ["dpi"])


@given(SIDES, one_of("L", "P"), TEXT, st.booleans(), st.booleans())
def test_gif(sides, mode, comment, is_interlaced, has_clear_pixels):
    start_afresh()
    options = {"comment": comment, "interlace": is_interlaced}
    image = Image.fromarray(anything((*sides, 3))).convert(mode)
    image.save(
        "in.gif",
        **options,
        **({"transparency": image.getpixel((0, 0))} if has_clear_pixels else {}),
    )
    assert warning_of("in.gif", "out.gif") == ""
    before, after = rgba("in.gif"), rgba("out.gif")
    np.testing.assert_array_equal(after * (after[..., 3:] > 0), before * (before[..., 3:] > 0))
    assert_same_info("in.gif", "out.gif", ["comment"])


@given(
    SIDES,
    one_of(("P2", 1), ("P3", 3), ("P5", 1), ("P6", 3), ("P7", 2), ("P7", 4)),
    one_of(6, 8, 12, 16),
    TEXT,
)
def test_netpbm(sides, kind, bits, comment):
    start_afresh()
    image = anything((*sides, kind[1]), "u1" if bits <= 8 else "u2", bits).squeeze()
    options = {"tupltype": {2: "GRAYSCALE_ALPHA", 4: "RGB_ALPHA"}.get(kind[1])}
    netpbmfile.imwrite(
        "in.pnm", image, magicnumber=kind[0], maxval=2**bits - 1, comment=comment, **options
    )
    assert warning_of("in.pnm", "out.pnm") == ""
    with netpbmfile.NetpbmFile("in.pnm") as before, netpbmfile.NetpbmFile("out.pnm") as after:
        np.testing.assert_array_equal(after.asarray(), image)
        assert after.header == before.header


def test_pfm_starts_with_its_lowest_row():
    Image.fromarray(image := noisy((9, 11), "f4")).save("in.pfm")
    for source, output in (("in.pfm", "a.pfm"), ("a.pfm", "b.tif"), ("b.tif", "c.pfm")):
        warning_of(source, output)
        with Image.open(output) as result:
            np.testing.assert_array_equal(result, image)


@given(SIDES, st.integers(1, 5), one_of(8, 12, 16), one_of("jp2", "j2k"), BLOB)
def test_jpeg_2000(sides, samples, bits, suffix, blob):
    start_afresh()
    image = anything((*sides, samples), "u1" if bits == 8 else "u2", bits).squeeze()
    options = {"codecformat": suffix, "bitspersample": bits, "planar": False}
    data = bytes(imagecodecs.jpeg2k_encode(image, reversible=True, **options))
    data += FileBox(b"uuid", bytes(16) + blob).packed() * (suffix == "jp2")
    Path(f"in.{suffix}").write_bytes(data)
    assert warning_of(f"in.{suffix}", f"out.{suffix}") == ""
    written = Path(f"out.{suffix}").read_bytes()
    np.testing.assert_array_equal(imagecodecs.jpeg2k_decode(written), image, strict=True)
    if suffix == "jp2":
        before, after = (
            [box for box in boxes_in(one) if box.name != b"jp2c"] for one in (data, written)
        )
        assert after == before
        assert "box uuid" in warning_of("in.jp2", "out.tif")


@FEW
@given(SIDES, one_of("L", "RGB", "RGBA"), metadata())
def test_avif(sides, mode, info):
    start_afresh()
    Image.fromarray(noisy((*sides, 4))).convert(mode).save("in.avif", **info)
    assert warning_of("in.avif", "out.avif") == ""
    assert np.abs(rgba("out.avif") - rgba("in.avif").astype(int)).mean() < 2
    assert_same_info("in.avif", "out.avif", info)


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_a_lossless_avif_stays_so(bits):
    image = anything((16, 18, 3), "u1" if bits == 8 else "u2", bits)
    data = imagecodecs.avif_encode(image, 100, bitspersample=bits, primaries=9, transfer=16)
    Path("in.avif").write_bytes(data)
    assert warning_of("in.avif", "out.avif") == ""
    np.testing.assert_array_equal(imagecodecs.imread("out.avif"), image, strict=True)
    assert b"nclx\0\x09\0\x10" in Path("out.avif").read_bytes()


@FEW
@given(
    SIDES, one_of("L", "RGB", "RGBA", "RGB;16"), st.integers(1, 2), st.booleans(), metadata(), BLOB
)
def test_heic(sides, mode, count, is_lossless, info, blob):
    start_afresh()
    file, samples = pillow_heif.HeifFile(), len(mode.partition(";")[0])
    pixels = noisy((*sides, samples), "u2") << 8 if ";" in mode else noisy((*sides, samples))
    info |= {"metadata": [{"type": "mime", "content_type": "text/mine", "data": blob}]}
    for _ in range(count):
        file.add_frombytes(mode, sides[::-1], pixels.tobytes()).info.update(info)
    is_lossless &= samples > 1
    file.save(
        "in.heic",
        **({"quality": -1, "chroma": 444, "matrix_coefficients": 0} if is_lossless else {}),
    )
    assert warning_of("in.heic", "out.heic") == ""
    files = (
        pillow_heif.open_heif(name, convert_hdr_to_8bit=False) for name in ("in.heic", "out.heic")
    )
    for before, after in zip(*files, strict=True):
        old, new = (np.array(one, float)[:, : sides[1]] for one in (before, after))
        assert np.abs(new - old).mean() <= (0 if is_lossless else old.mean() / 50)
        assert all(after.info[key] == before.info[key] for key in (*info, "bit_depth"))


@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_a_turned_phone_picture_is_turned_only_once(suffix):
    exif, image = Image.Exif(), Image.fromarray(np.tri(32, 48, dtype="u1") * 200).convert("RGB")
    exif[274] = 6
    if suffix == "heic":
        pillow_heif.from_bytes("RGB", image.size, image.tobytes()).save(
            "in.heic", exif=exif.tobytes()
        )
    else:
        image.save("in.avif", exif=exif)
    warning_of(f"in.{suffix}", f"out.{suffix}")
    warning_of(f"out.{suffix}", "out.png")
    with Image.open("out.png") as result:
        shown = np.asarray(ImageOps.exif_transpose(result), float)
    assert np.abs(shown - np.rot90(image, -1)).mean() < 4


def test_text_from_a_file_cannot_steer_the_terminal():
    data = bytes(imagecodecs.png_encode(noisy((9, 9))))
    chunk = b"tEXt\x1b[2J\x9b\rgone\0text"
    packed = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    Path("in.png").write_bytes(data[:33] + packed + data[33:])
    assert r"text \x1b[2J\x9b gone" in warning_of("in.png", "out.bmp")
