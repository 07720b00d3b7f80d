"""The command's arguments."""

import argparse
from pathlib import Path
from typing import NoReturn

from nlm_gpu import __version__
from nlm_gpu._backends import BACKEND_NAMES
from nlm_gpu._cli.denoise import run_denoise, run_estimate
from nlm_gpu._cli.doctor import run_doctor
from nlm_gpu._presets import PRESETS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nlm-gpu: error: {message}; see {self.prog} --help\n")


def build_parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new option cannot break a script.
    parser = _Parser("nlm-gpu", description="Non-local means denoising.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"nlm-gpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    denoise = command("denoise", "remove the noise from an image or a volume")
    denoise.set_defaults(run=run_denoise)
    _add_denoise_arguments(denoise)

    estimate = command("estimate", "print the standard deviation of a file's noise")
    estimate.set_defaults(run=run_estimate)
    estimate.add_argument("input", type=Path)

    doctor = command("doctor", "check this machine's backends against the reference, and time them")
    doctor.set_defaults(run=run_doctor)
    doctor.add_argument("--backend", choices=("cuda", "cpu"), help="check only this one")
    return parser


def _add_denoise_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, help="a PNG, JPEG or TIFF file")
    add("output", type=Path, help="its suffix chooses the format")
    add("--sigma", type=float, metavar="S", help="the noise, in pixel values (default: estimated)")
    add("--method", choices=tuple(PRESETS), default="patchwise", help="(default: patchwise)")
    add(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="above 1 smooths more, 0 not at all",
    )
    add("--backend", choices=BACKEND_NAMES, default="auto", help="(default: a GPU if one works)")
    add("--threads", type=int, metavar="N", help="for the cpu backend (default: all cores)")
    add("--overwrite", action="store_true", help="replace the output if it exists")
