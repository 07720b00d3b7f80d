"""Non-local smoothing that is held to the input by a fidelity term."""

from dataclasses import dataclass, replace
from typing import Literal

from nlm_gpu._backends.interface import Advance, Array
from nlm_gpu._checks import check_number
from nlm_gpu._filter.part import Task
from nlm_gpu._filter.solvers.stepping import SteppingSolver
from nlm_gpu._filter.solvers.weighing import AveragingSolver


@dataclass(frozen=True, kw_only=True)
class Variational(AveragingSolver, SteppingSolver):
    """The semi-implicit descent of Lou et al., with weights from the input that all channels share.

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
    plateau: float = 0.0
    own_weight: float | Literal["best"] = "best"

    _LONGEST_STEP = 1e6

    def __post_init__(self) -> None:
        AveragingSolver.__post_init__(self)
        SteppingSolver.__post_init__(self)
        self._keep(fidelity=check_number("fidelity", self.fidelity, "try 0.1", most=1e6))

    def _h_per_sigma(self) -> float:
        return 0.76

    def _solve(self, task: Task, advance: Advance | None) -> Array:
        task, guide = replace(task, kept_lists=[]), task.describe(task.noisy)
        rate = self.step / (1 + self.step * (1 + self.fidelity))

        def change(estimate: Array, advance: Advance | None) -> Array:
            smoothing = task.average(guide, estimate, self.spread, advance) - estimate
            return rate * (smoothing + self.fidelity * (task.noisy - estimate))

        return self._iterate(task, change, advance)
