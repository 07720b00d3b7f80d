"""Handles arrays that are made of consecutive runs, without a loop over the runs."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array


def run_starts(sizes: Array, xp: Any) -> Array:
    return xp.cumsum(sizes) - sizes


def run_numbers(sizes: Array, total: int, xp: Any) -> Array:
    """For each element, the run that it is in. No run may be empty."""
    if xp is np:  # CuPy's repeat would read the sizes on the host.
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    firsts = xp.zeros(total, np.int32)
    firsts[run_starts(sizes, xp)[1:]] = 1
    return xp.cumsum(firsts, dtype=np.int32)


def count_by_run(mask: Array, sizes: Array, xp: Any) -> Array:
    """No run may be empty."""
    if xp is np:  # Five times as fast there.
        return np.add.reduceat(mask, run_starts(sizes, np), dtype=np.int32).astype(np.int64)
    counts = xp.cumsum(mask, dtype=np.int32)[xp.cumsum(sizes) - 1].astype(np.int64)
    return xp.concatenate([counts[:1], counts[1:] - counts[:-1]])


def split_groups(spans: Array, most_pixels: int, xp: Any) -> Array:
    """The `spans` of the same `Groups`, with large ones cut into several that share candidates."""
    pieces = -((spans[:, 0] - spans[:, 1]) // most_pixels)
    group = run_numbers(pieces, int(pieces.sum()), xp)
    split = spans[group]
    split[:, 0] += (xp.arange(len(group)) - run_starts(pieces, xp)[group]) * most_pixels
    split[:, 1] = xp.minimum(split[:, 1], split[:, 0] + most_pixels)
    return split
