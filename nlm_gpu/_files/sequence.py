"""Reads numbered pictures as one, and writes one picture as several files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.conversion import bound_for
from nlm_gpu._files.mapping import scratch_array
from nlm_gpu._files.picture import Document, FileError, Member, Picture, write_errors
from nlm_gpu._files.recoding import Recoded, rounded
from nlm_gpu._files.remarks import listening


def read_sequence(
    paths: Sequence[Path], read: Callable[[Path], Document], is_video: bool, scratch: Path | None
) -> Document:
    """The files are the frames of a video, or else the slices of a volume if they are flat."""
    first = read(paths[0])
    (model, *_), items, left = first.pictures, dict[str, None](), dict[str, None]()
    pixels = scratch_array(scratch, (len(paths), *model.pixels.shape), model.pixels.dtype)
    for number, path in enumerate(paths):
        document = read(path) if number else first
        if len(document.pictures) > 1 or _layout(document.pictures[0]) != _layout(model):
            found = " and ".join(map(_layout, document.pictures))
            raise FileError(
                f"{path} holds {found}, but its sequence starts with {_layout(model)}; "
                "move it away, or denoise the files one by one into a folder"
            )
        pixels[number] = document.pictures[0].pixels[:,]
        items |= dict.fromkeys([*document.items, *document.unkept])
        left |= dict.fromkeys(document.left)

    def member(number: int, filtered: Sequence[Array]) -> tuple[Document, list[Array]]:
        return read(paths[number]), [filtered[0][number]]

    letter = next(one for one in ("TQ" if is_video else "ZTQ") if one not in model.axes.strip("Q"))
    split_axes = tuple(axis + 1 for axis in model.split_axes)
    picture = replace(
        model, pixels=pixels, axes=letter + model.axes, split_axes=split_axes, array_axes=None
    )
    members = {path: partial(member, number) for number, path in enumerate(paths)}
    return Document([picture], items=list(items), left=list(left), members=members)


def _layout(picture: Picture) -> str:
    """Return in words what the files of a sequence must share."""
    size, gaps = "x".join(map(str, picture.pixels.shape)), picture.no_data and picture.no_data.span
    extras = {"white at": picture.white, "no data at": gaps, "a mosaic of": picture.mosaic > 1}
    words = [f"{name} {value}" for name, value in extras.items() if value]
    return ", ".join([f"{size} of {picture.colours} {picture.pixels.dtype.name}", *words])


def as_slices(document: Document) -> list[Member]:
    """Return a member for each 2-D image, with the later axes changing fastest."""

    def member(number: int, index: tuple[Any, ...], filtered: Sequence[Array]) -> Any:
        whole = document.pictures[number]
        axes = "".join(letter for letter in whole.axes if letter in "YXS")
        flat = replace(whole, pixels=whole.pixels[index], axes=axes, split_axes=(), array_axes=None)
        names = [*document.items, *document.unkept]
        return Document([replace(flat, no_data=None)], items=names), [filtered[number][index]]

    members: list[Member] = []
    for number, picture in enumerate(document.pictures):
        ranges = [
            1 if a in "YXS" else n for a, n in zip(picture.axes, picture.pixels.shape, strict=True)
        ]
        for place in np.ndindex(*ranges):
            pairs = zip(picture.axes, place, strict=True)
            index = tuple(slice(None) if letter in "YXS" else at for letter, at in pairs)
            members.append(partial(member, number, index))
    return members


@contextmanager
def writing_members(
    document: Document, outputs: Mapping[Path, Member], dtype: np.dtype[Any] | None, lost: list[str]
) -> Iterator[list[Picture]]:
    """Yield pictures to fill. The files then appear together, and `lost` says what they lack."""
    first = next(iter(outputs))
    with write_errors(first):
        blanks = [_blank_like(one.pixels, dtype, first.parent) for one in document.pictures]
    alone, _ = outputs[first]([one.pixels for one in document.pictures])
    bound_for(first, alone, dtype)  # Refuses a format that cannot hold it, before the work.
    yield [replace(one, pixels=new) for one, new in zip(document.pictures, blanks, strict=True)]
    with ExitStack() as finished, listening(is_strict=False):
        for path, member in outputs.items():
            with write_errors(path):
                own, arrays = member(blanks)
                own = bound_for(path, own, dtype)
                with own.rewrite(finished.enter_context(written_atomically(path))) as targets:
                    fill(targets, arrays)
            lost += own.unkept


def fill(targets: Sequence[Array], arrays: Sequence[Array]) -> None:
    for target, values in zip(targets, arrays, strict=True):
        target[:,] = rounded(np.reshape(values[:,], target.shape), target.dtype)


def _blank_like(pixels: Array, dtype: np.dtype[Any] | None, folder: Path) -> Array:
    if dtype is not None:  # Each file's own format may still rescale the values.
        return scratch_array(folder, pixels.shape, np.result_type(pixels.dtype, dtype, np.float32))
    if isinstance(pixels, Recoded):
        return replace(pixels, stored=scratch_array(folder, pixels.shape, pixels.stored.dtype))
    return scratch_array(folder, pixels.shape, pixels.dtype)
