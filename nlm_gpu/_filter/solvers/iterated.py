"""Solves a problem by repeated averages, whose weights come from the latest estimate."""

import abc
from dataclasses import dataclass, replace

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._filter.part import Averaging, Features, Problem, Search
from nlm_gpu._filter.solvers.bandwidth import likeliest_h
from nlm_gpu._filter.solvers.stepping import SteppingAverage
from nlm_gpu._filter.solvers.weighing import LARGEST_PLATEAU
from nlm_gpu._support.checks import check_flag
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True, kw_only=True)
class _RepeatedAverage(SteppingAverage):
    """A solver that takes its weights anew from the latest estimate."""

    @abc.abstractmethod
    def _values(self, noisy: Array, estimate: Array) -> Array: ...

    def _step_average(self, problem: Problem, estimate: Array) -> tuple[Guide, Averaging]:
        return problem.describe(estimate), self._averaging(problem)

    def _last_average(self, problem: Problem) -> tuple[Guide, Averaging]:
        if self.iterations == 1:
            return self._step_average(problem, problem.noisy)
        before = replace(self, iterations=self.iterations - 1, watch=None)
        return self._step_average(problem, before._solve(problem, None))

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        def change(estimate: Array, advance: Advance | None) -> Array:
            guide, how = self._step_average(problem, estimate)
            moved = problem.average(guide, self._values(problem.noisy, estimate), how, advance)
            moved -= estimate
            moved *= self.step
            return moved

        return self._iterate(problem, change, advance)


@dataclass(frozen=True, kw_only=True)
class Iterated(_RepeatedAverage):
    """Average again and again, with weights from the estimate and values from the noisy input.

    This seeks the fixed point of Brox, Kleinschmidt and Cremers [1]_. It pays on regular textures,
    and little on photographs.

    Parameters
    ----------
    iterations : int, default 10
        The most steps to take.
    step : float, default 0.2
        How far each step goes from the estimate towards the new average; at most 1.
    tolerance : float, default 0.0
        Stop once the root mean square of a step is below this many times sigma.
    watch : callable, optional
        Called after each step with its number, from 1, and the image so far.
    plateau : float, default 0.0
        Candidates at a distance within plateau * h² all weigh 1.
    own_weight : float or "best", default "best"
        The weight of the pixel itself, or "best" for that of its best candidate.
    spread : int, default 1
        The width in pixels of the square that each comparison of two patches votes for; odd, and no
        larger than the patch. 1 averages single pixels, and more averages whole patches.

    Notes
    -----
    Each step costs one average. The search runs anew in each, so a tree is rebuilt each time.

    References
    ----------
    .. [1] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Iterated, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(solver=Iterated(iterations=3, step=0.5))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    def _h_per_sigma(self) -> float:
        return 0.6

    def _values(self, noisy: Array, estimate: Array) -> Array:
        return noisy


@dataclass(frozen=True, kw_only=True)
class Uinta(_RepeatedAverage):
    """Average again and again, with weights and values both from the estimate.

    This is the filter of Awate and Whitaker [1]_. Left to run, it wears textures down.

    Parameters
    ----------
    iterations : int, default 10
        The most steps to take.
    step : float, default 0.2
        How far each step goes from the estimate towards the new average; at most 1.
    tolerance : float, default 0.0
        Stop once the root mean square of a step is below this many times sigma.
    watch : callable, optional
        Called after each step with its number, from 1, and the image so far.
    plateau : float, default 0.0
        Candidates at a distance within plateau * h² all weigh 1.
    own_weight : float or "best", default "best"
        The weight of the pixel itself, or "best" for that of its best candidate.
    spread : int, default 1
        The width in pixels of the square that each comparison of two patches votes for; odd, and no
        larger than the patch. 1 averages single pixels, and more averages whole patches.
    adapts_h : bool, default False
        Choose h anew in each step, as the authors do: it maximises the likelihood of a sample of
        patches under the density that their candidates give. The filter then takes no h. A
        fixed h that is well chosen does better.

    Notes
    -----
    Each step costs one average, with a new search.

    References
    ----------
    .. [1] S. P. Awate and R. T. Whitaker, "Unsupervised, information-theoretic, adaptive image
       filtering for image restoration", IEEE Transactions on Pattern Analysis and Machine
       Intelligence 28(3), pp. 364-376, 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Uinta, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(solver=Uinta(iterations=3, step=0.5))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    adapts_h: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep(adapts_h=check_flag("adapts_h", self.adapts_h))

    def _check_partners(self, features: Features, search: Search) -> None:
        super()._check_partners(features, search)
        if self.adapts_h and (reason := search._why_no_lists()):
            raise ValueError(
                f"adapts_h weighs a list of candidates, but {reason}; use a plain Window"
            )

    def _takes_h(self) -> bool:
        return not self.adapts_h

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        return None if self.adapts_h else super()._halo(features, search, geometry)

    def _step_average(self, problem: Problem, estimate: Array) -> tuple[Guide, Averaging]:
        guide = problem.describe(estimate)
        if not self.adapts_h:
            return guide, self._averaging(problem)
        h, least_distance = likeliest_h(problem, guide)
        how = self._averaging(replace(problem, h=h))
        # With so small an h every weight would vanish. This plateau scales them all alike.
        plateau = min(max(least_distance / how.weighting.h**2, self.plateau), LARGEST_PLATEAU)
        return guide, how._replace(weighting=replace(how.weighting, plateau=plateau))

    def _h_per_sigma(self) -> float:
        return 0.5

    def _values(self, noisy: Array, estimate: Array) -> Array:
        return estimate
