"""A TIFF of 16384x16384 16-bit pixels through the command, beside a part of it in memory."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.measure import seconds, watch_memory
from benchmarks.page import Row, Table, show
from benchmarks.pictures import add_noise, mosaic, psnr
from nlm_gpu import denoise

_PART, _REPEATS = 4096, 4  # The image repeats this much of itself along each side.
_ROUNDS = 3


def tables() -> Iterator[Table]:
    header = "Compression", "Share of the speed in memory", "Peak beyond mapped files"
    yield Table("large", header, [_row(None), _row("zlib")])


def _row(compression: str | None) -> Row:
    clean = mosaic(_PART, _PART)
    part = (256 * add_noise(clean, 20)).clip(0, 65535).astype(np.uint16)
    in_memory = partial(denoise, part, backend="cpu")
    expected = psnr(in_memory() / 256, clean)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.tif"), Path(folder, "out.tif")
        tifffile.imwrite(source, np.tile(part, (_REPEATS,) * 2), compression=compression)
        flags = ["--overwrite", "--backend", "cpu"]
        command = [sys.executable, "-m", "nlm_gpu", "denoise", source, output, *flags]
        with subprocess.Popen(command) as process:
            peak = watch_memory(process.pid, lambda: process.poll() is None, with_files=False)
        if (
            process.returncode
            or abs(psnr(tifffile.imread(output)[-_PART:, -_PART:] / 256, clean) - expected) > 0.05
        ):
            raise SystemExit("the file was not denoised as the part in memory was")

        from_file, shares = partial(subprocess.run, command, check=True, capture_output=True), []
        for _ in range(_ROUNDS):
            alone = sum(seconds(in_memory) for _ in range(_REPEATS**2))
            shares.append(alone / seconds(from_file))
    return compression or "None", f"{statistics.median(shares):.0%}", f"{peak / 1e6:.0f} MB"


if __name__ == "__main__":
    show(tables())
