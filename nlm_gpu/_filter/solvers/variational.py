"""Solves a problem by non-local smoothing that a fidelity term holds to the input."""

from dataclasses import dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._filter.part import Features, Problem, Search
from nlm_gpu._filter.solvers.stepping import SteppingAverage
from nlm_gpu._support.checks import check_flag, check_number
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True, kw_only=True)
class Variational(SteppingAverage):
    """Smooth along the weights, while a second term holds the result to the input.

    This is the semi-implicit descent of Lou et al. [1]_. With A the weighted average and f the
    input, a step is ``u = (u + step * (A u + fidelity * f)) / (1 + step * (1 + fidelity))``.

    Parameters
    ----------
    iterations : int, default 2
        The most steps to take.
    step : float, default 4.0
        The time step. Any length is stable.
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
    fidelity : float, default 0.1
        How strongly the result is held to the input; the paper's lambda.
    normalised : bool, default True
        Divide each pixel's weights by their sum T, so that ``fidelity`` means the same for any
        search. False is the paper's equation 7, in which ``A u`` and the 1 beside ``fidelity`` are
        multiplied by T. A pixel with many matches is then hardly held to the input.

    Notes
    -----
    The weights come from the noisy image. Lists of candidates are kept between steps, as far as
    memory allows.

    References
    ----------
    .. [1] Y. Lou, P. Favaro, S. Soatto and A. Bertozzi, "Nonlocal similarity image filtering",
       International Conference on Image Analysis and Processing, pp. 62-71, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Variational, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(solver=Variational(fidelity=0.05))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    fidelity: float = 0.1
    iterations: int = 2
    step: float = 4.0
    normalised: bool = True

    _LONGEST_STEP = 1e6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep(fidelity=check_number("fidelity", self.fidelity, "try 0.1", most=1e6))
        self._keep(normalised=check_flag("normalised", self.normalised))

    def _check_partners(self, features: Features, search: Search) -> None:
        super()._check_partners(features, search)
        if not self.normalised and (reason := search._why_no_lists()):
            raise ValueError(
                f"normalised=False needs the sum of each pixel's weights, but {reason}; "
                "use a plain Window or WholeImage"
            )

    def _h_per_sigma(self) -> float:
        return 0.76

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        how, guide = self._averaging(problem)._replace(kept_lists=[]), problem.noisy_guide()
        xp, noisy = problem.backend.xp, problem.noisy
        if not self.normalised:
            how = how._replace(totals=xp.empty((2, noisy[0].size), noisy.dtype))

        def change(estimate: Array, advance: Advance | None) -> Array:
            smoothing, total = problem.average(guide, estimate, how, advance) - estimate, 1
            if how.totals is not None:
                others, best = how.totals.reshape(2, *guide.shape)
                total = others + how.weighting.own(best, xp)
            rate = self.step / (1 + self.step * (total + self.fidelity))
            return rate * (total * smoothing + self.fidelity * (noisy - estimate))

        return self._iterate(problem, change, advance)
