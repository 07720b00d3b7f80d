"""Solves a problem by one weighted average."""

from dataclasses import dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.solvers.weighing import AveragingSolver
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True, kw_only=True)
class Average(AveragingSolver):
    """Replace each pixel by the weighted average of itself and its candidates.

    A candidate at distance d weighs exp(-max(d / h² - plateau, 0)) [1]_. Noise alone puts equal
    patches 2 sigma² apart, and the default plateau covers that at the default h.

    Parameters
    ----------
    plateau : float, default 4.0
        Candidates at a distance within plateau * h² all weigh 1.
    own_weight : float or "best", default 1.0
        The weight of the pixel itself, or "best" for that of its best candidate.
    spread : int, default 1
        The width in pixels of the square that each comparison of two patches votes for; odd, and no
        larger than the patch. 1 averages single pixels, and more averages whole patches.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "A non-local algorithm for image denoising", IEEE
       Conference on Computer Vision and Pattern Recognition, vol. 2, pp. 60-65, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Average, Filter, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(solver=Average(spread=3))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    def _h_per_sigma(self) -> float:
        return 0.72

    def _can_cross_frames(self) -> bool:
        return True

    def _as_one_average(self, problem: Problem) -> tuple[Guide, WindowShape, Weighting] | None:
        if not problem.features._compares_planes():
            return None
        guide = problem.features._describe(problem.noisy, problem.geometry, problem.backend)
        window = problem.search._window(problem, guide, self.spread)
        return (guide, window, self._averaging(problem).weighting) if window else None

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        how = self._averaging(problem)
        return problem.average(problem.noisy_guide(), problem.noisy, how, advance)
