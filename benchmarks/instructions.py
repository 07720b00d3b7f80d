"""Counts the machine instructions that the CUDA window kernel spends on each pixel and offset.

It needs no GPU, but the dependency group `nvrtc` and NVIDIA's `nvdisasm` on the path.
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from cupy.cuda import nvrtc

from nlm_gpu._backends.cuda.launch import WARP
from nlm_gpu._backends.cuda.source import read_source
from nlm_gpu._backends.cuda.window_layout import choose_layout
from nlm_gpu._backends.interface import WindowShape
from nlm_gpu._filter.taps import box_taps

_PIXELS_PER_THREAD = 4
# The channels, the patch, the window and the spread.
_FILTERS = {
    "grey, patch 5": (1, 5, 13, 3),
    "grey, patch 7, window 21": (1, 7, 21, 1),
    "colour, patch 3": (3, 3, 11, 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architectures", nargs="*", type=int, default=[75, 80, 89, 90, 120])
    architectures = parser.parse_args().architectures
    for name, sizes in _FILTERS.items():
        counts = (f"sm_{number} {per_pixel(number, *sizes):.0f}" for number in architectures)
        print(f"{name}: {', '.join(counts)}")


def per_pixel(architecture: int, channels: int, patch: int, window: int, spread: int) -> float:
    """Every thread of a block counts, also those in the tile's margin and those that idle."""
    shape = WindowShape((0, window // 2, window // 2), 0.1, (0, spread // 2, spread // 2))
    layout = choose_layout(box_taps(patch), (1.0,), (channels, channels), shape, False, False)
    constants = dict(layout.constants)
    loop = weighing_loop(disassembled(architecture, constants))
    # A thread also weighs the rows that are spread over its own.
    offsets = sum("MUFU.EX2" in line for line in loop) / (_PIXELS_PER_THREAD + spread - 1)
    pairs = offsets * np.prod(layout.tile) * (2 if layout.halo else 1)
    return len(loop) * WARP * constants["WARPS"] / pairs


def disassembled(architecture: int, constants: dict[str, int]) -> list[str]:
    options = [f"-D{name}={int(value)}" for name, value in constants.items()]
    options += ["-ftz=true", f"-arch=sm_{architecture}", "--device-as-default-execution-space"]
    program = nvrtc.createProgram(read_source("window_fused.cu"), "kernel.cu", [], [])
    nvrtc.compileProgram(program, options)
    with tempfile.TemporaryDirectory() as folder:
        binary = Path(folder, "kernel.cubin")
        binary.write_bytes(nvrtc.getCUBIN(program) + b"\0")  # CuPy drops the last byte.
        return subprocess.check_output(["nvdisasm", "-c", binary], text=True).splitlines()


def weighing_loop(lines: list[str]) -> list[str]:
    """The instructions of the shortest loop that computes weights."""
    labels, loops = {}, []
    for number, line in enumerate(lines):
        if line.startswith(".L"):
            labels[line.strip(": ")] = number
        elif (jump := re.search(r"BRA.*\((\.L\w+)\)", line)) and jump[1] in labels:
            loops.append([one for one in lines[labels[jump[1]] : number + 1] if "/*" in one])
    return min((loop for loop in loops if any("MUFU.EX2" in one for one in loop)), key=len)


if __name__ == "__main__":
    main()
