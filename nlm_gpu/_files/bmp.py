"""Reads and writes BMP through Pillow."""

from pathlib import Path

from PIL import BmpImagePlugin

from nlm_gpu._files import pillow
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, rewritten_by

_COLOUR_SPACE, _SRGB = slice(70, 74), (b"BGRs", b" niW")
_SHORTEST_HEADER_WITH_COLOURS = 108


def read(path: Path, _: Reading) -> Document:
    with BmpImagePlugin.BmpImageFile(path) as image:
        picture = pillow.decoded(image)
    with path.open("rb") as file:
        head = file.read(_COLOUR_SPACE.stop)
    has_space = int.from_bytes(head[14:18], "little") >= _SHORTEST_HEADER_WITH_COLOURS
    unkept = (
        ["colour space or ICC profile"] if has_space and head[_COLOUR_SPACE] not in _SRGB else []
    )
    return Document([picture], create(picture), unkept=unkept, fits_again=False)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(_write, picture)


def _write(path: Path, picture: Picture) -> None:
    resolution = {"dpi": picture.dpi} if picture.dpi else {}
    path.write_bytes(pillow.encoded(pillow.as_image(picture), "BMP", **resolution))
