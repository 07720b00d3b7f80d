"""Solves a problem by diffusion on a sparse graph of look-alikes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide, Weighting
from nlm_gpu._filter.descriptors import as_descriptors, for_selecting
from nlm_gpu._filter.part import Features, Problem, Search
from nlm_gpu._filter.search.lists import displaced, every_pixel, keep_nearest, no_finer
from nlm_gpu._filter.solvers.stepping import SteppingSolver
from nlm_gpu._filter.solvers.weighing import LARGEST_PLATEAU, WeighingSolver
from nlm_gpu._support.checks import check_choice, check_count, check_number
from nlm_gpu._support.progress import Advance, portion

_MOST_NEIGHBOURS = 64
_L1_ROUNDING = 0.03  # Times sigma: below this, |x| is rounded off to a parabola.
_GRAPH_SHARE = 0.8  # Of the time.


@dataclass(frozen=True, kw_only=True)
class GilboaOsher(WeighingSolver, SteppingSolver):
    """Let values flow between each pixel, its best candidates and the pixels next to it.

    The weights are computed once and made symmetric, so the image's mean is kept [1]_.

    Parameters
    ----------
    iterations : int, default 10
        The most steps to take.
    step : float, default 0.2
        The time step; at most 1.
    tolerance : float, default 0.0
        Stop once the root mean square of a step is below this many times sigma.
    watch : callable, optional
        Called after each step with its number, from 1, and the image so far.
    norm : {"l2", "l1"}, default "l2"
        "l2" lets values flow in proportion to their difference. "l1" lets them flow at a steady
        rate, and takes about eight times the iterations [2]_.
    neighbours : int, default 5
        How many of a pixel's best candidates are kept.
    plateau : float, default 0.0
        Candidates at a distance within plateau * h² all weigh 1.

    Notes
    -----
    The search runs once, and each step then costs little.

    References
    ----------
    .. [1] G. Gilboa and S. Osher, "Nonlocal linear image regularization and supervised
       segmentation", Multiscale Modeling and Simulation 6(2), pp. 595-630, 2007.
    .. [2] G. Gilboa, J. Darbon, S. Osher and T. Chan, "Nonlocal convex functionals for image
       regularization", UCLA CAM Report 06-57, 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, GilboaOsher, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(search=Window(9), solver=GilboaOsher())
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    norm: Literal["l2", "l1"] = "l2"
    neighbours: int = 5
    plateau: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep(
            norm=check_choice("norm", self.norm, ("l2", "l1")),
            neighbours=check_count("neighbours", self.neighbours, 1, _MOST_NEIGHBOURS),
            plateau=check_number("plateau", self.plateau, "try 0", most=LARGEST_PLATEAU),
        )

    def _check_partners(self, features: Features, search: Search) -> None:
        if reason := search._why_no_lists():
            raise ValueError(
                f"GilboaOsher ranks each pixel's candidates, but {reason}; use a plain Window"
            )

    def _h_per_sigma(self) -> float:
        return 1.08 if self.norm == "l2" else 2.0

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        candidates = search._halo()
        one_step = None if candidates is None else max(candidates, 1) + features._halo()
        # An edge's rate depends on the edges at its ends, and whether those are mutual.
        return self._halo_in_steps(one_step, extra_steps=3)

    def _bytes_per_value(self, geometry: Geometry) -> int:
        return 40 * (self.neighbours + 6)

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        xp = problem.backend.xp
        ends, rates = self._graph(problem, portion(advance, _GRAPH_SHARE))
        rounding = max(_L1_ROUNDING * problem.sigma, 1e-12)

        def change(estimate: Array, advance: Advance | None) -> Array:
            values = estimate.reshape(len(estimate), -1)
            flows = values[:, ends] - values[:, :, None]
            if self.norm == "l1":
                flows *= rounding / xp.sqrt(rounding**2 + (flows**2).mean(axis=0))
            flows *= rates
            gains = [flow.sum(axis=1) - _sum_at_ends(flow, ends, xp) for flow in flows]
            if advance:
                advance(1)
            return xp.stack(gains).reshape(estimate.shape)

        return self._iterate(problem, change, portion(advance, 1 - _GRAPH_SHARE))

    def _graph(self, problem: Problem, advance: Advance | None) -> tuple[Array, Array]:
        """For each pixel a row of edges: where they end, and the share that flows in a step."""
        xp, guide = problem.backend.xp, problem.noisy_guide()
        descriptors, pixels = as_descriptors(guide, problem.backend), every_pixel(guide, xp)
        best = xp.zeros((len(pixels), self.neighbours), np.int32) - 1
        selecting = for_selecting(descriptors, guide, problem.backend)
        for lists in problem.search._lists(problem, guide):
            batch, candidates = no_finer(lists, guide, xp)
            nearest = keep_nearest(selecting, batch, candidates, self.neighbours, problem.backend)
            best[:, : nearest.shape[1]][batch] = nearest
            if advance:
                advance(len(batch) / len(pixels))

        adjacent = _adjacent(pixels, guide, problem.geometry.is_volume, xp)
        xp.copyto(best, -1, where=(best[:, :, None] == adjacent[:, None]).any(axis=2))
        ends = xp.concatenate([best, adjacent], axis=1)
        distances = problem.backend.list_distances(descriptors, pixels, ends)
        weights = Weighting(self._h(problem), self.plateau, 0, False).of(distances, xp)
        ends = xp.where(ends < 0, pixels[:, None], ends)
        if problem.present is not None:
            weights *= problem.present.ravel()[ends] & problem.present.reshape(-1, 1)

        # An edge carries flow to both its ends, so one that both of them list counts half each.
        for column in range(ends.shape[1]):
            mutual = (ends[ends[:, column]] == pixels[:, None]).any(axis=1)
            weights[:, column] /= 1 + mutual
        # Slowing the edges of well-connected pixels keeps each step an average, and so stable.
        loads = self.step * (weights.sum(axis=1) + _sum_at_ends(weights, ends, xp))
        return ends, self.step * weights / xp.maximum(xp.maximum(loads[ends], loads[:, None]), 1)


def _adjacent(pixels: Array, guide: Guide, is_volume: bool, xp: Any) -> Array:
    units = np.eye(3, dtype=np.int32)[:, 0 if is_volume else 1 :]
    return displaced(pixels[:, None], xp.asarray(np.hstack([units, -units])), guide.shape, xp)


def _sum_at_ends(amounts: Array, ends: Array, xp: Any) -> Array:
    sums = xp.zeros(len(ends), amounts.dtype)
    xp.add.at(sums, ends.ravel(), amounts.ravel())  # CuPy's bincount would wait for the device.
    return sums
