"""Reads and writes a Zarr array or an OME-Zarr group in a folder, a piece at a time."""

import base64
import itertools
import shutil
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import check_contents
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._files.bare_arrays import array_order, as_picture
from nlm_gpu._files.names import LABELS, has_word
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, stored_shape
from nlm_gpu._files.pyramid import rebuild_level
from nlm_gpu._files.recoding import no_data_value, with_channels_kept

_CHUNK_SIDES = {"Z": 64, "Y": 512, "X": 512}
_DESCRIPTIONS = ("zarr.json", ".zarray", ".zattrs")
_LETTERS = {
    **{letter.lower(): letter for letter in "TCZYX"},
    "time": "T",
    "channel": "C",
    "depth": "Z",
    "row": "Y",
    "col": "X",
    "column": "X",
}
_MOST_CHUNKS_FOR_EACH_STORED = 10**6


class _Multiscale(NamedTuple):
    """An image, and the paths within the folder of it and of its smaller copies."""

    picture: Picture
    paths: list[str]


def open_array(path: Path) -> Array:
    return zarr.open_array(path, mode="r")


def read(path: Path, reading: Reading) -> Document:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
        if {"flag_values", "flag_masks"} & set(node.attrs) or _is_label_of_group(path):
            raise ValueError("it holds labels or flags, which leaves nothing to average")
        picture = _picture_of(path, node, names or (), reading)
        pyramids = [_Multiscale(replace(picture, no_data=no_data_value(_fill_of(node))), [""])]
        items = [f"attribute {name}" for name in node.attrs]
    elif pyramids := list(_pyramids(path, node, reading)):
        items = ["OME axes and scales", *(f"attribute {name}" for name in node.attrs)]
        items += [
            f"member {name}" for name in sorted(node.keys()) if name not in pyramids[0].paths[:1]
        ]
    else:
        arrays = (name for name, one in node.members(None) if isinstance(one, zarr.Array))
        inside = min(arrays, default="NAME")
        raise ValueError(
            f"it is a group without OME images; name an array in it, such as {path / inside}"
        )
    return Document([one.picture for one in pyramids], _rewrite(path, pyramids), items)


def _is_label_of_group(path: Path) -> bool:
    """The name of a whole store is the user's own, and says nothing."""
    is_inside = any((path.parent / name).is_file() for name in ("zarr.json", ".zgroup"))
    return is_inside and (has_word(path.name, LABELS) or path.parent.parent.name == "labels")


def _fill_of(array: Any) -> float | None:
    """Return the value for "no data". Zarr's own fill of 0 says nothing, unless xarray set it."""
    value = array.attrs.get("_FillValue", array.attrs.get("missing_value"))
    if isinstance(value, str):  # xarray packs a double in base 64.
        with suppress(ValueError, struct.error):
            return float(struct.unpack("<d", base64.b64decode(value))[0])
    elif isinstance(value, int | float):
        return value
    fill = array.metadata.fill_value
    is_meant = fill is not None and (fill != 0 or "_ARRAY_DIMENSIONS" in array.attrs)
    return fill.item() if is_meant and array.dtype.kind != "c" else None


def _pyramids(root: Path, group: Any, reading: Reading) -> Iterator[_Multiscale]:
    """Plates and collections hold their images in further groups. Labels are no images."""
    described = group.attrs.get("ome", group.attrs)
    for scales in [] if "image-label" in described else described.get("multiscales", []):
        paths = [f"{group.path}/{one['path']}".lstrip("/") for one in scales["datasets"]]
        for path in paths:
            if not (root / path).resolve().is_relative_to(root.resolve()):
                raise ValueError(f"its level {path} lies outside of it; copy that into the folder")
            if not any((root / path / name).exists() for name in _DESCRIPTIONS):
                raise ValueError(f"its level {path} is missing; copy the whole folder again")
        names = [_name_of(axis) for axis in scales.get("axes", ())]
        full = root / paths[0]
        channels = [
            str(one.get("label", "")) for one in described.get("omero", {}).get("channels", ())
        ]
        picture = _picture_of(full, open_array(full), names, reading)
        yield _Multiscale(with_channels_kept(picture, channels), paths)
    for name, child in sorted(group.groups()):
        if name != "labels":
            yield from _pyramids(root, child, reading)


def _name_of(axis: Any) -> str:
    """An axis that is not of space holds separate images, whatever it is called."""
    if isinstance(axis, str):
        return axis
    is_space = axis.get("type", "space") == "space"
    return str(axis["name"]) if is_space else {"time": "t"}.get(axis["type"], "c")


def _picture_of(path: Path, array: Any, names: Sequence[str | None], reading: Reading) -> Picture:
    """With the axes of microscopy, time points and channels are separate images."""
    check_contents(array)
    files = itertools.islice(path.rglob("*"), array.nchunks // _MOST_CHUNKS_FOR_EACH_STORED)
    if sum(1 for _ in files) < array.nchunks // _MOST_CHUNKS_FOR_EACH_STORED:
        raise ValueError(f"it claims {array.nchunks} chunks, and has next to none; copy it again")
    axes = "".join(_LETTERS.get(str(name).lower(), "?") for name in names)
    if "?" in axes or len(axes) != array.ndim or not {"Y", "X"} <= set(axes):
        axes = "TCZYX" if array.ndim == 5 and not reading.batch_axes else ""
    if reading.channel_axis != "auto" or not axes:
        return as_picture(array, reading)
    return Picture(rearranged(array, range(array.ndim)), axes, "grey")


def _rewrite(source: Path, pyramids: list[_Multiscale]) -> Rewrite:
    """All is copied but the chunks of the full images."""
    replaced = {source / one.paths[0] for one in pyramids}

    def chunks_in(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if name not in _DESCRIPTIONS and Path(folder) in replaced]

    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        shutil.copytree(source, path, ignore=chunks_in, copy_function=shutil.copyfile)
        for folder in filter(Path.is_dir, [path, *path.rglob("*")]):
            folder.chmod(folder.stat().st_mode | 0o700)  # The source may be read-only.
        arrays = [
            [zarr.open_array(path / name, mode="r+") for name in one.paths] for one in pyramids
        ]
        yield [
            rearranged(levels[0], array_order(one.picture, is_own_format=True))
            for one, levels in zip(pyramids, arrays, strict=True)
        ]
        for one, (full, *levels) in zip(pyramids, arrays, strict=True):
            for level in levels:
                rebuild_level(level, full, open_array(source / one.paths[0]))
        zarr.open(path, mode="r")  # Fails if the folder was removed meanwhile.

    return rewrite


def create(picture: Picture) -> Rewrite:
    order = array_order(picture, is_own_format=False)
    shape, sides = stored_shape(picture, order), {**_CHUNK_SIDES, "S": picture.samples}
    letters = [picture.axes[order.index(axis)] for axis in range(len(order))]
    chunks = tuple(min(sides.get(axis, 1), n) for axis, n in zip(letters, shape, strict=True))

    @contextmanager
    def created(path: Path) -> Iterator[list[Array]]:
        names, dtype = [letter.lower() for letter in letters], np.dtype(picture.pixels.dtype)
        array = zarr.create_array(
            path, shape=shape, dtype=dtype, chunks=chunks, dimension_names=names
        )
        yield [rearranged(array, order)]
        open_array(path)

    return created
