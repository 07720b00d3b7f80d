"""Reads and writes JPEG, WebP and BMP through Pillow."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from nlm_gpu._files.exif import PREFIX
from nlm_gpu._files.picture import (
    Picture,
    Private,
    Reading,
    check_size,
    flat_picture,
)

_OPENERS: dict[str, Any] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "WebP": {"lossless": True, "exact": True, "method": 2},
}
_MODES = {("grey", 0): "L", ("rgb", 0): "RGB", ("rgb", 1): "RGBA", ("cmyk", 0): "CMYK"}


def read(name: str, path: Path, _: Reading) -> Picture:
    with _OPENERS[name](path) as image:  # Image.open would refuse large panoramas.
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


def write(name: str, path: Path, picture: Picture) -> None:
    mode, size = _MODES[picture.colours, picture.alphas], picture.pixels.shape[1::-1]
    metadata = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and PREFIX + picture.exif,
        "dpi": picture.dpi,
        **(picture.private_to(name) or {}),
    }
    given = {key: value for key, value in metadata.items() if value}
    encoded = io.BytesIO()  # Writing to a file itself, Pillow does not notice a full disk.
    image = Image.frombytes(mode, size, picture.pixels.tobytes())
    image.save(encoded, name, **_OPTIONS.get(name, {}), **given)
    path.write_bytes(encoded.getvalue())
