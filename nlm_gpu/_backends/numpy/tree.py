"""Splits the nodes of one level of a cluster tree."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors
from nlm_gpu._backends.tree import (
    AT_HOME,
    FAR,
    LLOYD_STEPS,
    MARKS,
    NEAR,
    RIGHT,
    Selection,
    TreeLevel,
    lloyd_samples,
)


def two_means(descriptors: Descriptors, members: Array, starts: Array, sizes: Array) -> Array:
    centres = np.zeros((len(starts), 3, len(descriptors.offsets)))
    nodes = np.flatnonzero(sizes)
    for node, places, exists, on_right in zip(nodes, *lloyd_samples(sizes[nodes]), strict=True):
        points, on_right = descriptors.of(members[starts[node] + places[exists]]), on_right[exists]
        for _ in range(LLOYD_STEPS + 1):
            sides = [points[~on_right], points[on_right], points]
            centres[node] = [(side if len(side) else points).mean(axis=0) for side in sides]
            on_right = _distance(points, centres[node, 0]) > _distance(points, centres[node, 1])
    return centres


def mark_members(
    descriptors: Descriptors,
    level: TreeLevel,
    stretches: Array,
    centres: Array,
    limits: tuple[float, float],
) -> tuple[Array, Array]:
    marks = []
    for start, stop, node in stretches:
        points = descriptors.of(level.members[start:stop])
        left, right, mean = (_distance(points, centre) for centre in centres[node])
        is_far, is_near = mean > limits[0], np.abs(left - right) < limits[1]
        at_home = level.at_home[start:stop]
        marks.append(RIGHT * (left > right) + NEAR * is_near + FAR * is_far + AT_HOME * at_home)
    tallies = np.array([np.bincount(some, minlength=MARKS) for some in marks], np.int32)
    return np.concatenate(marks).astype(np.uint8), tallies


def select_members(members: Array, marks: Array, selection: Selection) -> tuple[Array, Array]:
    selected, at_home = np.empty(selection.size, np.int32), np.empty(selection.size, bool)
    for start, stop, first, kept, homes in selection.rows:
        places = start + np.flatnonzero(kept >> marks[start:stop] & 1)
        selected[first : first + len(places)] = members[places]
        at_home[first : first + len(places)] = homes >> marks[places] & 1
    return selected, at_home


def _distance(points: Array, centres: Array) -> Array:
    return np.sum((points - centres) ** 2, axis=-1)
