"""Declares the formats of tifffile and Pillow, which are slow to load and so wait for a file."""

import importlib
from collections.abc import Callable
from typing import Any

from nlm_gpu._files.picture import Format, encoded_by


def _later(module: str, function: str, *first: Any) -> Callable[..., Any]:
    def call(*others: Any) -> Any:
        return getattr(importlib.import_module(f"nlm_gpu._files.{module}"), function)(
            *first, *others
        )

    return call


def _by_pillow(name: str, suffixes: tuple[str, ...], signature: bytes, **limits: Any) -> Format:
    read, write = (_later("pillow_formats", function, name) for function in ("read", "write"))
    return Format(name, suffixes, signature, read, encoded_by(write), dtypes=("uint8",), **limits)


TIFF = Format(
    "TIFF",
    (".tif", ".tiff", ".btf"),
    rb"II[*+]\x00|MM\x00[*+]",
    _later("tiff", "read"),
    _later("tiff", "create"),
)
JPEG = _by_pillow(
    "JPEG",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    b"\xff\xd8\xff",
    pixel_kinds=("grey", "rgb", "cmyk"),
    largest_side=65500,
)
WEBP = _by_pillow(
    "WebP",
    (".webp",),
    b"RIFF....WEBP",
    pixel_kinds=("grey", "rgb", "rgb+alpha"),
    largest_side=16383,
    keeps=("icc_profile", "exif"),
)
BMP = _by_pillow("BMP", (".bmp",), b"BM", pixel_kinds=("grey", "rgb"), keeps=("dpi",))
