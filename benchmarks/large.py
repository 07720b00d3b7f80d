"""A TIFF of 16384x16384 16-bit pixels through the command, beside a part of it in memory."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.measure import seconds, watch_memory
from benchmarks.pictures import add_noise, mosaic, psnr
from nlm_gpu import denoise

_PART = 4096  # The image repeats this much of itself.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats", type=int, default=4, help=f"of {_PART} pixels, along each side"
    )
    parser.add_argument("--compression", help="such as zlib; the output gets the same")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    clean = mosaic(_PART, _PART)
    part = (256 * add_noise(clean, 20)).clip(0, 65535).astype(np.uint16)
    in_memory = partial(denoise, part, backend="cpu")
    expected = psnr(in_memory() / 256, clean)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.tif"), Path(folder, "out.tif")
        tifffile.imwrite(
            source, np.tile(part, (options.repeats,) * 2), compression=options.compression
        )
        command = [
            sys.executable,
            "-m",
            "nlm_gpu",
            "denoise",
            source,
            output,
            "--overwrite",
            "--backend",
            "cpu",
        ]
        with subprocess.Popen(command) as process:
            peak = watch_memory(process.pid, lambda: process.poll() is None, with_files=False)
        if (
            process.returncode
            or abs(psnr(tifffile.imread(output)[-_PART:, -_PART:] / 256, clean) - expected) > 0.05
        ):
            raise SystemExit("the file was not denoised as the part in memory was")

        from_file, shares = partial(subprocess.run, command, check=True, capture_output=True), []
        for _ in range(options.rounds):
            alone = sum(seconds(in_memory) for _ in range(options.repeats**2))
            shares.append(alone / (elapsed := seconds(from_file)))
            print(f"{elapsed:.1f} s from file to file; {alone:.1f} s for as many pixels in memory")
    print(f"{statistics.median(shares):.0%} of the speed in memory")
    print(f"Peak: {peak / 1e6:.0f} MB beyond mapped files")


if __name__ == "__main__":
    main()
