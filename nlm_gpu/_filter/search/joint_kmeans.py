"""Splits many nodes of a tree in one fit of a library's k-means, which solves one problem a call.

Each node's sample is centred and scaled into the unit ball, and its number is appended in binary
as further coordinates. Those set the nodes so far apart that no point can reach another node's
centres. The samples, the start and the steps are those of `Backend.two_means`, so the tree is the
same but for rounding.
"""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors, KMeans
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.tree import LLOYD_STEPS, lloyd_samples

_BITS = 7
_NODES_PER_FIT = 2**_BITS  # The work of a fit grows with the square of this.
_NODE_SPACING = 3.0  # Within the unit ball no two points are over 2 apart.
_LEAST_SEPARATION = 0.005  # A float32 k-means cannot tell centres apart that start nearer.


def joint_two_means(
    kmeans: KMeans,
    descriptors: Descriptors,
    members: Array,
    starts: Array,
    sizes: Array,
    backend: Backend,
) -> Array | None:
    """Return what `Backend.two_means` does, or None if a fit failed."""
    xp, nodes = backend.xp, np.flatnonzero(sizes)
    centres = xp.zeros((len(sizes), 3, len(descriptors.offsets)), backend.dtype)
    for first in range(0, len(nodes), _NODES_PER_FIT):
        some = nodes[first : first + _NODES_PER_FIT]
        places, exists, on_right = lloyd_samples(sizes[some])
        pixels = members[xp.asarray((starts[some, None] + places).ravel())]
        points = descriptors.of(pixels).reshape(*places.shape, -1)
        if (fitted := _fit(kmeans, points, exists, on_right, backend)) is None:
            return None
        centres[xp.asarray(some)] = fitted
    return centres


def _fit(
    kmeans: KMeans, points: Array, exists: Array, on_right: Array, backend: Backend
) -> Array | None:
    """Return each node's left centre, right centre and mean. `points` is (node, sample, entry)."""
    xp, length = backend.xp, points.shape[2]

    def mean_over(is_counted: Array, values: Array) -> Array:
        shares = (is_counted / is_counted.sum(axis=1, keepdims=True)).astype(backend.dtype)
        return (xp.asarray(shares[..., None]) * values).sum(axis=1)[:, None]

    # Taken from a member, the mean of a flat node is exact.
    means = points[:, :1] + mean_over(exists, points - points[:, :1])
    points = points - means
    radii = xp.sqrt((points * points).sum(axis=2).max(axis=1))[:, None, None]
    points /= xp.where(radii > 0, radii, 1)
    halves = exists & ~on_right, on_right
    sides = xp.concatenate([mean_over(one, points) for one in halves], axis=1)

    (separations,) = backend.fetch(((sides[:, 0] - sides[:, 1]) ** 2).sum(axis=1))
    if len(live := np.flatnonzero(separations > _LEAST_SEPARATION**2)):
        bits = np.arange(len(exists))[:, None] >> np.arange(_BITS) & 1
        codes = xp.asarray(((bits - 0.5) * _NODE_SPACING).astype(backend.dtype))

        def with_codes(vectors: Array, nodes: Array, places: Array) -> Array:
            nodes, places = xp.asarray(nodes), xp.asarray(places)
            return xp.concatenate([vectors[nodes, places], codes[nodes]], axis=1)

        numbers, samples = np.nonzero(exists[live])
        initial = with_codes(sides, live.repeat(2), np.tile([0, 1], len(live)))
        fitted = kmeans(with_codes(points, live[numbers], samples), initial, LLOYD_STEPS)
        if fitted is None:
            return None
        sides[xp.asarray(live)] = fitted[:, :length].reshape(-1, 2, length)
    return xp.concatenate([means + radii * sides, means], axis=1)
