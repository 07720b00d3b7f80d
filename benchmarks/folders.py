"""How a folder of 1080p PNGs is read and written on one core and on all. It requires Linux."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measure import race, watch_memory
from benchmarks.page import TIMES, Table, show
from benchmarks.pictures import add_noise, mosaic, to_bytes

_FEW, _MANY = 12, 120


def tables() -> Iterator[Table]:
    cores, pixels = os.sched_getaffinity(0), to_bytes(add_noise(mosaic(1080, 1920, True), 5))
    with tempfile.TemporaryDirectory() as name:
        few, many = (_filled(Path(name, str(count)), count, pixels) for count in (_FEW, _MANY))
        peaks = [_peak_of_job(folder, cores) / 1e6 for folder in (few, many)]
        with Image.open(many / "out" / "0.png") as result:
            np.testing.assert_array_equal(result, pixels)
        times = race(*(partial(_run, many, some) for some in (cores, {min(cores)})), rounds=3)
    rows = {
        f"{_MANY} files on all cores": f"{times.seconds:.1f} s",
        "On one core": f"{times.speedup:.2f}{TIMES} that",
        f"Peak for {_FEW} files and for {_MANY}": f"{peaks[0]:.0f} and {peaks[1]:.0f} MB",
    }
    yield Table("folders", ["", "Measured"], list(rows.items()))


def _filled(folder: Path, count: int, pixels: np.ndarray) -> Path:
    (folder / "in").mkdir(parents=True)
    Image.fromarray(pixels).save(folder / "in" / "0.png")
    for number in range(1, count):
        (folder / "in" / f"{number}.png").write_bytes((folder / "in" / "0.png").read_bytes())
    return folder


def _start(folder: Path, cores: set[int]) -> "subprocess.Popen[bytes]":
    """A strength of 0 takes the filter's time out."""
    flags = ["--sigma", "5", "--strength", "0", "--overwrite"]
    command = [sys.executable, "-m", "nlm_gpu", "denoise", folder / "in", folder / "out", *flags]
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), *command]
    return subprocess.Popen(pinned, stdout=subprocess.DEVNULL)


def _run(folder: Path, cores: set[int]) -> None:
    if _start(folder, cores).wait():
        raise SystemExit("the job failed; its time means nothing")


def _peak_of_job(folder: Path, cores: set[int]) -> int:
    job = _start(folder, cores)
    return watch_memory(job.pid, lambda: job.poll() is None)


if __name__ == "__main__":
    show(tables())
