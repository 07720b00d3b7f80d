"""Lets a format lie within gzip or bzip2, by way of a plain temporary file that can be mapped."""

import bz2
import gzip
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from nlm_gpu._arrays import Array
from nlm_gpu._files.picture import LARGEST_DECODED_BYTES, Document, Reading, Rewrite

SIGNATURES = (b"\x1f\x8b", b"BZh")
SUFFIXES = (".gz", ".bz2")
_BYTES_AT_ONCE = 2**22


def _unpacking(path: Path) -> Any:
    with path.open("rb") as file:
        return bz2.open(path) if file.read(3) == b"BZh" else gzip.open(path)


def unpacked_head(path: Path, count: int) -> bytes:
    with suppress(OSError, EOFError, zlib.error), _unpacking(path) as file:
        return bytes(file.read(count))
    return b""


def read_compressed(
    read: Callable[[Path, Reading], Document], path: Path, reading: Reading
) -> Document:
    """Reading to the very end is what checks the checksum."""
    folder = tempfile.mkdtemp(prefix="nlm-gpu-")
    try:
        plain = Path(folder, "unpacked")
        with _unpacking(path) as source, plain.open("wb") as target:
            while block := source.read(_BYTES_AT_ONCE):
                target.write(block)
                if target.tell() > LARGEST_DECODED_BYTES:
                    raise ValueError("it is too large to unpack here; unpack it first")
        document = read(plain, reading)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(document.pictures[0].pixels, shutil.rmtree, folder, ignore_errors=True)
    return document


def compressing(rewrite: Rewrite, suffix: str) -> Rewrite:
    def packing(file: IO[bytes]) -> Any:
        # gzip would record the name of the temporary file.
        return bz2.open(file, "wb") if suffix == ".bz2" else gzip.GzipFile("", "wb", 3, file)

    @contextmanager
    def pack(path: Path) -> Iterator[Sequence[Array]]:
        plain = path.with_suffix(f".plain{path.suffix}")
        try:
            with rewrite(plain) as arrays:
                yield arrays
            with plain.open("rb") as source, path.open("wb") as file, packing(file) as target:
                shutil.copyfileobj(source, target, _BYTES_AT_ONCE)
        finally:
            plain.unlink(missing_ok=True)

    return pack
