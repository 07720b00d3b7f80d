"""Stacks the small images of a fused pass along z, so that one call of a kernel filters several.

Alone, such an image takes about as long in Python as in the kernels, and threads would only wait
for each other. Stacking changes no bit of the result.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cpu.pool import Job
from nlm_gpu._backends.cpu.window import fused_waves
from nlm_gpu._backends.interface import FusedPass

_MOST_PIXELS = 128**2  # Of an image that is stacked.


def waves_of(fused_pass: FusedPass, share: float, threads: int) -> Iterator[Iterator[list[Job]]]:
    """Yield the waves of each stack, and of each item that is in none. An item has this share."""
    for items in _stacks(fused_pass):
        if len(items) == 1:
            yield fused_waves(fused_pass.of(items[0]), share, threads)
        else:
            yield _stack_waves(fused_pass, items, share * len(items), threads)


def _stacks(fused_pass: FusedPass) -> list[Sequence[int]]:
    """The images of a stack share their units and their prefilter."""
    items, units, gains = (
        range(len(fused_pass.pixels)),
        fused_pass.units,
        fused_pass.prefilter.gains,
    )
    guide, window = fused_pass.guide, fused_pass.window
    is_flat = guide.shape[0] == 1 and not window.halo(guide)[0]
    is_whole = len(fused_pass.channels) == count_channels(guide.planes)
    is_small = math.prod(guide.shape) <= _MOST_PIXELS
    if not (is_flat and is_whole and is_small and units.is_exact) or units.forward:
        return [[item] for item in items]
    if gains is None:
        return [items]
    return [list(some) for _, some in itertools.groupby(items, fused_pass.prefilter.of)]


def _stack_waves(
    fused_pass: FusedPass, items: Sequence[int], share: float, threads: int
) -> Iterator[list[Job]]:
    first, refinement = fused_pass.of(items[0]), fused_pass.refinement
    pixels = np.concatenate([fused_pass.pixels[item] for item in items], axis=1)
    h = np.broadcast_to(fused_pass.weighting.h, len(fused_pass.pixels))[items]
    stack = first._replace(
        pixels=[pixels],
        targets=[np.empty(pixels.shape, first.targets[0].dtype)],
        prefilter=first.prefilter._replace(is_in_plane=True),
        guide=replace(first.guide, planes=pixels),
        weighting=replace(first.weighting, h=h),
        refinement=refinement and refinement._replace(mixes=refinement.mixes[items]),
    )
    yield from fused_waves(stack, share, threads)
    for z, item in enumerate(items):
        fused_pass.targets[item][:, 0] = stack.targets[0][:, z]
