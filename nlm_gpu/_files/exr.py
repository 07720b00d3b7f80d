"""Reads and writes OpenEXR. Each layer is a picture, and data such as depth is copied."""

import re
import struct
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from nlm_gpu._arrays import Array
from nlm_gpu._files.names import COMPANIONS, has_word
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, check_size, rewritten_by
from nlm_gpu._files.remarks import hushed

_NO_LIGHT = re.compile(r"(.*\.)?(A|A?[RGB]A|A[RGB]|alpha|Z|ZBack|[UVW]|id)", re.I)  # Channels.
_DATA_PASSES = COMPANIONS | {
    *(
        "crypto",
        "cryptomatte",
        "depth",
        "zdepth",
        "mist",
        "normal",
        "position",
        "uv",
        "n",
        "p",
        "z",
    ),
    *("vector", "motion", "motionvector", "velocity", "disparity", "index", "indexob", "indexma"),
}
_OF_THE_ENCODING = {
    "channels",
    "compression",
    "lineOrder",
    "type",
    "chunkCount",
    "tiles",
    "version",
}
_USUAL = {
    "dataWindow",
    "displayWindow",
    "pixelAspectRatio",
    "screenWindowCenter",
    "screenWindowWidth",
}
_WINDOW = re.compile(rb"dataWindow\0box2i\0\x10\0\0\0(.{16})", re.S)
_BEST_COMPRESSION = 2**12


def read(path: Path, _: Reading) -> Document:
    _check_windows(path)
    with hushed():
        count = len(OpenEXR.File(str(path), header_only=True).parts)
        file = OpenEXR.File(str(path), separate_channels=True)
    if not 0 < len(file.parts) == count:
        raise ValueError("it is truncated or damaged; copy it again")
    layers, pictures, items, unkept, copied = [], [], [], [], []
    for number, part in enumerate(file.parts):
        if part.type() in (OpenEXR.deepscanline, OpenEXR.deeptile):
            raise ValueError("it is deep; flatten it with: oiiotool FILE --flatten -o flat.exr")
        planes = {name: channel.pixels for name, channel in part.channels.items()}
        for names in _layers(planes):
            layers.append((number, names))
            pictures.append(_picture(planes, names))
        used = {name for own, names in layers if own == number for name in names}
        items += [f"channel {name}" for name in planes if name not in used]
        copied += [name.rpartition(".")[0] or name for name in planes if name not in used]
        items += [f"attribute {key}" for key in part.header if key not in _OF_THE_ENCODING | _USUAL]
        if np.any(np.not_equal(part.header["dataWindow"], part.header["displayWindow"])):
            items.append("data window")
        if (tiles := part.header.get("tiles")) and tiles.mode != OpenEXR.ONE_LEVEL:
            tiles.mode = OpenEXR.ONE_LEVEL
            unkept.append("smaller levels of the texture")
    if not pictures:
        raise ValueError("it holds no colour or brightness, only data such as depth")
    rewrite = rewritten_by(partial(_write_again, file, layers), *pictures)
    return Document(pictures, rewrite, items, unkept, copied=list(dict.fromkeys(copied)))


def _check_windows(path: Path) -> None:
    """The library would make room for whatever the header claims."""
    with path.open("rb") as file:
        corners = _WINDOW.findall(file.read(2**20))
    for left, top, right, bottom in (struct.unpack("<4i", one) for one in corners):
        if (right - left + 1) * (bottom - top + 1) > _BEST_COMPRESSION * path.stat().st_size:
            raise ValueError(
                f"it is too short for the {right + 1}x{bottom + 1} pixels that it claims"
            )
        check_size(16 * (right - left + 1) * (bottom - top + 1))


def _layers(planes: dict[str, Array]) -> list[list[str]]:
    """The names of channels that are filtered together: R, G and B, or else each alone."""
    by_layer = defaultdict(list)
    for name, plane in planes.items():
        if plane.dtype.kind == "f" and not _is_data(name):
            by_layer[name[: name.rfind(".") + 1]].append(name)
    layers = []
    for prefix, names in by_layer.items():
        colours = [prefix + letter for letter in "RGB"]
        groups = [colours] if _are_alike(planes, colours) else []
        groups += [[name] for name in names if not groups or name not in colours]
        if _are_alike(planes, [*groups[0], f"{prefix}A"]):
            groups[0] = [*groups[0], f"{prefix}A"]
        layers += groups
    return layers


def _is_data(name: str) -> bool:
    """The pass decides, which is the last of the layers. One before it is the user's own name."""
    *layers, channel = name.split(".")
    is_data_pass = bool(layers) and has_word(layers[-1], _DATA_PASSES)
    return is_data_pass or bool(_NO_LIGHT.fullmatch(name)) or has_word(channel, _DATA_PASSES)


def _are_alike(planes: dict[str, Array], names: list[str]) -> bool:
    return (
        set(names) <= set(planes) and len({(planes[n].shape, planes[n].dtype) for n in names}) == 1
    )


def _picture(planes: dict[str, Array], names: list[str]) -> Picture:
    if len(names) == 1:
        return Picture(planes[names[0]], "YX", "grey")
    pixels = np.stack([planes[name] for name in names], axis=-1)
    return Picture(
        pixels,
        "YXS",
        "rgb" if len(names) > 2 else "grey",
        1 - len(names) % 2,
        alpha="premultiplied",
    )


def _write_again(
    file: Any, layers: list[tuple[int, list[str]]], path: Path, *pictures: Picture
) -> None:
    for (number, names), picture in zip(layers, pictures, strict=True):
        for name, plane in zip(names, _planes(picture), strict=True):
            file.parts[number].channels[name].pixels = plane
    _save(file, path)


def _planes(picture: Picture) -> list[Array]:
    pixels = picture.native_pixels().reshape(*picture.pixels.shape[:2], -1)
    return list(map(np.ascontiguousarray, np.moveaxis(pixels, -1, 0)))


def _save(file: Any, path: Path) -> None:
    """The library does not notice a full disk at the end of a file."""
    file.write(str(path))
    with hushed():
        if len(OpenEXR.File(str(path)).parts) != len(file.parts):
            raise ValueError("it came out incomplete; make room and run this again")


def create(picture: Picture) -> Rewrite:
    def write(path: Path, new: Picture) -> None:
        names = ("RGB" if new.colours == "rgb" else "Y") + "A" * new.alphas
        header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
        _save(OpenEXR.File(header, dict(zip(names, _planes(new), strict=True))), path)

    return rewritten_by(write, picture)
