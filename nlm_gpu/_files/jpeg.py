"""JPEG, through Pillow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from nlm_gpu._files.picture import Format, Picture, flat_picture

_EXIF_PREFIX = b"Exif\0\0"


def _read(path: Path) -> Picture:
    with JpegImagePlugin.JpegImageFile(path) as image:  # Image.open refuses large panoramas.
        picture = flat_picture(
            np.asarray(image),
            icc_profile=image.info.get("icc_profile"),
            exif=image.info.get("exif", b"").removeprefix(_EXIF_PREFIX) or None,
            dpi=_stated_dpi(image.info),
            private={"JPEG": {k: image.info[k] for k in ("comment", "xmp") if k in image.info}},
        )
        return replace(picture, colours="cmyk", alphas=0) if image.mode == "CMYK" else picture


def _stated_dpi(info: dict[Any, Any]) -> tuple[float, float] | None:
    across, down = map(float, info.get("dpi", (0, 0)))
    return (across, down) if across > 0 and down > 0 else None


def _write(path: Path, picture: Picture) -> None:
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[picture.colours]
    Image.frombytes(mode, picture.pixels.shape[1::-1], picture.pixels.tobytes()).save(
        path,
        "JPEG",
        quality=95,
        subsampling="4:4:4",
        icc_profile=picture.icc_profile,
        exif=_EXIF_PREFIX + picture.exif if picture.exif else b"",
        dpi=picture.dpi or (0, 0),
        **picture.private.get("JPEG", {}),
    )


JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    b"\xff\xd8\xff",
    _read,
    _write,
    dtypes=("uint8",),
    pixel_kinds=("grey", "rgb", "cmyk"),
    largest_side=65500,
)
