"""Reads PGM, PPM, PAM and PFM through netpbmfile, and writes them under their own header."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import netpbmfile
import numpy as np

from nlm_gpu._files.atomic import final_suffix
from nlm_gpu._files.picture import (
    Document,
    Picture,
    Reading,
    Rewrite,
    check_length,
    check_size,
    flat_picture,
    rewritten_by,
)

_AS_TEXT = (b"P2", b"P3")
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}


def read(path: Path, _: Reading) -> Document:
    with netpbmfile.NetpbmFile(path) as file, path.open("rb") as raw:
        header, stored, highest = raw.read(file.dataoffset), file.dtype, file.maxval
        if stored.kind == "b" or highest == 1:
            raise ValueError("it has one bit a pixel, which leaves nothing to average")
        shape = (file.height, file.width, file.depth)[: 2 + (file.depth > 1)]
        end = len(header) + math.prod(shape) * (
            1 if header.startswith(_AS_TEXT) else stored.itemsize
        )
        check_length(path, end)
        check_size(end)
        raw.seek(end)
        if not header.startswith(_AS_TEXT) and raw.read(64).strip():
            raise ValueError("it holds several images; split it with Netpbm's pamsplit")
        pixels = file.asarray().reshape(shape).astype(stored.newbyteorder("="))
    picture = flat_picture(pixels[::-1] if stored.kind == "f" else pixels)
    if picture.samples > 4:
        picture = Picture(pixels, "YXS", "grey")
    items = ["comment"] if re.search(rb"#", header) else []
    if stored.kind == "u" and highest != np.iinfo(stored).max:
        picture = replace(picture, white=highest)
    return Document(
        [picture], rewritten_by(partial(_write, header, stored, highest), picture), items
    )


def create(picture: Picture) -> Rewrite:
    def write(path: Path, new: Picture) -> None:
        (height, width), dtype, is_grey = new.pixels.shape[:2], new.pixels.dtype, new.samples == 1
        highest = 0 if dtype.kind == "f" else np.iinfo(dtype).max
        if dtype.kind == "f":
            header = f"P{'f' if is_grey else 'F'}\n{width} {height}\n1.0\n"
        elif new.alphas or final_suffix(path) == ".pam":
            header = f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {new.samples}\nMAXVAL {highest}\n"
            header += f"TUPLTYPE {_TUPLE_TYPES[new.samples]}\nENDHDR\n"
        else:
            header = f"P{5 if is_grey else 6}\n{width} {height}\n{highest}\n"
        _write(header.encode(), dtype.newbyteorder(">"), highest, path, new)

    return rewritten_by(write, picture)


def _write(
    header: bytes, stored: np.dtype[np.generic], highest: int, path: Path, picture: Picture
) -> None:
    """PFM starts with the lowest row."""
    pixels = picture.pixels[::-1] if stored.kind == "f" else np.minimum(picture.pixels, highest)
    with path.open("wb") as file:
        file.write(header)
        if header.startswith(_AS_TEXT):
            np.savetxt(file, pixels.reshape(-1, picture.samples), "%d")
        else:
            file.write(pixels.astype(stored).tobytes())
