"""JPEG, WebP and BMP, through Pillow."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from nlm_gpu._files.exif import PREFIX
from nlm_gpu._files.picture import (
    Format,
    Picture,
    Private,
    Reading,
    check_size,
    encoded_by,
    flat_picture,
)

_MODES = {("grey", 0): "L", ("rgb", 0): "RGB", ("rgb", 1): "RGBA", ("cmyk", 0): "CMYK"}


def _read(opener: Callable[[Path], Any], name: str, path: Path, _: Reading) -> Picture:
    with opener(path) as image:  # Image.open would refuse large panoramas.
        if getattr(image, "is_animated", False):
            raise ValueError("it is animated; save its frames as separate files")
        check_size(4 * image.width * image.height)
        image.load()
        info, mode = image.info, {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        across, down = map(float, info.get("dpi", (0, 0)))
        notes = {key: info[key] for key in ("comment", "xmp") if key in info}
        picture = flat_picture(
            np.asarray(image.convert(mode)),
            icc_profile=info.get("icc_profile"),
            exif=info.get("exif", b"").removeprefix(PREFIX) or None,
            dpi=(across, down) if across > 0 and down > 0 else None,
            private=Private(name, "comment and XMP" if notes else None, notes),
        )
    return replace(picture, colours="cmyk", alphas=0) if mode == "CMYK" else picture


def _write(name: str, options: dict[str, Any], path: Path, picture: Picture) -> None:
    mode, size = _MODES[picture.colours, picture.alphas], picture.pixels.shape[1::-1]
    metadata = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and PREFIX + picture.exif,
        "dpi": picture.dpi,
        **(picture.private_to(name) or {}),
    }
    given = {key: value for key, value in metadata.items() if value}
    encoded = io.BytesIO()  # Writing to a file itself, Pillow does not notice a full disk.
    Image.frombytes(mode, size, picture.pixels.tobytes()).save(encoded, name, **options, **given)
    path.write_bytes(encoded.getvalue())


JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    b"\xff\xd8\xff",
    partial(_read, JpegImagePlugin.JpegImageFile, "JPEG"),
    encoded_by(partial(_write, "JPEG", {"quality": 95, "subsampling": "4:4:4"})),
    dtypes=("uint8",),
    pixel_kinds=("grey", "rgb", "cmyk"),
    largest_side=65500,
)
WEBP = Format(
    "WebP",
    (".webp",),
    b"RIFF....WEBP",
    partial(_read, WebPImagePlugin.WebPImageFile, "WebP"),
    encoded_by(partial(_write, "WebP", {"lossless": True, "exact": True, "method": 2})),
    dtypes=("uint8",),
    pixel_kinds=("grey", "rgb", "rgb+alpha"),
    largest_side=16383,
    keeps=("icc_profile", "exif"),
)
BMP = Format(
    "BMP",
    (".bmp",),
    b"BM",
    partial(_read, BmpImagePlugin.BmpImageFile, "BMP"),
    encoded_by(partial(_write, "BMP", {})),
    dtypes=("uint8",),
    pixel_kinds=("grey", "rgb"),
    keeps=("dpi",),
)
