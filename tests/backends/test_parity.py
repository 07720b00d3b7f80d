"""Every backend against the reference, on every pixel."""

import os
import subprocess
import sys

import numpy as np
import pytest

from nlm_gpu import Average, Filter, Patch, Window, denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.cpu.simd import HAS_AVX512
from nlm_gpu._cli.self_check import all_checks, noisy_pattern
from tests.images import SMALL, assert_matches

BOX = Filter(Patch(7), Window(21))
CUBE = Filter(Patch(3), Window(3))
ALL_OPTIONS = Filter(
    Patch(3, rho=0.9), Window(5, rho=2), Average(plateau=1, own_weight="best", spread=3), h=25
)

CASES = {
    "one pixel": ((1, 1, 1), BOX),
    "one row": ((1, 9, 1), BOX),
    "one column": ((9, 1, 1), BOX),
    "smaller than the patch": ((2, 3, 1), BOX),
    "several tiles": ((29, 67, 1), BOX),
    "several tiles down": ((261, 5, 1), SMALL),
    "several tiles across": ((3, 1031, 1), SMALL),
    "window wider than a chunk": ((17, 30, 1), Filter(Patch(7), Window(47))),
    "window of one": ((9, 9, 1), Filter(Patch(7), Window(1))),
    "patch of one": ((33, 34, 1), Filter(Patch(1), Window(5))),
    "patch of one on three columns": ((5, 3, 1), Filter(Patch(1), Window(5))),
    "patch wider than a tile": ((20, 41, 1), Filter(Patch(35), Window(3))),
    "wide spread": ((30, 33, 1), Filter(Patch(7), Window(5), Average(spread=7))),
    "eleven channels": ((9, 21, 11), SMALL),
    "every option": ((35, 31, 2), ALL_OPTIONS),
    "volume with every option": ((4, 29, 7, 1), ALL_OPTIONS),
    "volume of several tiles": ((35, 3, 5, 1), CUBE),
    "thin volume": ((6, 67, 1, 1), CUBE),
    "colour volume": ((3, 5, 6, 3), Filter(Patch(5), Window(3))),
}


def check_against_reference(shape, method, backend):
    image = noisy_pattern(shape)
    result, expected = (
        denoise(image, 20, method=method, channel_axis=-1, backend=name)
        for name in (backend, "numpy")
    )
    assert_matches(result, expected)


@pytest.mark.parametrize("name", all_checks())
def test_primitives_and_presets(name, fast_backend):
    check = all_checks()[name]
    assert check.measure(select_backend(fast_backend)) <= check.limit


@pytest.mark.parametrize("case", CASES)
def test_awkward_shapes(case, fast_backend):
    check_against_reference(*CASES[case], fast_backend)


@pytest.mark.parametrize("method", [SMALL, "jet"], ids=["sweep", "long way"])
def test_a_flat_image_keeps_the_digits_that_float32_lacks(method, backend):
    flat = np.full((9, 12), 0.1)
    np.testing.assert_array_equal(denoise(flat, 20, method=method, backend=backend), flat)


@pytest.mark.parametrize("size", [9, 11, 13, 15])
@pytest.mark.parametrize("own_weight", [1, "best"])
def test_every_size_of_batch_on_the_cpu(size, own_weight):
    method = Filter(SMALL.features, Window(size), Average(spread=3, own_weight=own_weight))
    check_against_reference((19, 37, 1), method, "cpu")


def test_cpu_tiles_that_share_a_schedule():
    """Those inside the image do. Every side also has two tiles along it."""
    check_against_reference((256, 1540, 1), Filter(SMALL.features, Window(3), SMALL.solver), "cpu")


def test_every_width(fast_backend):
    method = Filter(SMALL.features, Window(3), SMALL.solver, h=SMALL.h)
    for width in [*range(1, 131), 255, 256, 257]:
        check_against_reference((2, width, 1), method, fast_backend)


@pytest.mark.parametrize("shape", [(300, 600), (40, 70, 9)])
def test_thread_count_changes_no_bit(shape):
    image = noisy_pattern(shape).astype(np.float32)
    one, *more = (denoise(image, 20, backend="cpu", threads=count) for count in (1, 2, 7))
    assert all(np.array_equal(one, other) for other in more)


def run_with_numba_settings(settings, cases, checks):
    """Numba reads them once, hence the new process."""
    script = (
        "from tests.backends.test_parity import *\n"
        f"for case in {cases}: check_against_reference(*CASES[case], 'cpu')\n"
        f"for name in {checks}: test_primitives_and_presets(name, 'cpu')\n"
        "print(select_backend('cpu').describe())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | settings, text=True, capture_output=True
    )
    # An error within a kernel's callback is only printed.
    assert (done.returncode, "Error" in done.stderr) == (0, False), done.stderr
    return done.stdout


def test_cpu_kernels_stay_in_bounds_with_narrow_vectors():
    cases = [
        "several tiles",
        "one column",
        "patch of one on three columns",
        "window wider than a chunk",
        "volume with every option",
    ]
    checks = [
        "correlate",
        "group average",
        "list distances and average",
        "nearest neighbours",
        "two means",
        "mark and select members",
        "match blocks and settle moves",
        "reading and writing pixels",
        "prefilter",
        "fused passes",
        "move blocks",
        "block statistics",
        "match patches",
        "filter groups, correlated noise in a video",
        "window average, across frames",
    ]
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CPU_NAME": "generic"}
    assert "8 floats" in run_with_numba_settings(settings, cases, checks)


@pytest.mark.skipif(not HAS_AVX512, reason="the other tests take this path, if the CPU can")
def test_cpu_kernels_with_avx2():
    settings = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    assert "8 floats" in run_with_numba_settings(settings, [], ["patchwise, grey"])


def test_cpu_kernels_fully_optimised():
    run_with_numba_settings({"NUMBA_OPT": "3"}, [], ["patchwise, grey"])
