"""Reads and writes AVIF. imagecodecs keeps depth and colour space; only Pillow writes metadata."""

import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from nlm_gpu._files import boxes, pillow
from nlm_gpu._files.picture import (
    Document,
    Picture,
    Reading,
    Rewrite,
    check_size,
    flat_picture,
    rewritten_by,
)

_QUALITY, _SPEED = 95, 7
_IDENTITY = 0  # As the matrix from RGB, which only files without loss have.
_SRGB = ((1, 2), (2, 13))  # The codes of its primaries, and of its transfer.
_FIELDS = {"icc_profile": "ICC profile", "exif": "EXIF", "xmp": "XMP"}


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    unkept, properties = list(boxes.extras_in(data).values()), boxes.properties_in(data)
    with AvifImagePlugin.AvifImageFile(path) as image:
        if image.is_animated:
            raise ValueError(pillow.ANIMATED)
        check_size(8 * image.width * image.height)
        picture = flat_picture(imagecodecs.avif_decode(data), **pillow.metadata_in(image.info))
    spaces = (body[4:10] for name, body in properties if name == b"colr" and body[:4] == b"nclx")
    primaries, transfer, matrix = struct.unpack(">3H", next(spaces, b"\0\2" * 3))
    is_srgb = primaries in _SRGB[0] and transfer in _SRGB[1]
    bits = next((body[5] for name, body in properties if name == b"pixi"), 8)
    picture = replace(picture, white=2**bits - 1 if bits > 8 else None)
    present = [name for key, name in _FIELDS.items() if getattr(picture, key)]
    items = ["colour space"] if not is_srgb else []
    if present and bits == 8 and picture.samples != 2:
        return Document([picture], create(picture), unkept=unkept + items)
    options = {"bitspersample": bits, "primaries": primaries, "transfer": transfer}
    options["level"] = 100 if matrix == _IDENTITY else _QUALITY  # 100 loses nothing.
    rewrite = rewritten_by(partial(_write_bare, options), picture)
    return Document([picture], rewrite, items, unkept + present)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(_write, picture)


def _write(path: Path, picture: Picture) -> None:
    sampling = "4:0:0" if picture.samples == 1 else "4:4:4"
    options = {"quality": _QUALITY, "subsampling": sampling, "speed": _SPEED}
    options |= pillow.options_for(picture)
    path.write_bytes(pillow.encoded(pillow.as_image(picture), "AVIF", **options))


def _write_bare(options: dict[str, Any], path: Path, picture: Picture) -> None:
    pixels = np.minimum(picture.native_pixels(), 2 ** options["bitspersample"] - 1)
    path.write_bytes(imagecodecs.avif_encode(pixels, speed=_SPEED, **options))
