"""The time to import, and that of the command on a 512x512 PNG with a cold and a warm cache."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.measure import seconds
from benchmarks.pictures import add_noise, mosaic, to_bytes

_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # pip compiles the modules that it installs.


def main() -> None:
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
        for script in ("__import__('nlm_gpu')", "__import__('nlm_gpu').denoise"):
            print(f"python -c {script}: {median(f'-c {script}', ['a'] * 9):.2f} s")
        print(f"first run: {median(command, ['a', 'b', 'c']):.1f} s")
        print(f"warm run: {median(command, ['a'] * 9):.2f} s")


if __name__ == "__main__":
    main()
