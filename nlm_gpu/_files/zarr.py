"""Reads and writes a Zarr array in a folder, a piece at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._files.bare_arrays import array_order, as_picture
from nlm_gpu._files.picture import (
    Format,
    Picture,
    Private,
    Reading,
    stored_shape,
)

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
_CHUNK_SIDES = {"Z": 64, "Y": 512, "X": 512}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _DESCRIPTIONS)


def _import_zarr() -> Any:
    try:
        import zarr
    except ImportError as error:
        raise ValueError("Zarr takes the zarr package; install nlm-gpu's extra dask") from error
    return zarr


def open_zarr(path: Path) -> Array:
    array = _import_zarr().open(path, mode="r")
    if not hasattr(array, "shape"):
        inside = next(iter(sorted(array.array_keys())), "NAME")
        raise ValueError(f"it is a group; name an array in it, such as {path / inside}")
    return array


def _read(path: Path, reading: Reading) -> Picture:
    array = open_zarr(path)
    if reading.channel_axis == "auto" and (axes := _named_axes(array, reading)):
        picture = Picture(rearranged(array, range(array.ndim)), axes, "grey")
    else:
        picture = as_picture(array, reading, "Zarr")
    return replace(picture, private=Private("Zarr", "attributes" if array.attrs else None, array))


def _named_axes(array: Any, reading: Reading) -> str | None:
    """Those of microscopy, where time points and channels are separate images."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = "".join(map(str, names or ())).upper()
    if len(axes) == array.ndim and axes.endswith("YX") and set(axes) <= set("TCZYX"):
        return axes
    return "TCZYX" if array.ndim == 5 and not reading.batch_axes else None


@contextmanager
def _create(path: Path, picture: Picture) -> Iterator[Array]:
    zarr = _import_zarr()
    like, order = picture.private_to("Zarr"), array_order(picture, "Zarr")
    shape, dtype = stored_shape(picture, order), picture.pixels.dtype
    if like is None:
        sides = {**_CHUNK_SIDES, "S": picture.samples}
        letters = [picture.axes[order.index(axis)] for axis in range(len(order))]
        chunks = tuple(min(sides.get(axis, 1), n) for axis, n in zip(letters, shape, strict=True))
        names = [letter.lower() for letter in letters]
        array = zarr.create_array(
            path, shape=shape, dtype=dtype, chunks=chunks, dimension_names=names
        )
    else:
        kept = {"fill_value": like.fill_value, "attributes": dict(like.attrs)}
        array = zarr.from_array(path, data=like, write_data=False, **kept)
    yield rearranged(array, order)
    zarr.open_array(path, mode="r")  # Fails if the folder was removed meanwhile.


def _objection(_: Picture) -> None:
    _import_zarr()


ZARR = Format("Zarr", (".zarr",), b"(?!)", _read, _create, keeps=(), objection=_objection)
