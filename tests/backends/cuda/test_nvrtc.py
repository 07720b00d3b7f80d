"""The real compiler builds every kernel that the presets launch, for every supported GPU."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from nlm_gpu import CanonicalPatch, denoise, denoise_nl_means
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends import select_backend
from nlm_gpu._cli.self_check import all_checks, noisy_pattern
from nlm_gpu._filter.presets import PRESETS, Subject
from tests import strict_cupy
from tests.conftest import emulated_gpu
from tests.images import geometry_of

real_cupy = pytest.importorskip("cupy")

ARCHITECTURES = (75, 80, 89, 90, 120)
REGISTERS_PER_BLOCK = 65536
STATIC_SHARED_BYTES = 48 * 1024
KERNELS = Path(__file__).parents[3] / "kernels"

MULTIPROCESSORS = {80: (2048, 164 * 1024), 89: (1536, 100 * 1024)}  # Threads, shared bytes.


class Usage(NamedTuple):
    registers: int
    shared_bytes: int
    local_bytes: int  # Spills and arrays that did not fit in registers.

    def occupancy(self, threads, architecture):
        """Registers come in eights a thread, and the system takes 1 KiB of each block."""
        most_threads, shared_bytes = MULTIPROCESSORS[architecture]
        by_registers = REGISTERS_PER_BLOCK // (-(-self.registers // 8) * 8 * threads)
        blocks = min(
            most_threads // threads, by_registers, shared_bytes // (self.shared_bytes + 1024)
        )
        return blocks * threads / most_threads


@functools.cache  # One file holds several kernels.
def compile_log(architecture, code, options):
    """With the options that CuPy adds for a launch."""
    nvrtc = real_cupy.cuda.nvrtc
    options = real_cupy._core.core.assemble_cupy_compiler_options(options)
    options += ("-ftz=true", f"-arch=sm_{architecture}", "--device-as-default-execution-space")
    program = nvrtc.createProgram(code, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, (*options, "--ptxas-options=-v"))
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    log = nvrtc.getProgramLog(program)
    assert nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)
    assert "warning" not in log
    return log


def compile_for(architecture, code, name, options):
    log = compile_log(architecture, code, options)
    report = log.partition(f"Function properties for {name}\n")[2].partition("Compiling entry")[0]
    shared = re.search(r"(\d+) bytes smem", report)
    return Usage(
        int(re.search(r"Used (\d+) registers", report)[1]),
        int(shared[1]) if shared else 0,
        sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", report))),
    )


@pytest.fixture(scope="module")
def launched():
    """(code, name, options, threads) of each launch; the kernels themselves are not run."""
    seen = set()

    def record(kernel, grid, block, args):
        seen.add((kernel.code, kernel.name, kernel.options, int(np.prod(block))))
        if kernel.name in ("probe", "mark_members"):  # The host reads what these say.
            run(kernel, grid, block, args)

    run = strict_cupy.RawKernel.__call__
    with emulated_gpu(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(strict_cupy.RawKernel, "__call__", record)
        patch.setattr(strict_cupy.cupy, "empty", strict_cupy.cupy.zeros)
        patch.setattr(strict_cupy.cupy, "empty_like", strict_cupy.cupy.zeros_like)
        for name in (
            "window average, many channels",
            "list distances and average",
            "move blocks",
            "match blocks and settle moves",
            "shrink",
            "marks of slices",
            "reading and writing pixels",
            "least scores",
            "nearest neighbours",
            "block statistics",
            "refine, cubes",
            "samples and residuals of a trial",
        ):
            all_checks()[name].measure(select_backend("cuda"))
        for shape in ((1, 1, 9, 12), (3, 1, 9, 12), (1, 4, 4, 6)):
            methods = {
                preset(Subject(geometry_of(shape), 20, 255, shape[0] == 1))
                for preset in PRESETS.values()
            }
            methods |= {
                PRESETS["patchwise"](Subject(geometry_of(shape), s, 255, shape[0] == 1))
                for s in (5, 15, 25, 35, 60)
            }
            for method in methods:
                if shape[1] > 1 and isinstance(method.features, CanonicalPatch):
                    continue
                denoise(noisy_pattern(shape), 20, method=method, channel_axis=0, backend="cuda")
            if shape[1] == 1:
                for sigma in (15, 25):
                    video = PRESETS["patchwise"](
                        Subject(Geometry("video", shape[0], shape[1:]), sigma, 255, shape[0] == 1)
                    )
                    denoise(noisy_pattern(shape), 20, method=video, channel_axis=0, backend="cuda")
        denoise(noisy_pattern((9, 12, 4)), 20, backend="cuda")
        denoise(noisy_pattern((18, 18, 18)), 20, method="collaborative", backend="cuda")
        denoise_nl_means(strict_cupy.cupy.zeros((9, 9)))
    return sorted(seen)


def test_every_kernel_is_covered(launched):
    sources = "".join(path.read_text() for path in KERNELS.glob("*.cu"))
    declared = re.findall(r"__global__ void (?:__launch_bounds__\(.*?\)\s)?(\w+)\(", sources)
    assert {name for _, name, *_ in launched} == set(declared)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_kernels_compile_within_the_limits(architecture, launched):
    for code, name, options, threads in launched:
        usage = compile_for(architecture, code, name, options)
        assert usage.local_bytes == 0, (name, options, usage)
        assert usage.registers * threads <= REGISTERS_PER_BLOCK, (name, options, usage)
        assert usage.shared_bytes <= STATIC_SHARED_BYTES, (name, options, usage)
        if architecture in MULTIPROCESSORS and name != "probe":
            occupancy = usage.occupancy(threads, architecture)
            print(f"sm_{architecture} {name} {' '.join(options)}: {usage}, {occupancy:.0%}")
            # Three channels fill the registers or the shared memory; see docs/architecture.md.
            least = 0.25 if {"-DVALUE_CHANNELS=3", "-DVALUE_CHANNELS=4"} & set(options) else 0.5
            if {"-DVALUE_CHANNELS=3", "-DPATCH_SIZE=3"} <= set(options):
                least = 0.5 if architecture == 89 else 0.375
            if name == "shrink_blocks":  # It holds whole blocks in registers.
                least = 0.375 if {"-DCHANNELS=1", "-DSIDE=8"} <= set(options) else 0.25
            assert occupancy >= least, (name, options, usage)
