"""The command's peak memory for a short and a long pipe, and for a large DICOM series."""

import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from benchmarks.measure import watch_memory
from benchmarks.page import TIMES, Table, show
from benchmarks.pictures import add_noise, mosaic, to_bytes

COMMAND = [sys.executable, "-m", "nlm_gpu", "denoise"]


def peak_of(*arguments: object, frames: int = 0) -> float:
    """In MB, with mapped files. The frames are fed to standard input."""
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **streams) as process:
        if frames:
            threading.Thread(target=feed, args=(process.stdin, frames)).start()
        peak = watch_memory(process.pid, lambda: process.poll() is None)
    if process.returncode:
        raise SystemExit(f"the command failed on {arguments}")
    return peak / 1e6


def feed(pipe: IO[bytes], frames: int) -> None:
    planes = np.vstack([mosaic(120, 160), np.full((60, 160), 128)])
    pipe.write(b"YUV4MPEG2 W160 H120 F25:1 C420jpeg\n")
    for seed in range(frames):
        pipe.write(b"FRAME\n" + to_bytes(add_noise(planes, 10, seed)).tobytes())
    pipe.close()


def write_series(folder: Path, slices: int, side: int) -> Path:
    from pydicom import Dataset, uid

    folder.mkdir()
    for z in range(slices):
        dataset = Dataset()
        dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        dataset.ImagePositionPatient = [0, 0, z]
        pixels = add_noise(4 * mosaic(side, side) + 200, 30, z).astype(np.uint16)
        dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
        dataset.save_as(folder / f"IM{z}", enforce_file_format=True)
    return folder


def tables() -> Iterator[Table]:
    _, short, long = (peak_of("-", "-", frames=frames) for frames in (50, 50, 5000))
    rows = [("A pipe of 160x120, for 50 frames and for 5,000", f"{short:.0f} and {long:.0f} MB")]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, large = write_series(folder / "tiny", 8, 32), write_series(folder / "large", 400, 512)
        _, start = (peak_of(tiny, folder / "warm", "--overwrite") for _ in range(2))
        for kind, output in {"DICOM": "series", "NIfTI": "volume.nii"}.items():
            times = (peak_of(large, folder / output) - start) / (400 * 512 * 512 * 2 / 1e6)
            job = f"400 DICOM slices of 512x512 to {kind}"
            rows.append((job, f"{times:.1f}{TIMES} the pixels, above {start:.0f} MB"))
    yield Table("memory", ["Job", "Peak"], rows)


if __name__ == "__main__":
    show(tables())
