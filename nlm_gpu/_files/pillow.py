"""Decodes and encodes everyday pictures through Pillow, for the modules of their formats."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from nlm_gpu._files.exif import PREFIX
from nlm_gpu._files.picture import Picture, check_size, flat_picture, without_copies

_MODES = {("grey", 0): "L", ("rgb", 0): "RGB", ("rgb", 1): "RGBA", ("cmyk", 0): "CMYK"}
ANIMATED = "it is animated; save its frames as separate files"


def decoded(image: Any) -> Picture:
    """From one of Pillow's own classes, since `Image.open` would refuse large panoramas."""
    if getattr(image, "is_animated", False):
        raise ValueError(ANIMATED)
    check_size(4 * image.width * image.height)
    image.load()
    has_palette = image.mode == "P" or (image.mode == "L" and image.has_transparency_data)
    expanded = "RGBA" if image.has_transparency_data else "RGB"
    mode = expanded if has_palette else {"1": "L"}.get(image.mode, image.mode)
    pixels = np.asarray(image.convert(mode))
    picture = flat_picture(
        without_copies(pixels) if has_palette else pixels, **metadata_in(image.info)
    )
    return replace(picture, colours="cmyk", alphas=0) if mode == "CMYK" else picture


def metadata_in(info: dict[Any, Any]) -> dict[str, Any]:
    """The fields of a `Picture`."""
    across, down = map(float, info.get("dpi", (0, 0)))
    return {
        "icc_profile": info.get("icc_profile"),
        "exif": (info.get("exif") or b"").removeprefix(PREFIX) or None,
        "xmp": info.get("xmp"),
        "dpi": (across, down) if across > 0 and down > 0 else None,
    }


def options_for(picture: Picture) -> dict[str, Any]:
    """Undoes `metadata_in`."""
    exif = picture.exif and PREFIX + picture.exif
    given = {
        "icc_profile": picture.icc_profile,
        "exif": exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi,
    }
    return {key: value for key, value in given.items() if value}


def as_image(picture: Picture) -> Image.Image:
    mode, size = _MODES[picture.colours, picture.alphas], picture.pixels.shape[1::-1]
    return Image.frombytes(mode, size, picture.pixels.tobytes())


def encoded(image: Image.Image, name: str, **options: Any) -> bytes:
    """Writing to a file itself, Pillow does not notice a full disk."""
    data = io.BytesIO()
    image.save(data, name, **options)
    return data.getvalue()
