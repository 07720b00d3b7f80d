"""Launches `match_patches.cu` and `filter_groups.cu`."""

import math
from collections.abc import Iterable, Iterator

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import (
    ENTRIES_PER_LAUNCH,
    WARP,
    kernel,
    report_when_done,
    upload_floats,
)
from nlm_gpu._backends.patch_groups import (
    MOST_CANDIDATES,
    MOST_MEMBERS,
    RAMP,
    RIDGE,
    GroupModel,
    Matches,
    Matching,
)
from nlm_gpu._support.progress import Advance

_FEW_CANDIDATES = 2048  # As in the source. Two sizes of window spare compiling for each.


def match_patches(planes: Array, matching: Matching) -> Iterator[Matches]:
    candidates = math.prod(matching.window(planes.shape[1:]))
    entries = candidates * math.prod(matching.sides) * len(planes)
    is_few = candidates <= _FEW_CANDIDATES
    most, threads = (_FEW_CANDIDATES, 128) if is_few else (MOST_CANDIDATES, 512)
    match = kernel("match_patches.cu", "match_patches", CANDIDATES=most)
    grid = cupy.asarray(np.concatenate(matching.corners)), *map(len, matching.corners)
    for batch in matching.batches(ENTRIES_PER_LAUNCH // entries):
        members = cupy.empty((len(batch), matching.group), np.int32)
        distances = cupy.empty(members.shape, np.float32)
        match.launch(
            len(batch),
            (threads,),
            *(planes, *planes.shape, *matching.sides, *grid, batch.start),
            *(*matching.radii, matching.locality, matching.group, members, distances),
        )
        yield Matches(members, distances, len(batch) / matching.references)


def filter_groups(
    pilot: Array,
    noisy: Array,
    batches: Iterable[Matches],
    model: GroupModel,
    advance: Advance | None,
) -> Array:
    sides = dict(zip(("SIDE_Z", "SIDE_Y", "SIDE_X"), model.sides, strict=True))
    solve, finish = (
        kernel("filter_groups.cu", name, MOST_MEMBERS=MOST_MEMBERS, **sides)
        for name in ("filter_groups", "apply_changes")
    )
    pixels, channels, kept = math.prod(model.sides), len(noisy), model.kept(noisy.shape[1:])
    warps = 16 if pixels > 96 else 8 if pixels > 64 else 4  # As in the source.
    noise, per_unit = upload_floats(model.matrices()), 1 / math.sqrt(model.noise.max())
    totals = cupy.zeros((channels + 1, len(kept)), np.int64)
    for members, distances, share in batches:
        solve.launch(
            len(members),
            (warps * WARP,),
            *(pilot, noisy, *noisy.shape, members, distances),
            *(members.shape[1], noise, model.is_white, *model.noisy_shares, RAMP, RIDGE, per_unit),
            *(kept.start, len(kept), totals),
        )
        report_when_done(advance, share)
    result = cupy.empty(noisy[:, model.planes].shape, np.float32)
    finish.for_each(
        len(kept), noisy, channels, noisy[0].size, kept.start, len(kept), totals, per_unit, result
    )
    return result
