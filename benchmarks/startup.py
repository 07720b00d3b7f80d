"""The time to import, and that of the command on a 512x512 PNG with a cold and a warm cache."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from benchmarks.measure import seconds
from benchmarks.page import Table, show
from benchmarks.pictures import add_noise, mosaic, to_bytes

_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # pip compiles the modules that it installs.


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(to_bytes(add_noise(mosaic(512, 512, True), 20))).save(
            Path(folder, "in.png")
        )

        def median(arguments: str, caches: list[str]) -> float:
            def run(cache: str) -> float:
                settings = (
                    os.environ | _AS_INSTALLED | {"NUMBA_CACHE_DIR": str(Path(folder, cache))}
                )
                whole = [sys.executable, *arguments.split()]
                return seconds(
                    lambda: subprocess.run(
                        whole, cwd=folder, env=settings, check=True, capture_output=True
                    )
                )

            return statistics.median(map(run, caches))

        command = "-m nlm_gpu denoise in.png out.png --overwrite"
        rows = {
            "`import nlm_gpu`": median("-c __import__('nlm_gpu')", ["a"] * 9),
            "The same and the first use of a name, which loads NumPy": median(
                "-c __import__('nlm_gpu').denoise", ["a"] * 9
            ),
            "The command's first run, which compiles": median(command, ["a", "b", "c"]),
            "The command with a warm cache": median(command, ["a"] * 9),
        }
    yield Table("startup", ["", "Seconds"], [(name, f"{one:.2g}") for name, one in rows.items()])


if __name__ == "__main__":
    show(tables())
