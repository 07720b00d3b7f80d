"""Grows a binary cluster tree a level at a time, and keeps only its leaves.

`_backends/tree.py` defines levels, marks, stretches and tallies.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors, Groups
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.segments import run_starts
from nlm_gpu._backends.tree import AT_HOME, FAR, MARKS, NEAR, RIGHT, Selection, TreeLevel
from nlm_gpu._filter.search.joint_kmeans import joint_two_means
from nlm_gpu._support.usage import note_library

# Overlap compounds with depth. These two hold time and memory, whatever overlap is asked for.
_MOST_COPIES = 3
_MOST_WITH_GUESTS = 4  # Times `max_leaf`.
_LARGEST_CHILD_SHARE = 0.7  # If guests count. Else a split might not make its node smaller.

# A set of marks is a row of flags, one for each mark.
_RIGHT, _NEAR, _FAR, _AT_HOME = (np.arange(MARKS) & bit > 0 for bit in (RIGHT, NEAR, FAR, AT_HOME))
_BITS = 1 << np.arange(MARKS)


class Rules(NamedTuple):
    """When a node is split, and how."""

    min_leaf: int
    max_leaf: int
    radius: float
    overlap: float
    kmeans: str
    counts_guests: bool = False  # Towards a leaf's size, which overlap then leaves as it is.


class _Census(NamedTuple):
    """What the host knows of a level. Its methods take a set of marks for each stretch."""

    stretches: Array
    is_later: Array  # For each stretch, whether it is in the later half of its node.
    tallies: Array

    @property
    def nodes(self) -> Array:
        return self.stretches[:, 2]

    def count(self, marks: Array) -> Array:
        """For each node, its members that have them."""
        return np.bincount(self.nodes, np.vecdot(self.tallies, marks)).astype(np.int64)

    def select(self, *parts: tuple[Array, Array]) -> tuple[Selection, Array]:
        """Each part keeps some marks, and has some of those at home. Also gives the new sizes.

        The parts follow one another. A node in which nobody is at home is dropped.
        """
        rows, sizes = [], []
        for kept, homes in parts:
            is_inhabited = self.count(kept & homes) > 0
            counts = np.vecdot(self.tallies, kept) * is_inhabited[self.nodes]
            sets = (np.broadcast_to(marks @ _BITS, len(counts)) for marks in (kept, homes))
            rows.append(np.column_stack([self.stretches[:, :2], counts, *sets])[counts > 0])
            sizes.append(self.count(kept)[is_inhabited])
        joined = np.concatenate(rows)
        size, joined[:, 2] = int(joined[:, 2].sum()), run_starts(joined[:, 2])
        return Selection(joined, size), np.concatenate(sizes)


def grow_leaves(
    descriptors: Descriptors, pixels: Array, root_sizes: Array, rules: Rules, backend: Backend
) -> Groups:
    """Each run of `pixels` is the root of a tree. The runs' sizes are on the host."""
    level = TreeLevel(pixels, backend.xp.ones(len(pixels), np.bool_), root_sizes)
    candidates: list[TreeLevel] = []
    homes: list[TreeLevel] = []
    for depth in itertools.count():
        centres = _fit_centres(descriptors, level, rules, backend)
        stretches, is_later = level.stretches()
        limits = rules.radius**2, rules.overlap**2
        marks, tallies = backend.mark_members(descriptors, level, stretches, centres, limits)
        census = _Census(stretches, is_later, *backend.fetch(tallies))

        room = _MOST_COPIES * len(pixels) - sum(len(one.members) for one in (level, *candidates))
        # Past this depth the data is peeling off a few outliers at a time.
        too_deep = depth > 2 * math.log2(len(pixels))
        stays, children = _split(census, level.sizes, rules, room, too_deep)
        if stays.any():
            leaves = _selected(level, marks, census, backend, (stays, _AT_HOME))
            candidates.append(leaves)
            if rules.overlap:
                leaves = _selected(level, marks, census, backend, (stays & _AT_HOME, _AT_HOME))
            homes.append(leaves)
        if stays.all():
            break
        level = _selected(level, marks, census, backend, *children)

    members, spans = [], []
    for parts in (homes, candidates):
        sizes = np.concatenate([part.sizes for part in parts])
        members.append(backend.xp.concatenate([part.members for part in parts]))
        spans += [run_starts(sizes), np.cumsum(sizes)]
    return Groups(members[0], members[1], np.stack(spans, axis=1))


def _selected(
    level: TreeLevel, marks: Array, census: _Census, backend: Backend, *parts: tuple[Array, Array]
) -> TreeLevel:
    selection, sizes = census.select(*parts)
    return TreeLevel(*backend.select_members(level.members, marks, selection), sizes)


def _fit_centres(
    descriptors: Descriptors, level: TreeLevel, rules: Rules, backend: Backend
) -> Array:
    """Fit every node that is large enough to split: by cuML, or else by the backend's kernel."""
    sizes = level.sizes * (level.sizes >= 2 * rules.min_leaf)
    nodes = descriptors, level.members, run_starts(level.sizes), sizes
    kmeans = backend.library_kmeans(rules.kmeans)
    centres = joint_two_means(kmeans, *nodes, backend) if kmeans else None
    if rules.kmeans != "builtin":
        note_library("cuML", centres is not None)
    return backend.two_means(*nodes) if centres is None else centres


def _split(
    census: _Census, sizes: Array, rules: Rules, room: int, too_deep: bool
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The marks that stay in leaves, and the parts of the next level. It has `room` for guests."""

    def in_nodes(is_chosen: Array) -> Array:
        return is_chosen[census.nodes, None].repeat(MARKS, axis=1)

    counted = _AT_HOME | rules.counts_guests
    total, on_right = census.count(counted), census.count(counted & _RIGHT)
    tight = census.count(counted & _FAR) == 0
    lopsided = np.minimum(on_right, total - on_right) < rules.min_leaf
    too_large = (total > rules.max_leaf) | (sizes > _MOST_WITH_GUESTS * rules.max_leaf)
    splits = too_large | ~(lopsided | tight)
    # A node that is too large but will not come apart, such as a flat area, is cut by position.
    halved = splits & (lopsided | too_deep)
    right = np.where(in_nodes(halved), census.is_later[:, None], _RIGHT)
    children = [~right & in_nodes(splits), right & in_nodes(splits)]

    spills = splits & ~halved
    if rules.counts_guests:
        for child in children:
            spills &= census.count(child | _NEAR) <= _LARGEST_CHILD_SHARE * sizes
    spills &= np.cumsum(census.count(_NEAR) * spills) <= room
    guests = in_nodes(spills) & _NEAR
    return in_nodes(~splits), [(child | guests, child & _AT_HOME) for child in children]
