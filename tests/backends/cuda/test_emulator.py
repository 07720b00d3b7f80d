"""The emulator bites: each fault is planted in a real kernel, or in a tiny one."""

import numpy as np
import pytest

from nlm_gpu import denoise
from nlm_gpu._cli.self_check import noisy_pattern
from tests.emulator import EmulatedKernel, KernelFault
from tests.images import SMALL


@pytest.fixture
def denoise_with_edit(cupy, monkeypatch):
    def run(old, new):
        real = cupy.RawKernel

        def edited(code, name, options):
            assert name != "window_fused" or code.count(old) == 1
            return real(code.replace(old, new), name, options)

        monkeypatch.setattr(cupy, "RawKernel", edited)
        denoise(noisy_pattern((9, 9)), method=SMALL, backend="cuda")

    return run


@pytest.mark.parametrize(
    "barrier",
    [
        *(
            "  // The job is",
            "  // The slab holds",
            "  // The stage is free",
            "  // The stage is full",
        ),
        *("  // The row sums are free", "  // The row sums are complete"),
        *("  // All that is owed", "  // The tile's own"),
    ],
)
def test_every_barrier_is_missed_when_removed(barrier, denoise_with_edit):
    with pytest.raises(KernelFault, match=r"barrier is missing|before any write"):
        denoise_with_edit("__syncthreads();" + barrier, barrier)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("is_inside ? __ldg(", "true ? __ldg("),
        ("stage.job = jobs[stage.tile.job];", "stage.job = jobs[stage.tile.job - 1];"),
        ("sums[q][first + i]", "sums[q][first + i + 3]"),
    ],
    ids=["past the end", "before the start", "shared row"],
)
def test_an_index_out_of_bounds_is_caught(old, new, denoise_with_edit):
    with pytest.raises(KernelFault, match="out of bounds"):
        denoise_with_edit(old, new)


def tiny(body):
    return EmulatedKernel(f'extern "C" __global__ void k(float* out, float x) {{ {body} }}', "k")


OUT, ONE = np.zeros(64, np.float32), np.float32(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((OUT, 1.0), "argument 1 must be generic of float32"),
        ((OUT, np.float64(1)), "argument 1.*float64"),
        ((OUT, np.int32(1)), "argument 1.*int32"),
        ((OUT.astype(float), ONE), "argument 0.*float64"),
        ((OUT[::2], ONE), "contiguous"),
        ((OUT,), "takes 2 arguments"),
    ],
)
def test_a_wrong_argument_is_caught(arguments, message):
    with pytest.raises(KernelFault, match=message):
        tiny("*out = x;")((1,), (1,), arguments)


@pytest.mark.parametrize(("grid", "block"), [((1, 65536), (1,)), ((0,), (1,)), ((1,), (64, 32))])
def test_launch_limits(grid, block):
    with pytest.raises(KernelFault, match="launch limit"):
        tiny("*out = x;")(grid, block, (OUT, ONE))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("*out = threadIdx.x;", "order of the threads"),
        ("if (threadIdx.x < 40) __syncthreads();", "diverge"),
        ("if (threadIdx.x) x = __shfl_down_sync(~0u, x, 1);", "diverge"),
        ("__shared__ float s[64]; if (x > 5) s[threadIdx.x] = x; *out = s[1];", "before any write"),
        ("__shared__ float s[12289]; s[threadIdx.x] = x; *out = s[0];", "49156 bytes of shared"),
    ],
)
def test_other_faults_are_caught(body, message):
    with pytest.raises(KernelFault, match=message):
        tiny(body)((1,), (64,), (OUT.copy(), ONE))


def test_shuffles_stay_within_a_warp():
    out = OUT.copy()
    tiny("out[threadIdx.x] = __shfl_down_sync(~0u, x * threadIdx.x, 2);")((1,), (64,), (out, ONE))
    warp = np.array([*range(2, 32), 30, 31])
    np.testing.assert_array_equal(out, [*warp, *warp + 32])
