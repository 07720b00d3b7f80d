"""Declares the command's arguments."""

import argparse
import os
import re
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn

from nlm_gpu import __version__
from nlm_gpu._arrays.kinds import check_dtype
from nlm_gpu._backends import BACKEND_NAMES
from nlm_gpu._cli.denoise import run_denoise
from nlm_gpu._cli.doctor import run_doctor
from nlm_gpu._cli.estimate import run_estimate
from nlm_gpu._cli.listing import written_suffix
from nlm_gpu._filter.presets import METHODS
from nlm_gpu._noise import NOISE_MODELS

_DENOISE_EPILOG = """\
methods:
  refined        non-local means, then a small learned refinement; fast and good
  best           the best picture, in about ten times as long
  patchwise      non-local means alone; the same result in every release
  collaborative  NL-Bayes on groups of patches; the same result in every release
  iterated-tree  for regular texture in heavy noise
  similarity     for patterns that recur at other angles
  classic, iterated, tree, cluster, jet, jet-knn
                 the ideas of the papers, as we tuned them

examples:
  nlm-gpu denoise noisy.png clean.png
  nlm-gpu denoise noisy.png clean.png --method best --strength 0.8
  nlm-gpu denoise brain.nii.gz clean.nii.gz --noise rician
  nlm-gpu denoise noisy.mp4 clean.mp4 --radius 2
  nlm-gpu denoise photos cleaned --format tif
"""


class _Parser(argparse.ArgumentParser):
    """A parser that reports wrong usage in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nlm-gpu: error: {message}; see {self.prog} --help\n")


class _Radius(argparse.Action):
    """Videos have a default, but pictures are a video only if this option is given."""

    def __call__(self, *arguments: Any, **_: Any) -> None:
        options, radius = arguments[1:3]
        options.radius, options.has_radius = radius, True


def build_parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new option cannot break a script.
    parser = _Parser("nlm-gpu", description="Non-local means denoising.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"nlm-gpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    denoise = command("denoise", "remove the noise from images, volumes and videos")
    denoise.epilog, denoise.formatter_class = _DENOISE_EPILOG, argparse.RawDescriptionHelpFormatter
    denoise.set_defaults(run=run_denoise, has_radius=False)
    _add_denoise_arguments(denoise)
    _add_video_arguments(denoise.add_argument_group("video"))
    _add_scale_arguments(denoise.add_argument_group("large jobs"))

    estimate = command("estimate", "print the standard deviation of a file's noise")
    estimate.set_defaults(run=run_estimate)
    estimate.add_argument("input", type=Path)
    estimate.add_argument("--noise", choices=("auto", "gaussian", "rician"), default="gaussian")
    estimate.add_argument("--details", action="store_true", help="describe the noise in words")
    estimate.add_argument("--plot", type=Path, metavar="FILE", help="draw its curve and spectrum")
    estimate.add_argument("--overwrite", action="store_true", help="replace a plot that exists")
    _add_axes(estimate)

    doctor = command("doctor", "check this machine's backends against the reference, and time them")
    doctor.set_defaults(run=run_doctor)
    doctor.add_argument("--backend", choices=("cuda", "cpu"), help="check only this one")
    return parser


def _add_denoise_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, nargs="+", help="images, videos, folders, patterns, or - for Y4M")
    add(
        "output",
        type=Path,
        help="a file, whose suffix chooses the format; a folder; "
        "numbered pictures such as %%04d.png; or - for Y4M",
    )
    add(
        "--sigma",
        type=_sigma,
        metavar="S",
        help="the noise in pixel values: a number, one a channel with commas, or a file with a map "
        "(default: estimated)",
    )
    add(
        "--noise",
        type=str.lower,
        choices=tuple(NOISE_MODELS),
        default="auto",
        help="speckle is for radar, ultrasound and OCT (default: auto, which measures the noise "
        "unless --sigma is given)",
    )
    add("--gain", type=float, help="the pixel value of one photon (default: estimated)")
    add("--offset", type=float, help="the pixel value of no photon (default: estimated)")
    add("--mask", type=_existing, metavar="FILE", help="filter only where this image is not 0")
    add("--preview", type=Path, metavar="FILE", help="also write input, result and removed noise")
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="(default: auto, which is refined, or patchwise with --sigma)",
    )
    add("--patch", type=int, metavar="N", help="a plain filter with a patch this wide (default: 7)")
    add("--window", type=int, metavar="N", help="and with a window this wide (default: 21)")
    add(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="above 1 smooths more, 0 not at all",
    )
    add(
        "--backend",
        type=str.lower,
        choices=BACKEND_NAMES,
        default="auto",
        help="(default: a GPU if one works)",
    )
    add(
        "--threads",
        type=_threads,
        metavar="N",
        help="for the cpu backend and for files; -1 for all cores (default: all that "
        "OMP_NUM_THREADS and the job allow)",
    )
    add(
        "--dtype",
        type=_dtype,
        metavar="TYPE",
        help="of the result, such as float32 to keep fractions",
    )
    add("--volume", action="store_true", default=None, help="numbered pictures are one volume")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--seed", type=int, default=0, metavar="N", help="for methods that draw at random")
    _add_axes(parser)


def _add_video_arguments(group: Any) -> None:
    add = group.add_argument
    add(
        "--radius",
        type=int,
        default=2,
        action=_Radius,
        metavar="N",
        help="frames searched each side (default: 2); also makes numbered pictures, or a file's "
        "time axis, a video",
    )
    add("--fps", type=_rate, metavar="RATE", help="of a video made from pictures (default: 25)")
    add("--chroma-strength", type=float, metavar="X", help="(default: that of --strength)")
    add(
        "--codec",
        metavar="NAME",
        help="an FFmpeg encoder, such as hevc or h264_nvenc (default: the input's, or H.264)",
    )
    add("--preset", metavar="SPEED", help="the encoder's speed, from ultrafast to veryslow")
    add = group.add_mutually_exclusive_group().add_argument
    add("--crf", type=float, metavar="Q", help="the encoder's constant quality; lower is better")
    add("--lossless", action="store_true", default=None, help="encode without any loss")


def _add_scale_arguments(group: Any) -> None:
    add = group.add_argument
    add(
        "--format",
        type=written_suffix,
        metavar="SUFFIX",
        help="of a batch's outputs, such as tif or mkv",
    )
    add(
        "--memory",
        type=_memory,
        metavar="BYTES",
        help="the most to work in, as 2GB (default: by what is free)",
    )
    add("--devices", type=_devices, metavar="LIST", help="GPUs that share the work, as 0,1 or all")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def _add_axes(parser: argparse.ArgumentParser) -> None:
    def axis(text: str) -> int | str | None:
        return None if text.lower() == "none" else text if text == "auto" else int(text)

    summary = "of a .npy or Zarr array, or none for a volume"
    parser.add_argument("--channel-axis", type=axis, default="auto", metavar="A", help=summary)
    parser.add_argument(
        "--batch-axis",
        type=_axes,
        action="extend",
        default=[],
        metavar="A",
        help="of a .npy or Zarr array whose items are separate images or volumes, or several "
        "with commas; z makes the slices of any file separate",
    )


def _axes(text: str) -> list[int | str]:
    return [int(one) if re.fullmatch(r"-?\d+", one) else one for one in re.split(r", *", text)]


def _devices(text: str) -> str | list[int]:
    if not re.fullmatch(r"all|\d+(, *\d+)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no list of GPUs; give one like 0,1, or all")
    return text if text == "all" else [int(number) for number in text.split(",")]


def _sigma(text: str) -> float | list[float] | Path | None:
    with suppress(ValueError):
        numbers = [float(number) for number in text.split(",")]
        return numbers if len(numbers) > 1 else numbers[0]
    if os.path.exists(text):
        return Path(text)
    if text.lower() == "auto":
        return None
    raise argparse.ArgumentTypeError(
        f"{text!r} is no number and no file; give the noise in pixel values, like 12, or auto"
    )


def _existing(text: str) -> Path:
    if not os.path.exists(text):
        raise argparse.ArgumentTypeError(f"there is no file {text}; check the path")
    return Path(text)


def _threads(text: str) -> int | None:
    words = {"auto": None, "all": -1}
    if text.lower() in words or re.fullmatch(r"-1|\d+", text):
        return words[text.lower()] if text.lower() in words else int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no count; give one like 4, or all")


def _memory(text: str) -> str | None:
    return None if text.lower() == "auto" else text


def _dtype(text: str) -> Any:
    try:
        return check_dtype(text.lower())
    except TypeError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _rate(text: str) -> Fraction:
    with suppress(ValueError, ZeroDivisionError):
        if (rate := Fraction(text).limit_denominator(1001)) > 0:
            return rate
    raise argparse.ArgumentTypeError(f"{text!r} is no frame rate; give one like 25 or 30000/1001")
