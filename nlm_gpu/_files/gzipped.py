"""Lets any format lie within gzip, by way of a plain temporary file that can be mapped."""

import gzip
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from nlm_gpu._arrays import Array
from nlm_gpu._files.picture import LARGEST_DECODED_BYTES, Document, Reading, Rewrite

SIGNATURE = b"\x1f\x8b"
_BYTES_AT_ONCE = 2**22


def unpacked_head(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        try:
            return zlib.decompressobj(wbits=31).decompress(file.read(2**17), count)
        except zlib.error:
            return b""


def read_gzipped(
    read: Callable[[Path, Reading], Document], path: Path, reading: Reading
) -> Document:
    """Reading to the very end is what checks the checksum."""
    folder = tempfile.mkdtemp(prefix="nlm-gpu-")
    try:
        plain = Path(folder, "unpacked")
        with gzip.open(path) as source, plain.open("wb") as target:
            while block := source.read(_BYTES_AT_ONCE):
                target.write(block)
                if target.tell() > LARGEST_DECODED_BYTES:
                    raise ValueError("it is too large to unpack here; unpack it with gunzip")
        document = read(plain, reading)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(document.rewrite, shutil.rmtree, folder, ignore_errors=True)
    return document


def gzipping(rewrite: Rewrite) -> Rewrite:
    @contextmanager
    def pack(path: Path) -> Iterator[Sequence[Array]]:
        plain = path.with_suffix(f".plain{path.suffix}")
        try:
            with rewrite(plain) as arrays:
                yield arrays
            # The name would be that of the temporary file.
            with (
                plain.open("rb") as source,
                path.open("wb") as file,
                gzip.GzipFile("", "wb", 3, file) as target,
            ):
                shutil.copyfileobj(source, target, _BYTES_AT_ONCE)
        finally:
            plain.unlink(missing_ok=True)

    return pack
