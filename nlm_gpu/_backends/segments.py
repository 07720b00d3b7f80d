"""Handles arrays that are made of consecutive runs, without a loop over the runs."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array


def run_starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def run_numbers(sizes: Array, xp: Any) -> Array:
    """For each element, the run that it is in. The sizes are on the host, and none is 0."""
    if xp is np:
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    firsts = xp.zeros(int(sizes.sum()), np.int32)
    firsts[xp.asarray(run_starts(sizes)[1:])] = 1
    return xp.cumsum(firsts, dtype=np.int32)


def split_spans(spans: Array, longest: int) -> Array:
    """Cut the span in the first two columns of each row into several. An empty one is dropped."""
    pieces = -((spans[:, 0] - spans[:, 1]) // longest)
    split = spans.repeat(pieces, axis=0)
    split[:, 0] += (np.arange(len(split)) - run_starts(pieces).repeat(pieces)) * longest
    split[:, 1] = np.minimum(split[:, 1], split[:, 0] + longest)
    return split
