"""Chooses the kernel for a window average, its sizes, and the chunks of the window."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import WARP
from nlm_gpu._backends.cuda.source import structure
from nlm_gpu._backends.interface import WindowShape

_WARPS, _RUN = 8, 4
# How many blocks should fit a multiprocessor, by the registers that a thread needs for its pixels.
# Four are half of the threads that sm_80 holds, and three half of sm_89's.
_BLOCKS_BY_REGISTERS = ((4, 30), (3, 38), (2, 80), (1, 150))
_LEAST_TILE_HEIGHT = 8
# Three blocks of the first size fit any multiprocessor since sm_80; the second is CUDA's limit.
_SHARED_BUDGETS = (32 * 1024 + 256, 48 * 1024)
_CHUNKS = ((21, 10), (15, 7), (11, 7), (11, 4), (7, 7), (7, 4), (4, 4), (2, 2))
_POINTWISE_CHUNK = (32, 32)
# Weights are shared where the halo's sums fit beside the rest, and are not much larger than a tile.
_HALOS, _LEAST_HEIGHT_WITH_HALO = (7, 10), 22


class KernelLayout(NamedTuple):
    """Names the kernel that fits a problem, and the sizes that it is compiled for."""

    kernel: str
    tile: tuple[int, int]  # (height, width)
    chunk: tuple[int, int]
    halo: int
    is_box: bool  # The taps are taken as 1.
    constants: tuple[tuple[str, int], ...]


@functools.lru_cache(maxsize=64)
def choose_layout(
    taps: tuple[float, ...],
    depth_taps: tuple[float, ...],
    channels: tuple[int, int],
    window: WindowShape,
    tracks_best: bool,
    cuts_off: bool,
) -> KernelLayout | None:
    """`channels` are those of the guide and the values. None if no tile fits on the chip."""
    guides, values = channels
    shared = {"GUIDE_CHANNELS": guides, "VALUE_CHANNELS": values, "TRACKS_BEST": tracks_best}
    shared["CUTS_OFF"] = cuts_off
    if len(taps) > 1 or len(depth_taps) > 1 or any(window.spread_radii):
        return _with_taps(taps, depth_taps, window, shared | {"WARPS": _WARPS})
    blocks = _blocks_for(2 * (guides + values))
    constants = tuple((shared | {"WARPS": _WARPS, "BLOCKS": blocks}).items())
    layout = KernelLayout("window_pointwise", (_WARPS, WARP), _POINTWISE_CHUNK, 0, False, constants)
    return layout if blocks else None


def _blocks_for(registers: int) -> int:
    return next((blocks for blocks, most in _BLOCKS_BY_REGISTERS if registers <= most), 0)


def _with_taps(
    taps: tuple[float, ...],
    depth_taps: tuple[float, ...],
    window: WindowShape,
    constants: dict[str, int],
) -> KernelLayout | None:
    patch, patch_depth, values = len(taps), len(depth_taps), constants["VALUE_CHANNELS"]
    spread_depth, spread, _ = (2 * radius + 1 for radius in window.spread_radii)
    guide_layers = constants["GUIDE_CHANNELS"] * (patch_depth + spread_depth - 1)
    is_box = len(set(taps)) == len(set(depth_taps)) == 1
    tile = height, _ = WARP - (spread - 1) - (patch - 1), WARP - (spread - 1)
    can_share = guide_layers == values == 1 and height >= _LEAST_HEIGHT_WITH_HALO
    halos = (size for size in _HALOS if size >= max(window.radii[1:]))
    halo = next(halos, 0) if can_share and not constants["TRACKS_BEST"] else 0
    registers = (
        guide_layers * (_RUN + patch - 1) + values * (_RUN + 1) + _RUN + patch * (not is_box)
    )
    blocks = _blocks_for(registers)
    if height < _LEAST_TILE_HEIGHT or not blocks:
        return None

    def shared_bytes(chunk_height: int, chunk_width: int) -> int:
        slab = (WARP + chunk_height - 1) * ((WARP + patch + chunk_width - 2) | 1)
        owed = (math.ceil(height / _RUN) * _RUN + 2 * halo) * (WARP + halo) if halo else 1
        row_sums = 2 * spread_depth * WARP * (WARP + _RUN)
        return (
            4 * (guide_layers * slab + 2 * owed + row_sums + chunk_height * chunk_width)
            + 144
            + 8 * values
        )

    for budget, chunk in itertools.product(_SHARED_BUDGETS, _CHUNKS):
        if shared_bytes(*chunk) <= budget:
            constants |= {"PATCH_SIZE": patch, "PATCH_DEPTH": patch_depth, "IS_BOX": is_box}
            constants |= {"SPREAD_SIZE": spread, "SPREAD_DEPTH": spread_depth, "HALO": halo}
            constants |= {"CHUNK_HEIGHT": chunk[0], "CHUNK_WIDTH": chunk[1], "BLOCKS": blocks}
            return KernelLayout("window_fused", tile, chunk, halo, is_box, tuple(constants.items()))
    return None


@functools.lru_cache(maxsize=16)
def chunks_of(window: WindowShape, largest: tuple[int, int], is_mutual: bool) -> Array:
    """As window.cuh defines them. They leave out the pixel itself."""
    chunks, spread = [], math.prod(map(len, window.spread_taps))
    for dz in range(-window.radii[0], window.radii[0] + 1):
        radius_y, radius_x, falloff, _ = window.in_plane(dz)
        y, x = range(-radius_y, radius_y + 1), range(-radius_x, radius_x + 1)
        forward = [(y, x[radius_x + 1 :]), (y[radius_y + 1 :], range(1))]
        backward = [(y, x[:radius_x]), (y[:radius_y], range(1))]
        gain = (window.log_gain(dz, 0, 0) - math.log(spread)) / math.log(2)
        for box in [(y, x)] if dz else forward if is_mutual else forward + backward:
            for rows, columns in itertools.product(*map(_even_parts, box, largest)):
                place = dz, rows.start, columns.start, len(rows), len(columns)
                chunks.append((*place, gain, falloff / math.log(2)))
    return np.array(chunks, structure("window.cuh", "Chunk").dtype)


def _even_parts(steps: range, longest: int) -> list[range]:
    parts = math.ceil(len(steps) / longest)
    return [steps[n * len(steps) // parts : (n + 1) * len(steps) // parts] for n in range(parts)]
