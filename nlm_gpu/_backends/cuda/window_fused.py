"""Sizes and launches the kernels that walk a whole window: the fused and the pointwise."""

import math
from typing import NamedTuple

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import WARP, kernel, upload_floats
from nlm_gpu._backends.cuda.pacing import report_when_done
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._support.progress import Advance

_WARPS = 8
# How many blocks should fit a multiprocessor, by the registers that a thread needs for its pixels.
# Four are half of the threads that sm_80 holds, and three half of sm_89's.
_BLOCKS_BY_REGISTERS = ((4, 26), (3, 44), (2, 72), (1, 150))
_LEAST_TILE_HEIGHT = 8
# Three blocks of the first size fit any multiprocessor since sm_80; the second is CUDA's limit.
_SHARED_BUDGETS = (32 * 1024, 48 * 1024)
_CHUNKS = ((21, 21), (11, 21), (11, 11), (7, 11), (7, 7), (4, 7), (4, 4), (2, 2))
# Short launches keep a display responsive and clear of the driver's watchdog.
_PAIRS_PER_LAUNCH = 10**10
_LEAST_TILES_PER_LAUNCH = 2048


class KernelLayout(NamedTuple):
    """This names the kernel that fits a problem, and the sizes that it is compiled for."""

    kernel: str
    tile: tuple[int, int]  # (height, width)
    constants: dict[str, int]


def choose_layout(guide: Guide, values: Array, window: WindowShape) -> KernelLayout | None:
    """None if a tile would not fit on the chip."""
    channels = {"GUIDE_CHANNELS": len(guide.planes), "VALUE_CHANNELS": len(values)}
    if any(window.reach(guide)):
        return _with_taps(guide, len(values), window, channels)
    blocks = _blocks_for(len(guide.planes) + 2 * len(values))
    constants = {**channels, "WARPS": _WARPS, "BLOCKS": blocks}
    return KernelLayout("window_pointwise", (_WARPS, WARP), constants) if blocks else None


def _blocks_for(registers: int) -> int:
    return next((blocks for blocks, most in _BLOCKS_BY_REGISTERS if registers <= most), 0)


def _with_taps(
    guide: Guide, value_channels: int, window: WindowShape, channels: dict[str, int]
) -> KernelLayout | None:
    patch, patch_depth = len(guide.taps), len(guide.depth_taps)
    spread_depth, spread, _ = (2 * radius + 1 for radius in window.spread_radii)
    guide_layers = len(guide.planes) * (patch_depth + spread_depth - 1)
    tile_width = WARP - (spread - 1)
    tile_height = tile_width - (patch - 1)
    registers = guide_layers * (WARP // _WARPS + patch - 1)
    blocks = _blocks_for(registers + 2 * value_channels * math.ceil(tile_height / _WARPS))
    if tile_height < _LEAST_TILE_HEIGHT or not blocks:
        return None

    def shared_bytes(chunk_height: int, chunk_width: int) -> int:
        guide_slab = (WARP + chunk_height - 1) * ((WARP + patch + chunk_width - 2) | 1)
        value_slab = (tile_height + chunk_height - 1) * (WARP + chunk_width - 1)
        row_sums = 2 * spread_depth * WARP * (WARP + 1)
        return 4 * (guide_layers * guide_slab + value_channels * value_slab + row_sums)

    for budget in _SHARED_BUDGETS:
        for chunk_height, chunk_width in _CHUNKS if window.radii[2] > 5 else _CHUNKS[2:]:
            if shared_bytes(chunk_height, chunk_width) <= budget:
                constants = {
                    **channels,
                    "PATCH_SIZE": patch,
                    "PATCH_DEPTH": patch_depth,
                    "SPREAD_SIZE": spread,
                    "SPREAD_DEPTH": spread_depth,
                    "CHUNK_HEIGHT": chunk_height,
                    "CHUNK_WIDTH": chunk_width,
                    "WARPS": _WARPS,
                    "BLOCKS": blocks,
                }
                return KernelLayout("window_fused", (tile_height, tile_width), constants)
    return None


def fused_average(
    layout: KernelLayout,
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None,
) -> Array:
    depth, height, width = guide.shape
    name, (tile_height, tile_width), constants = layout
    planes = window.planes(depth)
    tiles = len(planes) * math.ceil(height / tile_height) * math.ceil(width / tile_width)
    batch = max(
        _PAIRS_PER_LAUNCH // (tile_height * tile_width * window.size), _LEAST_TILES_PER_LAUNCH
    )
    cuts_off = int(math.isfinite(weighting.cutoff))
    taps = upload_floats(guide.taps + guide.depth_taps)

    result = cupy.empty(window.result_shape(values), np.float32)
    for first in range(0, tiles, batch):
        count = min(batch, tiles - first)
        kernel(f"{name}.cu", name, **constants, CUTS_OFF=cuts_off).launch(
            count,
            (WARP, _WARPS),
            *(guide.planes, values, result, *guide.shape, planes.start, len(planes), first, taps),
            *(*window.radii, window.falloff, *window.in_plane(1)),
            *weighting.exponent_line(len(guide.planes)),
            math.exp(-weighting.cutoff),
            *(weighting.own_weight, weighting.own_follows_best, totals),
        )
        report_when_done(advance, count / tiles)
    return result
