"""Reads and writes HEIC through pillow-heif, which turns the pixels upright."""

import io
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif

from nlm_gpu._files import boxes, pillow
from nlm_gpu._files.exif import set_upright
from nlm_gpu._files.picture import (
    Document,
    Picture,
    Reading,
    Rewrite,
    check_size,
    flat_picture,
    rewritten_by,
)

_QUALITY = 90
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_WRITTEN = (b"thmb", b"clli", b"mdcv", b"amve", b"ndwt", b"pasp", b"uri ")
_ORIENTATION = re.compile(rb'(tiff:Orientation(?:="|>))\d')


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    extras = boxes.extras_in(data)
    extras.pop(b"clap", None)  # It is applied, and only hides the codec's padding.
    file = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
    check_size(sum(8 * image.size[0] * image.size[1] for image in file))
    pictures, notes = list(map(_picture, file)), [_notes(image) for image in file]
    items = [name for key, name in extras.items() if key in _WRITTEN]
    if any(_has_own_space(one) for one in notes):
        items.append("colour space")
    unkept = [name for key, name in extras.items() if key not in _WRITTEN]
    return Document(pictures, rewritten_by(partial(_write, notes), *pictures), items, unkept)


def _picture(image: Any) -> Picture:
    metadata = pillow.metadata_in(image.info)
    metadata["exif"] = metadata["exif"] and set_upright(metadata["exif"])
    metadata["xmp"] = metadata["xmp"] and _ORIENTATION.sub(rb"\g<1>1", metadata["xmp"])
    return flat_picture(np.array(image)[:, : image.size[0]], **metadata)


def _notes(image: Any) -> dict[str, Any]:
    left_out = ("exif", "xmp", "depth_images", "aux")
    return {key: value for key, value in image.info.items() if key not in left_out}


def _has_own_space(notes: dict[str, Any]) -> bool:
    space = notes.get("nclx_profile") or {}
    return space.get("color_primaries", 1) > 2 or space.get("transfer_characteristics", 13) not in (
        2,
        13,
    )


def create(picture: Picture) -> Rewrite:
    return rewritten_by(partial(_write, [{"primary": True, "chroma": 444}]), picture)


def _write(notes: Sequence[dict[str, Any]], path: Path, *pictures: Picture) -> None:
    file = pillow_heif.HeifFile()
    for picture, own in zip(pictures, notes, strict=True):
        pixels, mode = picture.native_pixels(), _MODES[picture.samples]
        if pixels.itemsize > 1:
            mode = "I;16" if mode == "L" else f"{mode};16"
        image = file.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
        image.info.update(own | pillow.options_for(picture))
    first = next(own for own in notes if own["primary"])
    space = dict(first.get("nclx_profile") or {})
    is_lossless = space.get("matrix_coefficients") == 0  # Only such files have no matrix from RGB.
    codes = (
        "color_primaries",
        "transfer_characteristics",
        "matrix_coefficients",
        "full_range_flag",
    )
    options = {key: space[key] for key in codes if key in space}
    options |= {"quality": -1 if is_lossless else _QUALITY, "chroma": first.get("chroma")}
    data = io.BytesIO()
    file.save(data, primary_index=notes.index(first), **options)
    path.write_bytes(data.getvalue())
