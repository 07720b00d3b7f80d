"""Grows a binary cluster tree a level at a time, and keeps only its leaves.

The nodes of a level are consecutive runs of one array. A member is at home in one node of a level;
near a boundary it is also a guest in others, where it serves as a candidate but is not filtered.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Backend, Descriptors, Groups
from nlm_gpu._backends.segments import count_by_run, run_numbers, run_starts

# Overlap compounds with depth. These two hold time and memory, whatever overlap is asked for.
_LARGEST_CHILD_SHARE = 0.7
_MOST_COPIES = 3
# cuML fits one node at a time, so it gets only the few at the top.
_CUML_LEAST_MEMBERS = 2**16
_CUML_LEAST_SHARE = 1 / 16
_CUML_SAMPLES = 2**14


class Rules(NamedTuple):
    """These say when a node is split, and how."""

    min_leaf: int
    max_leaf: int
    radius: float
    overlap: float
    kmeans: str
    seed: int


class TreeLevel(NamedTuple):
    """This is all the nodes at one depth of the tree, one after another."""

    members: Array  # Ascending within a node.
    at_home: Array
    sizes: Array

    def select(self, keep: Array, xp: Any) -> "TreeLevel":
        """Only these members, in only the nodes where one of them is at home."""
        inhabited = count_by_run(keep & self.at_home, self.sizes, xp) > 0
        sizes = count_by_run(keep, self.sizes, xp)
        if bool(((sizes > 0) & ~inhabited).any()):
            keep = keep & inhabited[run_numbers(self.sizes, len(keep), xp)]
        kept = xp.flatnonzero(keep)
        return TreeLevel(self.members[kept], self.at_home[kept], sizes[inhabited])


def grow_leaves(
    descriptors: Descriptors, pixels: Array, root_sizes: Array, rules: Rules, backend: Backend
) -> Groups:
    """Each run of `pixels` is the root of a tree."""
    xp = backend.xp
    level = TreeLevel(pixels, xp.ones(len(pixels), np.bool_), root_sizes)
    leaves: list[TreeLevel] = []
    for depth in itertools.count():
        room = _MOST_COPIES * len(pixels) - sum(len(leaf.members) for leaf in leaves)
        # Past this depth the data is peeling off a few outliers at a time.
        too_deep = depth > 2 * math.log2(len(pixels))
        centres = _fit_centres(descriptors, level, rules, backend, depth)
        finished, level = _split(descriptors, level, centres, rules, backend, room, too_deep)
        leaves.append(finished)
        if len(level.sizes) == 0:
            break

    members, at_home, sizes = _joined(leaves, xp)
    homes = count_by_run(at_home, sizes, xp)
    firsts, starts = run_starts(homes, xp), run_starts(sizes, xp)
    spans = xp.stack([firsts, firsts + homes, starts, starts + sizes], axis=1)
    return Groups(members[at_home], members, spans)


def _fit_centres(
    descriptors: Descriptors, level: TreeLevel, rules: Rules, backend: Backend, depth: int
) -> Array:
    xp = backend.xp
    starts = run_starts(level.sizes, xp)
    sizes = xp.where(level.sizes >= 2 * rules.min_leaf, level.sizes, 0)
    centres = backend.two_means(descriptors, level.members, starts, sizes)
    if rules.kmeans == "builtin" or (rules.kmeans == "auto" and backend.name != "cuda"):
        return centres

    required = rules.kmeans == "cuml"
    least = max(_CUML_LEAST_SHARE * len(descriptors.bases), 1 if required else _CUML_LEAST_MEMBERS)
    large = xp.flatnonzero(sizes >= least)
    for node, size in xp.stack([large, sizes[large]], axis=1).tolist():
        rng = np.random.default_rng([rules.seed, depth, node])
        sample = xp.asarray(rng.choice(size, min(size, _CUML_SAMPLES), replace=False))
        points = descriptors.of(level.members[starts[node] + sample])
        if (fitted := backend.library_centres(points, 2, rules.seed, required)) is not None:
            centres[node, :2] = fitted
    return centres


def _split(
    descriptors: Descriptors,
    level: TreeLevel,
    centres: Array,
    rules: Rules,
    backend: Backend,
    room: int,
    too_deep: bool,
) -> tuple[TreeLevel, TreeLevel]:
    """The leaves of this level, and the next level, which has at most `room` members with them."""
    xp, sizes = backend.xp, level.sizes
    nodes = run_numbers(sizes, len(level.members), xp)
    margins, distances = backend.compare_with_centres(descriptors, level.members, nodes, centres)
    tight = count_by_run(distances > rules.radius**2, sizes, xp) == 0
    right = margins > 0
    near_boundary = xp.abs(margins) < rules.overlap**2
    del margins, distances

    on_right = count_by_run(right, sizes, xp)
    lopsided = xp.minimum(on_right, sizes - on_right) < rules.min_leaf
    splits = (sizes > rules.max_leaf) | ~(lopsided | tight)
    # A node that is too large but will not come apart, such as a flat area, is cut by position.
    halved = splits & (lopsided | too_deep)
    if bool(halved.any()):
        middles = level.members[run_starts(sizes, xp) + sizes // 2]
        right = xp.where(halved[nodes], level.members >= middles[nodes], right)

    splitting = splits[nodes]
    children = [~right & splitting, right & splitting]
    guests = False
    if rules.overlap:
        spills = splits & ~halved
        for child in children:
            grown = count_by_run(child | near_boundary, sizes, xp)
            spills &= grown <= _LARGEST_CHILD_SHARE * sizes
        copies = xp.cumsum(count_by_run(near_boundary, sizes, xp) * spills)
        spills &= copies <= room - len(nodes)
        guests = near_boundary & spills[nodes]
    del nodes
    next_level = [
        level._replace(at_home=level.at_home & child).select(child | guests, xp)
        for child in children
    ]
    return level.select(~splitting, xp), _joined(next_level, xp)


def _joined(levels: list[TreeLevel], xp: Any) -> TreeLevel:
    return TreeLevel(*(xp.concatenate(list(parts)) for parts in zip(*levels, strict=True)))
