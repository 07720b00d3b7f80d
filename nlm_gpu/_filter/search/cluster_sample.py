"""Draws candidates from a pixel's cluster, with or without those nearby, after Pardo."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Literal

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Descriptors, Groups, Guide, WindowShape
from nlm_gpu._backends.segments import run_numbers, run_starts, split_spans
from nlm_gpu._filter.descriptors import as_descriptors, for_selecting
from nlm_gpu._filter.part import LARGEST_WINDOW, Averaging, Lists, Problem
from nlm_gpu._filter.search.clustering import label_pixels
from nlm_gpu._filter.search.lists import (
    ListSearch,
    check_quadratic_cost,
    every_pixel,
    group_lists,
    surroundings,
    window_radii,
    with_only,
    with_window,
)
from nlm_gpu._filter.search.random import MOST_SAMPLES
from nlm_gpu._support.checks import check_choice, check_count, check_flag, check_odd_size
from nlm_gpu._support.progress import Advance

_MOST_CLUSTERS = 1024
_PIXELS_PER_DRAW = 64  # They share their samples, which then stay in the cache.


@dataclass(frozen=True)
class ClusterSample(ListSearch):
    """Cluster all patches by k-means, and compare a pixel with members of its own cluster.

    The defaults are the paper's NLMRS-S [1]_. ``window=None`` gives NLMRS-C, and with
    ``samples=None`` too, NLMC. The draw follows the ``seed`` of :func:`denoise`.

    Parameters
    ----------
    samples : int or None, default 216
        How many members to draw, without repeats. None takes them all.
    window : int or None, default 15
        Also compare with the pixels in a window of this odd width. A member that is drawn and lies
        in the window counts once.
    clusters : int, optional
        How many. By default it is the paper's spectral estimate.
    components : int, default 12
        The clustering sees this many principal components.
    select_by_centre : bool, default False
        Let the choice of candidates see the pixel itself, as the paper does. That keeps some of its
        noise.
    kmeans : {"auto", "cuml", "builtin"}, default "auto"
        "auto" leaves the k-means to cuML where the backend is "cuda" and cuML 26.10 or later is
        installed. "cuml" insists on it, and "builtin" never uses it. With cuML, rounding varies a
        little from run to run.
    max_pixels : int, optional
        With ``samples=None``, a larger image is refused at once.

    Notes
    -----
    Time grows with the number of pixels times that of candidates. With ``samples=None`` it grows
    with the square of the number of pixels.

    References
    ----------
    .. [1] A. Pardo, "Non local means image filtering using clustering", Iberoamerican Congress on
       Pattern Recognition, 2017. doi:10.1007/978-3-319-75193-1_58

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import ClusterSample, Filter, Patch, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Patch(5), ClusterSample(50, window=7))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    samples: int | None = 216
    _: KW_ONLY
    window: int | None = 15
    clusters: int | None = None
    components: int = 12
    select_by_centre: bool = False
    kmeans: Literal["auto", "cuml", "builtin"] = "auto"
    max_pixels: int | None = None

    def __post_init__(self) -> None:
        self._keep(
            components=check_count("components", self.components, 1, 1024),
            select_by_centre=check_flag("select_by_centre", self.select_by_centre),
            kmeans=check_choice("kmeans", self.kmeans, ("auto", "cuml", "builtin")),
        )
        if self.samples is not None:
            self._keep(samples=check_count("samples", self.samples, 1, MOST_SAMPLES))
        if self.window is not None:
            self._keep(window=check_odd_size("window", self.window, LARGEST_WINDOW))
        if self.clusters is not None:
            self._keep(clusters=check_count("clusters", self.clusters, 1, _MOST_CLUSTERS))
        if self.max_pixels is not None:
            self._keep(max_pixels=check_count("max_pixels", self.max_pixels, 1, 2**31))

    def _check_image(self, geometry: Geometry) -> None:
        if self.samples is None and self.max_pixels:
            check_quadratic_cost("ClusterSample(samples=None)", geometry, self.max_pixels)

    def _average(
        self, problem: Problem, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        if guide.needs_lists:
            return super()._average(problem, guide, values, how, advance)
        backend, weighting = problem.backend, how.weighting
        descriptors, flat = as_descriptors(guide, backend), values.reshape(len(values), -1)
        groups = self._groups(problem, guide, descriptors)
        totals = backend.xp.empty((2, 2, flat.shape[1]), backend.dtype)
        skipped = surroundings(self.window or 1, guide.shape)
        drawn = backend.group_average(
            descriptors, groups, flat, weighting, advance, totals[0], skipped
        )
        if self.window is None:
            if how.totals is not None:
                how.totals[...] = totals[0]
            return drawn.reshape(values.shape)
        window = WindowShape(window_radii(self.window, guide.shape), 0.0, (0, 0, 0))
        window_totals = totals[1].reshape(2, *guide.shape)
        nearby = backend.window_average(guide, values, window, weighting, None, window_totals)
        if how.totals is not None:
            how.totals[0], how.totals[1] = totals[:, 0].sum(axis=0), totals[:, 1].max(axis=0)
        averages = drawn, nearby.reshape(flat.shape)
        own = partial(weighting.own, xp=backend.xp)
        return _joined(averages, totals, flat, own).reshape(values.shape)

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        return self._lists_of(problem, guide, None)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array | None) -> Iterator[Lists]:
        backend, xp = problem.backend, problem.backend.xp
        groups = self._groups(problem, guide, as_descriptors(guide, backend))
        lists = group_lists(with_only(groups, is_wanted, backend), xp)
        return with_window(lists, self.window, guide.shape, xp)

    def _groups(self, problem: Problem, guide: Guide, descriptors: Descriptors) -> Groups:
        xp = problem.backend.xp
        if not self.select_by_centre:
            descriptors = for_selecting(descriptors, guide, problem.backend)
        pixels = every_pixel(guide, xp)
        labels = label_pixels(problem, descriptors, self.components, self.clusters, self.kmeans)
        members = pixels[xp.argsort(labels * len(pixels) + pixels)]
        ends = xp.searchsorted(labels[members], xp.arange(_MOST_CLUSTERS + 1))
        ends = np.unique(*problem.backend.fetch(ends))
        spans = np.stack([ends[:-1], ends[1:]] * 2, axis=1)
        if self.samples is None:
            return Groups(members, members, spans)

        # One member from each of `samples` equal stretches of the cluster: no repeats, in order.
        spans = split_spans(spans, _PIXELS_PER_DRAW)
        sizes = spans[:, 3] - spans[:, 2]
        counts = np.minimum(sizes, self.samples)
        firsts, draw = run_starts(counts), run_numbers(counts, xp)
        start, size, count, first = (
            xp.asarray(one)[draw] for one in (spans[:, 2].copy(), sizes, counts, firsts)
        )
        stretch = xp.arange(len(draw)) - first
        low, high = ((stretch + end) * size // count for end in (0, 1))
        luck = xp.asarray(np.random.default_rng([problem.seed, 1]).integers(2**31, size=len(draw)))
        drawn = members[start + low + luck % (high - low)]
        return Groups(members, drawn, np.stack([*spans.T[:2], firsts, firsts + counts], axis=1))


def _joined(
    averages: tuple[Array, Array], totals: Array, values: Array, own: Callable[[Array], Array]
) -> Array:
    """The average over two sets of candidates, from the average and the weights of each."""
    pairs = zip(averages, totals, strict=True)
    pull = sum((average - values) * (total + own(best)) for average, (total, best) in pairs)
    return values + pull / (totals[:, 0].sum(axis=0) + own(totals[:, 1].max(axis=0)))
