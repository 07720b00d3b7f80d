"""Takes candidates from a leaf of a cluster tree, after Brox, Kleinschmidt and Cremers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors, Groups, Guide
from nlm_gpu._filter.descriptors import as_descriptors, for_selecting
from nlm_gpu._filter.part import Averaging, Lists, Problem
from nlm_gpu._filter.search.lists import (
    ListSearch,
    every_pixel,
    group_lists,
    listed_weights,
    one_root,
    with_only,
)
from nlm_gpu._filter.search.tree_growth import Rules, grow_leaves
from nlm_gpu._support.checks import check_choice, check_count, check_flag, check_number
from nlm_gpu._support.progress import Advance, portion

_MOST = 2**31 - 1
_LARGEST_LENGTH = 1e15  # In working units; its square must fit a float32.
_RADIUS_PER_SIGMA = 1.4  # Noise alone scatters the patches of a flat area this far.
_GROWING_SHARE = 0.4  # Of the time.


@dataclass(frozen=True, kw_only=True)
class ClusterTree(ListSearch):
    """Split the pixels in two again and again, and compare those that end up together.

    Each split is by 2-means on the features, and a *leaf* is a set that is split no further [1]_.

    Parameters
    ----------
    min_leaf : int, default 100
        No split may leave fewer pixels on a side.
    max_leaf : int, optional
        Larger sets are always split, which caps the work for a pixel. By default 1024, or four
        times ``min_leaf`` if that is more.
    radius : float, optional
        A set is not split if all its members are this near its mean, in the image's units. By
        default 1.4 times the noise in the features.
    overlap : float, default 0.0
        A pixel whose squared distances to the two centres differ by less than the square of this is
        a candidate on both sides. In the image's units. With such guests, a leaf may hold four
        times ``max_leaf``.
    locality : float, optional
        Adds this much to the distance for each squared pixel between two places, in the image's
        units squared. By default (sigma / 20)², or 0 with ``block``.
    block : int, optional
        Grow a tree in each half-overlapping block of this even width in pixels, and blend the
        results.
    select_by_centre : bool, default False
        Let the choice of candidates see the pixel itself, as the paper does. That keeps some of its
        noise.
    kmeans : {"auto", "cuml", "builtin"}, default "auto"
        "auto" leaves the k-means to cuML where the backend is "cuda" and cuML 26.10 or later is
        installed. "cuml" insists on it, and "builtin" never uses it. With cuML, rounding varies a
        little from run to run.

    Notes
    -----
    Time grows little faster than the number of pixels, however far apart the look-alikes lie.

    References
    ----------
    .. [1] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import ClusterTree, Filter, Patch, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Patch(5), ClusterTree(min_leaf=50))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    min_leaf: int = 100
    max_leaf: int | None = None
    radius: float | None = None
    overlap: float = 0.0
    locality: float | None = None
    block: int | None = None
    select_by_centre: bool = False
    kmeans: Literal["auto", "cuml", "builtin"] = "auto"

    def __post_init__(self) -> None:
        self._keep(
            min_leaf=check_count("min_leaf", self.min_leaf, 1, _MOST),
            overlap=check_number("overlap", self.overlap, "try half of sigma, or 0 for none"),
            select_by_centre=check_flag("select_by_centre", self.select_by_centre),
            kmeans=check_choice("kmeans", self.kmeans, ("auto", "cuml", "builtin")),
        )
        if self.max_leaf is not None:
            self._keep(max_leaf=check_count("max_leaf", self.max_leaf, 2 * self.min_leaf, _MOST))
        for name in ("radius", "locality"):
            if (value := getattr(self, name)) is not None:
                self._keep(**{name: check_number(name, value, "None chooses it from sigma")})
        if self.block is not None:
            self._keep(block=check_count("block", self.block, 2, 2**20))
            if self.block % 2:
                raise ValueError(
                    f"block must be even so that blocks overlap by half, got {self.block}; "
                    f"use {self.block + 1}"
                )

    def _why_no_lists(self) -> str | None:
        return "blocks give a pixel several sets of candidates" if self.block else None

    def _average(
        self, problem: Problem, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        if guide.needs_lists:
            return super()._average(problem, guide, values, how, advance)
        descriptors = self._descriptors(problem, guide)

        def average(pixels: Array, root_sizes: Array, advance: Advance | None) -> Array:
            leaves = self._leaves(problem, guide, descriptors, pixels, root_sizes)
            if advance:
                advance(_GROWING_SHARE)
            flat, advance = values.reshape(len(values), -1), portion(advance, 1 - _GROWING_SHARE)
            averages = problem.backend.group_average(
                descriptors, leaves, flat, how.weighting, advance, how.totals
            )
            return averages.reshape(values.shape)

        if self.block is None:
            return average(*one_root(guide, problem.backend.xp), advance)
        grids = _shifted_grids(guide, self.block)
        pull = total = 0
        for shifts in grids:
            pixels, sizes, blend = _block_roots(problem, guide, self.block, shifts)
            pull += blend * (average(pixels, sizes, portion(advance, 1 / len(grids))) - values)
            total += blend
        return values + pull / total

    def _weights_at(self, problem: Problem, guide: Guide, how: Averaging, pixel: int) -> Array:
        if guide.needs_lists:
            return super()._weights_at(problem, guide, how, pixel)
        backend, descriptors = problem.backend, self._descriptors(problem, guide)
        is_wanted = every_pixel(guide, backend.xp) == pixel

        def weights(pixels: Array, root_sizes: Array) -> Array:
            leaves = self._leaves(problem, guide, descriptors, pixels, root_sizes)
            (lists,) = group_lists(with_only(leaves, is_wanted, backend), backend.xp)
            return listed_weights(lists, descriptors, guide, how.weighting, backend)

        if self.block is None:
            return weights(*one_root(guide, backend.xp))
        maps, shares = [], []
        for shifts in _shifted_grids(guide, self.block):
            pixels, sizes, blend = _block_roots(problem, guide, self.block, shifts)
            maps.append(weights(pixels, sizes))
            shares.append(float(blend.ravel()[pixel]))
        return np.average(maps, axis=0, weights=shares)

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        return self._lists_of(problem, guide, None)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array | None) -> Iterator[Lists]:
        xp, descriptors = problem.backend.xp, self._descriptors(problem, guide)
        leaves = self._leaves(problem, guide, descriptors, *one_root(guide, xp))
        return group_lists(with_only(leaves, is_wanted, problem.backend), xp)

    def _descriptors(self, problem: Problem, guide: Guide) -> Descriptors:
        return as_descriptors(guide, problem.backend, self._locality(problem, guide))

    def _locality(self, problem: Problem, guide: Guide) -> float:
        if self.locality is not None:
            per_pixel = math.sqrt(self.locality) * problem.scale
        else:
            per_pixel = 0 if self.block else problem.sigma / 20
        return min(per_pixel, _LARGEST_LENGTH / max(guide.shape)) ** 2

    def _leaves(
        self,
        problem: Problem,
        guide: Guide,
        descriptors: Descriptors,
        pixels: Array,
        root_sizes: Array,
    ) -> Groups:
        if self.radius is None:
            radius = _RADIUS_PER_SIGMA * problem.guide_sigma
        else:
            radius = self.radius * problem.scale
        rules = Rules(
            self.min_leaf,
            self.max_leaf or max(1024, 4 * self.min_leaf),
            min(radius, _LARGEST_LENGTH),
            min(self.overlap * problem.scale, _LARGEST_LENGTH),
            self.kmeans,
        )
        if not self.select_by_centre:
            descriptors = for_selecting(
                descriptors, guide, problem.backend, self._locality(problem, guide)
            )
        return grow_leaves(descriptors, pixels, root_sizes, rules, problem.backend)


def _shifted_grids(guide: Guide, block: int) -> list[tuple[int, ...]]:
    """Half-overlapping blocks are a few shifted grids, each of which covers the image once."""
    return list(itertools.product(*({0, block // 2 * (length > 1)} for length in guide.shape)))


def _block_roots(
    problem: Problem, guide: Guide, block: int, shifts: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """The pixels block by block, the blocks' sizes, and each pixel's weight in the blend."""
    xp = problem.backend.xp
    keys, blend, sizes = 0, 1, np.ones(1, np.int64)
    places = np.ix_(*(np.arange(n) + shift for n, shift in zip(guide.shape, shifts, strict=True)))
    for place in places:
        counts = np.bincount(place.ravel() // block)
        sizes = np.outer(sizes, counts).ravel()
        keys = keys * len(counts) + xp.asarray(place // block)
        bell = np.exp(-2 * ((place % block - (block - 1) / 2) / block) ** 2)
        blend = blend * xp.asarray(bell.astype(problem.backend.dtype))
    pixels = every_pixel(guide, xp)
    order = xp.argsort(xp.ravel(keys) * len(pixels) + pixels)
    return pixels[order], sizes, blend
