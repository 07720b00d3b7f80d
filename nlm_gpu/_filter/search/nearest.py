"""Takes the most similar pixels of the whole image as candidates."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import starmap
from typing import Literal

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Descriptors, Groups, Guide
from nlm_gpu._backends.neighbours import MOST_NEIGHBOURS, neighbours_by_faiss
from nlm_gpu._filter.descriptors import as_descriptors, for_selecting
from nlm_gpu._filter.part import LARGEST_WINDOW, Lists, Problem
from nlm_gpu._filter.search.lists import ListSearch, group_batches, one_root, with_only, with_window
from nlm_gpu._filter.search.tree_growth import Rules, grow_leaves
from nlm_gpu._support.checks import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_odd_size,
)

_POOL_AT_HALF_ACCURACY = 2048
_LEAST_POOL_PER_NEIGHBOUR = 4
_OVERLAP_PER_SIGMA = 0.5


@dataclass(frozen=True)
class Nearest(ListSearch):
    """Compare a pixel with the k most like it, wherever they are.

    A cluster tree cuts the image into pools of similar pixels, and each pool is searched
    exhaustively. This stands in for the k-d tree of the local jet paper [1]_.

    Parameters
    ----------
    k : int, default 30
        How many neighbours; at most 2040.
    accuracy : float, default 0.2
        From 0 to 1. Pools hold at least 2048 * accuracy / (1 - accuracy) pixels, and 1 is the exact
        search.
    select_by_centre : bool, default False
        Let the choice of candidates see the pixel itself, as the paper does. That keeps some of its
        noise.
    engine : {"auto", "faiss", "builtin"}, default "auto"
        "auto" leaves the search to FAISS on a GPU, where its GPU build is installed. On the CPU it
        takes our own kernel, which is faster there. The other two force either.
    window : int, optional
        Also compare with the pixels in a window of this odd width. A neighbour that lies in it
        counts once.

    Notes
    -----
    Time grows with the number of pixels times the size of a pool, and so with the square of the
    number of pixels for the exact search.

    References
    ----------
    .. [1] A. Manzanera, "Local jet based similarity for NL-means filtering", International
       Conference on Pattern Recognition, pp. 2668-2671, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Jet, Nearest, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Jet(), Nearest(30, window=5))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    k: int = 30
    _: KW_ONLY
    accuracy: float = 0.2
    select_by_centre: bool = False
    engine: Literal["auto", "faiss", "builtin"] = "auto"
    window: int | None = None

    def __post_init__(self) -> None:
        self._keep(
            k=check_count("Nearest k", self.k, 1, MOST_NEIGHBOURS),
            accuracy=check_number("accuracy", self.accuracy, "1 is exact; try 0.2", most=1),
            select_by_centre=check_flag("select_by_centre", self.select_by_centre),
            engine=check_choice("engine", self.engine, ("auto", "faiss", "builtin")),
        )
        if self.window is not None:
            self._keep(window=check_odd_size("window", self.window, LARGEST_WINDOW))

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        return self._lists_of(problem, guide, None)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array | None) -> Iterator[Lists]:
        backend, xp = problem.backend, problem.backend.xp
        descriptors = as_descriptors(guide, backend)
        if not self.select_by_centre:
            descriptors = for_selecting(descriptors, guide, backend)
        pools = with_only(
            self._pools(problem, descriptors, *one_root(guide, xp)), is_wanted, backend
        )
        found: Iterator[Lists]
        if faiss := backend.faiss(self.engine):
            found = starmap(Lists, neighbours_by_faiss(faiss, descriptors, pools, self.k))
        else:
            batches = group_batches(pools, self.k)
            found = (
                Lists(one.pixels, backend.nearest(descriptors, one, self.k)) for one in batches
            )
        return with_window(found, self.window, guide.shape, xp)

    def _pools(
        self, problem: Problem, descriptors: Descriptors, pixels: Array, root_sizes: Array
    ) -> Groups:
        odds = self.accuracy / max(1 - self.accuracy, 1e-12)
        least = max(_POOL_AT_HALF_ACCURACY * odds, _LEAST_POOL_PER_NEIGHBOUR * self.k, 256)
        least = int(min(least, len(pixels)))
        overlap = _OVERLAP_PER_SIGMA * problem.guide_sigma
        rules = Rules(least, 4 * least, 0.0, overlap, "builtin", counts_guests=True)
        return grow_leaves(descriptors, pixels, root_sizes, rules, problem.backend)
