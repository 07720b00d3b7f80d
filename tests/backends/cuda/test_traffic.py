"""How the kernels use memory, and how often the host waits for them."""

from collections import defaultdict

import numpy as np
import pytest

from nlm_gpu import (
    ClusterTree,
    Filter,
    GilboaOsher,
    Nearest,
    Patch,
    Poisson,
    Window,
    denoise,
    denoise_video,
)
from nlm_gpu._cli.self_check import noisy_pattern
from tests import strict_cupy
from tests.emulator import EmulatedKernel, count_traffic
from tests.images import SMALL, assert_matches
from tests.strict_cupy import log

# Sectors moved over the least possible. A row of 32 floats that is not aligned takes 5 for 4.
STREAMING, GATHERING = 1.35, 2.5
GATHERERS = (
    "group_average",
    "two_means",
    "mark_members",
    "select_members",
    "list_distances",
    "list_average",
    "resample_patches",
    "match_blocks",
    "shrink",
)
# One channel of interleaved pixels leaves two thirds of a sector for the next ones to find cached.
# `nearest` reads each entry of a descriptor in turn, and the next from the same sectors.
REREADERS, REREADING = ("read_pixels", "write_pixels", "nearest"), 3


@pytest.mark.parametrize(
    ("index", "passes", "sectors"),
    [
        ("i", 1, 4),
        ("0", 1, 1),
        ("i + 1", 1, 5),
        ("2 * i", 2, 8),
        ("32 * i", 32, 32),
        ("33 * i", 1, 32),
    ],
)
def test_the_counts_are_a_gpus(index, passes, sectors):
    source = f"""extern "C" __global__ void k(const float* in) {{
        __shared__ float s[1056];
        const int i = threadIdx.x;
        const float value = *(volatile float*)&in[{index}];
        if (i == 0 || {index} != 0) *(volatile float*)&s[{index}] = value;
    }}"""
    kernel = EmulatedKernel(source, "k")
    traffic = count_traffic(lambda: kernel((1,), (32,), (np.zeros(1056, np.float32),)))
    assert (traffic.least_passes, traffic.passes, traffic.sectors) == (2, 2 * passes, 2 * sectors)


RUNS = {
    "grey": lambda: denoise(noisy_pattern((26, 96)), 5, backend="cuda"),
    "colour": lambda: denoise(noisy_pattern((26, 96, 3)), 5, backend="cuda"),
    "volume": lambda: denoise(noisy_pattern((2, 8, 96)), 5, channel_axis=None, backend="cuda"),
    "jet": lambda: denoise(noisy_pattern((4, 96)), 20, method="jet", backend="cuda"),
    "tree": lambda: denoise(noisy_pattern((12, 40)), 20, method="tree", backend="cuda"),
    "similarity": lambda: denoise(noisy_pattern((4, 32)), 20, method="similarity", backend="cuda"),
    "video": lambda: list(
        denoise_video(noisy_pattern((2, 16, 96)), 5, method=SMALL, backend="cuda")
    ),
}


@pytest.mark.parametrize("run", RUNS)
def test_no_bank_conflicts_and_coalesced_access(run, cupy, monkeypatch):
    launch, counts = strict_cupy.RawKernel.__call__, defaultdict(lambda: np.zeros(4))

    def counted(kernel, *arguments):
        traffic = count_traffic(lambda: launch(kernel, *arguments))
        counts[kernel.name] += [getattr(traffic, name) for name, _ in traffic._fields_]

    monkeypatch.setattr(strict_cupy.RawKernel, "__call__", counted)
    RUNS[run]()
    assert len(counts) > 2
    for name, (least_passes, passes, least_sectors, sectors) in counts.items():
        print(
            f"{name}: {passes - least_passes:.0f} conflicts, {sectors / least_sectors:.2f}x sectors"
        )
        assert passes == least_passes, name
        most = GATHERING if name in GATHERERS else STREAMING
        if name in REREADERS and run in ("colour", "similarity"):
            most = REREADING
        assert sectors / least_sectors <= most, name


def waits_for(image, sigma=20, **options):
    log.clear()
    denoise(image, sigma, **options)
    return log.all_waits


@pytest.mark.parametrize(
    ("kind", "memory"),
    [("plain", 7e4), ("mask", 7e4), ("sigma map", 12e4), ("poisson", 12e4), ("diffusion", 8e5)],
)
def test_the_host_waits_for_no_tile(kind, memory, cupy):
    image = cupy.asarray(noisy_pattern((20, 100)))
    triangle = cupy.asarray(np.tri(20, 100, 70, int))
    solver = GilboaOsher(iterations=1) if kind == "diffusion" else SMALL.solver
    options = {
        "method": Filter(SMALL.features, Window(3), solver),
        "mask": triangle if kind == "mask" else None,
        "sigma": 10 + 10 * triangle if kind == "sigma map" else 20,
        "noise": Poisson(gain=2) if kind == "poisson" else "gaussian",
    }
    waits_for(image[:3, :3], method=SMALL)  # The first use checks the device.
    whole, launches = waits_for(image, **options), len(log.launches)
    assert waits_for(image, memory=memory, **options) <= whole
    assert len(log.launches) > 2 * launches


def test_the_maps_of_a_host_image_are_surveyed_on_the_host(cupy):
    image, mask = noisy_pattern((20, 100)), np.tri(20, 100, 70, bool)
    result = denoise(image, 10 + 10 * mask, mask=mask, backend="cuda", memory=12e4)
    assert len(log.waits) > 2
    assert (log.synchronisations, log.hidden_waits, log.downloads[1:]) == (0, 0, [])
    assert_matches(result, denoise(image, 10 + 10 * mask, mask=mask, backend="numpy"))


@pytest.mark.parametrize(
    "search", [ClusterTree(min_leaf=4, kmeans="builtin"), Nearest(3, accuracy=0)]
)
def test_the_host_waits_for_levels_but_not_for_nodes(search, cupy):
    waits = waits_for(cupy.asarray(noisy_pattern((40, 50))), method=Filter(Patch(3), search))
    levels = sum(kernel.name == "two_means" for kernel, *_ in log.launches)
    assert log.blocks["two_means"] > 2 * levels
    assert waits <= 3 + levels
