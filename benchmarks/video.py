"""What other frames gain on the luma of clean clips, and how time and memory grow with length."""

import argparse
import itertools
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import peak_bytes, race
from benchmarks.page import TIMES, Table, formatted, show
from benchmarks.pictures import Image, add_noise, mosaic, psnr
from nlm_gpu import denoise, denoise_video

SIGMA = 20
_SHORT = 24  # Frames.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="8-bit 4:2:0 (default: a made-up pan)")
    show(tables(parser.parse_args().clips))


def tables(paths: list[Path]) -> Iterator[Table]:
    scene = mosaic(400, 800)
    pan = np.stack([scene[n : n + 360, 3 * n : 3 * n + 640] for n in range(_SHORT)])
    clips = {path.stem: _luma(path) for path in paths} or {"pan": pan}
    rows = []
    for name, clean in clips.items():
        noisy = add_noise(clean, SIGMA)
        alone = np.array(list(map(psnr, (denoise(frame, SIGMA) for frame in noisy), clean)))
        plain, grouped = (
            list(map(psnr, denoise_video(noisy, SIGMA, method=method), clean)) - alone
            for method in ("patchwise", "collaborative")
        )
        figures = alone.mean(), plain.mean(), plain.min(), grouped.mean() - plain.mean()
        rows.append((name, *formatted(figures)))
    gains = "Gain of radius 2", "Least gain of any frame", "Further gain of `collaborative`"
    yield Table("video", ["Clip", "Frame by frame", *gains], rows)

    there_and_back = list(add_noise(np.concatenate([pan, pan[::-1]]), SIGMA))
    short, long = (partial(_stream, there_and_back, count) for count in (_SHORT, 10 * _SHORT))
    short()
    growth = race(short, long, rounds=3)
    memory = " and ".join(f"{peak_bytes(run) / 1e6:.1f}" for run in (short, long))
    rows = [
        (f"{_SHORT} frames of 640x360", f"{growth.seconds:.2f} s"),
        ("Ten times as many", f"{growth.speedup:.1f}{TIMES} that"),
        ("The peaks of both", f"{memory} MB"),
    ]
    yield Table("streams", ["The default", "Measured"], rows)


def _luma(path: Path) -> Image:
    import av

    with av.open(path) as file:
        return np.stack(
            [frame.to_ndarray()[: frame.height] for frame in file.decode(video=0)]
        ).astype("f4")


def _stream(frames: list[Image], count: int) -> Image:
    (last,) = deque(denoise_video(itertools.islice(itertools.cycle(frames), count)), maxlen=1)
    return last


if __name__ == "__main__":
    main()
