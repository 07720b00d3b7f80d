"""What we and our peers are given to do. Each contest comes at full size and at a tenth of it."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import peers
from benchmarks.pictures import Image, add_noise, mosaic, to_bytes
from nlm_gpu import Filter, Patch, Window, denoise, opencv, prepare

SIGMA = 20
PLAIN = Filter(Patch(7), Window(21))
US = "nlm_gpu"
# What these peers do best with, over the true sigma.
BEST_SIGMAS = {"bm3d": 1.0, "bm4d": 1.0, "vapoursynth-bm3dcpu": 1.4}


class Contest(NamedTuple):
    title: str
    clean: Image
    noisy: Image
    runs: dict[str, Callable[[], object]]
    read: Callable[[object], Image] = np.asarray  # Makes what a run returns into pixels.
    samples_per_pixel: float = 1


def is_installed(name: str) -> bool:
    if name == "ffmpeg":
        return bool(shutil.which("ffmpeg") and importlib.util.find_spec("av"))
    if plugin := {"vapoursynth-nlm-ispc": "nlm_ispc", "vapoursynth-bm3dcpu": "bm3dcpu"}.get(name):
        return bool(importlib.util.find_spec("vapoursynth")) and peers.has_plugin(plugin)
    modules = {"OpenCV": "cv2", "scikit-image": "skimage", "DIPY": "dipy", "DIPY classic": "dipy"}
    return bool(importlib.util.find_spec(modules.get(name, name)))


def plain(is_full: bool, folder: Path) -> Contest:
    clean, noisy = _frame(is_full)
    runs = {
        US: partial(denoise, noisy, SIGMA, method=PLAIN, backend="cpu"),
        "OpenCV": partial(peers.opencv, noisy, SIGMA),
        "scikit-image": partial(peers.scikit_image, noisy, SIGMA),
    }
    return Contest("1080p grey, patch 7, window 21", clean, noisy, runs)


def frames_in_flight(is_full: bool, folder: Path) -> Contest:
    clean, noisy = _frames_in_flight(is_full)
    runs = {
        US: lambda: [denoise(frame, SIGMA, method=PLAIN, backend="cpu") for frame in noisy],
        "vapoursynth-nlm-ispc": partial(peers.ispc, noisy),
    }
    return Contest(
        f"1080p grey, patch 7, window 21, {len(noisy)} frames in flight", clean, noisy, runs
    )


def defaults(is_full: bool, folder: Path, colour: bool) -> Contest:
    """OpenCV's default h of 3 would leave the noise in. Another takes no less time."""
    clean, noisy = _frame(is_full, colour)
    runs = {US: partial(denoise, noisy, backend="cpu"), "OpenCV": partial(peers.opencv, noisy, 17)}
    return Contest(
        f"1080p {'colour' if colour else 'grey'}, defaults",
        clean,
        noisy,
        runs,
        samples_per_pixel=3 if colour else 1,
    )


def opencv_form(is_full: bool, folder: Path, name: str) -> Contest:
    """The forms for several frames get three, each with its own noise."""
    clean, noisy = _frame(is_full, colour="Colored" in name)
    frames = [to_bytes(add_noise(clean, SIGMA, seed)) for seed in (1, 2)]
    images = ([frames[0], noisy, frames[1]], 1, 3) if "Multi" in name else (noisy,)
    arguments = *images, None, *((12, 16) if "Colored" in name else (17,))
    runs = {
        US: partial(getattr(opencv, name), *arguments),
        "OpenCV": lambda: getattr(importlib.import_module("cv2"), name)(*arguments),
    }
    return Contest(
        f"1080p, {name}", clean, noisy, runs, samples_per_pixel=3 if "Colored" in name else 1
    )


def small(is_full: bool, folder: Path, way: str) -> Contest:
    clean = mosaic(512, 512).reshape(8, 64, 8, 64).swapaxes(1, 2).reshape(64, 64, 64)
    clean = clean[: 64 if is_full else 6]
    noisy, options = to_bytes(add_noise(clean, SIGMA)), {"backend": "cpu"}
    if way == "as a batch":
        ours = partial(denoise, noisy, batch_axes=0, **options)
    else:
        each = prepare(noisy[0], **options) if way == "prepared" else partial(denoise, **options)
        ours = lambda: list(map(each, noisy))  # noqa: E731
    runs = {US: ours, "OpenCV": lambda: [peers.opencv(image, 17) for image in noisy]}
    return Contest(f"64 grey images of 64x64, defaults, {way}", clean, noisy, runs)


def volume(is_full: bool, folder: Path) -> Contest:
    (clean, noisy), method = _volume(is_full), Filter(Patch(3), Window(11))
    runs = {
        US: partial(denoise, noisy, SIGMA, method=method, backend="cpu"),
        "DIPY": partial(peers.dipy, noisy, SIGMA, "blockwise"),  # Its default, and its fastest.
        "DIPY classic": partial(peers.dipy, noisy, SIGMA, "classic"),
    }
    return Contest("64x64x64 voxels, patch 3, window 11", clean, noisy, runs)


def collaborative(is_full: bool, folder: Path) -> Contest:
    clean, noisy = _frame(is_full)
    runs = {
        US: partial(_collaborative, noisy),
        "bm3d": partial(peers.bm3d, noisy, BEST_SIGMAS["bm3d"] * SIGMA),
    }
    return Contest("1080p grey, collaborative", clean, noisy, runs)


def collaborative_frames(is_full: bool, folder: Path) -> Contest:
    clean, noisy = _frames_in_flight(is_full)
    sigma = BEST_SIGMAS["vapoursynth-bm3dcpu"] * SIGMA
    runs = {
        US: lambda: list(map(_collaborative, noisy)),
        "vapoursynth-bm3dcpu": partial(peers.bm3dcpu, noisy, sigma),
    }
    return Contest(f"1080p grey, collaborative, {len(noisy)} frames in flight", clean, noisy, runs)


def collaborative_volume(is_full: bool, folder: Path) -> Contest:
    clean, noisy = _volume(is_full)
    runs = {
        US: partial(_collaborative, noisy),
        "bm4d": partial(peers.bm4d, noisy, BEST_SIGMAS["bm4d"] * SIGMA),
    }
    return Contest("64x64x64 voxels, collaborative", clean, noisy, runs)


def files(is_full: bool, folder: Path) -> Contest:
    """Whole commands, start-up included, from Y4M to Y4M."""
    count, height, width = 10 if is_full else 1, 720, 1280
    clean = np.stack(
        [np.vstack([mosaic(height, width), np.full((height // 2, width), 128)])] * count
    )
    noisy = to_bytes(add_noise(clean, SIGMA))
    source, output = folder / f"in{count}.y4m", folder / f"out{count}.y4m"
    header = f"YUV4MPEG2 W{width} H{height} F25:1 Ip A1:1 C420mpeg2\n".encode()
    source.write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in noisy))

    def read(_: object) -> Image:
        frames = np.frombuffer(output.read_bytes().partition(b"\n")[2], np.uint8).reshape(count, -1)
        return frames[:, len(b"FRAME\n") :].reshape(clean.shape)

    ours = f"--patch 7 --window 21 --radius 0 --sigma {SIGMA} --backend cpu --overwrite".split()
    commands = {
        US: [sys.executable, "-m", "nlm_gpu", "denoise", source, output, *ours],
        "ffmpeg": ["ffmpeg", "-y", "-i", source, "-vf", "nlmeans=s=14:p=7:r=21", output],
    }
    quietly = partial(subprocess.run, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    runs = {name: partial(quietly, command) for name, command in commands.items()}
    return Contest(
        "10 frames of 720p 4:2:0, file to file, patch 7, window 21", clean, noisy, runs, read, 1.5
    )


def _frame(is_full: bool, colour: bool = False) -> tuple[Image, Image]:
    clean = mosaic(*((1080, 1920) if is_full else (342, 607)), colour)
    return clean, to_bytes(add_noise(clean, SIGMA))


def _frames_in_flight(is_full: bool) -> tuple[Image, Image]:
    """A plugin gives each frame one thread, so it needs as many frames as there are cores."""
    clean, noisy = (np.stack([frame] * (os.cpu_count() or 1)) for frame in _frame(is_full))
    return clean, noisy


def _volume(is_full: bool) -> tuple[Image, Image]:
    picture, side = mosaic(512, 512), 64 if is_full else 30
    clean = np.stack([picture[100 + z : 100 + z + side, 200 : 200 + side] for z in range(side)])
    return clean, add_noise(clean, SIGMA)


def _collaborative(noisy: Image) -> Image:
    return denoise(noisy, SIGMA, method="collaborative", backend="cpu")


CONTESTS = {
    "plain": plain,
    "frames": frames_in_flight,
    "grey": partial(defaults, colour=False),
    "colour": partial(defaults, colour=True),
    "cv-grey": partial(opencv_form, name="fastNlMeansDenoising"),
    "cv-colour": partial(opencv_form, name="fastNlMeansDenoisingColored"),
    "cv-grey-multi": partial(opencv_form, name="fastNlMeansDenoisingMulti"),
    "cv-colour-multi": partial(opencv_form, name="fastNlMeansDenoisingColoredMulti"),
    "small": partial(small, way="one at a time"),
    "prepared": partial(small, way="prepared"),
    "batch": partial(small, way="as a batch"),
    "volume": volume,
    "files": files,
    "bm3d": collaborative,
    "bm3dcpu": collaborative_frames,
    "bm4d": collaborative_volume,
}
