"""Solves a problem by non-local smoothing that a fidelity term holds to the input."""

from dataclasses import dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.solvers.stepping import SteppingAverage
from nlm_gpu._support.checks import check_number
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True, kw_only=True)
class Variational(SteppingAverage):
    """Take the semi-implicit descent of Lou et al., with weights that all channels share.

    With A the weighted average and f the input, a step is
    u <- (u + step * (A u + fidelity * f)) / (1 + step * (1 + fidelity)).

    Args:
        fidelity: How strongly the result is held to the input; the paper's lambda.
        step: The time step. Any length is stable.
        iterations, tolerance, watch: As for `Iterated`.
        plateau, own_weight, spread: As for `Average`.
    """

    fidelity: float = 0.1
    iterations: int = 2
    step: float = 4.0

    _LONGEST_STEP = 1e6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep(fidelity=check_number("fidelity", self.fidelity, "try 0.1", most=1e6))

    def _h_per_sigma(self) -> float:
        return 0.76

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        how, guide = self._averaging(problem)._replace(kept_lists=[]), problem.noisy_guide()
        rate = self.step / (1 + self.step * (1 + self.fidelity))

        def change(estimate: Array, advance: Advance | None) -> Array:
            smoothing = problem.average(guide, estimate, how, advance) - estimate
            return rate * (smoothing + self.fidelity * (problem.noisy - estimate))

        return self._iterate(problem, change, advance)
