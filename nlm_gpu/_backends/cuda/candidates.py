"""Launches `lists.cu` and `group_average.cu`."""

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import ENTRIES_PER_LAUNCH, TEAM, WARP, kernel, report_when_done
from nlm_gpu._backends.cuda.records import Jobs
from nlm_gpu._backends.interface import JUST_ITSELF, Descriptors, Groups, Neighbourhood, Weighting
from nlm_gpu._backends.segments import split_spans
from nlm_gpu._support.progress import Advance

_GROUP_SIDE = 64
_GROUP_BLOCK = (16, 16)
_CHANNELS_PER_LAUNCH = 4  # Their sums live in registers.
_GROUPS_PER_LAUNCH = 2**14
_ENTRIES_PER_LAUNCH = 5 * ENTRIES_PER_LAUNCH  # Its pairs share their loads, and so cost less.


def list_distances(descriptors: Descriptors, pixels: Array, candidates: Array) -> Array:
    distances = cupy.empty(candidates.shape, np.float32)
    kernel("lists.cu", "list_distances").for_each(
        candidates.size * TEAM,
        *(*descriptors, len(descriptors.offsets)),
        *(pixels, candidates, candidates.size, candidates.shape[1], distances),
    )
    return distances


def list_average(
    pixels: Array, candidates: Array, distances: Array, values: Array, weighting: Weighting
) -> Array:
    result = cupy.empty((len(values), len(pixels)), np.float32)
    kernel("lists.cu", "list_average").for_each(
        len(pixels) * WARP,
        *(pixels, candidates, distances, *candidates.shape, values, *values.shape, result),
        *(*weighting.exponent_line(1), weighting.own_weight, weighting.own_follows_best),
    )
    return result


def group_average(
    descriptors: Descriptors,
    groups: Groups,
    values: Array,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None = None,
    skipped: Neighbourhood = JUST_ITSELF,
) -> Array:
    spans = split_spans(groups.spans, _GROUP_SIDE)
    result = cupy.empty_like(values)
    most_entries = _GROUP_SIDE * len(descriptors.offsets) * np.diff(spans[:, 2:]).max(initial=1)
    at_once = min(max(_ENTRIES_PER_LAUNCH // int(most_entries), 1), _GROUPS_PER_LAUNCH)
    for first in range(0, len(spans), at_once):
        batch = spans[first : first + at_once]
        for channel in range(0, len(values), _CHANNELS_PER_LAUNCH):
            some = slice(channel, channel + _CHANNELS_PER_LAUNCH)
            constants = {"SIDE": _GROUP_SIDE, "VALUE_CHANNELS": len(values[some])}
            kernel("group_average.cu", "group_average", **constants).launch(
                len(batch),
                _GROUP_BLOCK,
                *(*descriptors, len(descriptors.offsets), groups.pixels, groups.candidates, batch),
                *(values[some], result[some], values.shape[1]),
                *(*weighting.exponent_line(1), weighting.own_weight, weighting.own_follows_best),
                totals,
                [Jobs(1, skipped._asdict() | {"halo": skipped.halo})],
            )
        report_when_done(advance, len(batch) / len(spans))
    return result
