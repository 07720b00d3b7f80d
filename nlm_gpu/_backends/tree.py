"""Defines the primitives that split one level of a cluster tree.

The nodes of a level are consecutive runs of one array. A member is at home in one node of a level;
near a boundary it is also a guest in others, where it serves as a candidate but is not filtered.

A backend gives each member a *mark*, and counts the marks in each *stretch* of a node. From these
tallies alone, the host decides which marks of which stretch go where. So a GPU is waited for once
a level, and no member leaves it.
"""

from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.segments import split_spans

LLOYD_SAMPLES = 256  # The members of a node that its centres are fitted to.
LLOYD_STEPS = 6

# A mark is a uint8 with these bits. Tallies are int32 (stretch, mark).
RIGHT = 1  # The member is nearer to the right centre than to the left.
NEAR = 2  # Its two distances differ by less than a limit.
FAR = 4  # Its distance to the node's mean exceeds a limit.
AT_HOME = 8
MARKS = 16
_LONGEST_STRETCH = 1024


def lloyd_samples(sizes: Array) -> tuple[Array, Array, Array]:
    """Return where in each node its samples lie, as (node, sample), and two sets of flags.

    They mark the samples that a small node has at all, and those that start on the right.
    """
    sizes, steps = sizes[:, None], np.arange(LLOYD_SAMPLES)
    counts = np.minimum(sizes, LLOYD_SAMPLES)
    # Plain even steps could all land in one column of the image.
    jitter = steps * 2654435761 % sizes * (sizes > LLOYD_SAMPLES)
    exists = steps < counts
    return (steps * sizes + jitter) // counts * exists, exists, exists & (2 * steps >= counts)


class TreeLevel(NamedTuple):
    """All the nodes at one depth of the tree, one after another."""

    members: Array  # Ascending within a node.
    at_home: Array
    sizes: Array  # On the host.

    def stretches(self) -> tuple[Array, Array]:
        """int64 rows of (start, stop, node), and whether each is in the later half of its node."""
        halves = np.stack([self.sizes // 2, self.sizes - self.sizes // 2], axis=1).ravel()
        ends = np.cumsum(halves)
        rows = np.stack([ends - halves, ends, np.arange(len(halves))], axis=1)
        rows = split_spans(rows, _LONGEST_STRETCH)
        rows[:, 2], is_later = np.divmod(rows[:, 2], 2)
        return rows, is_later == 1


class Selection(NamedTuple):
    """A selection says which members are copied to a new array, in their order."""

    # On the host, int64 rows: a start and a stop, where the first goes, and two sets of marks as
    # bits. The first set is kept, and the second is at home afterwards.
    rows: Array
    size: int
