"""What solvers share that move an estimate step by step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nlm_gpu._arrays import Array
from nlm_gpu._filter.part import Problem, Solver
from nlm_gpu._support.checks import check_count, check_number
from nlm_gpu._support.progress import Advance, portion

_MOST_ITERATIONS = 100_000


@dataclass(frozen=True, kw_only=True)
class SteppingSolver(Solver):
    iterations: int = 10
    step: float = 0.2
    tolerance: float = 0.0
    watch: Callable[[int, Any], object] | None = None

    _LONGEST_STEP = 1.0

    def __post_init__(self) -> None:
        self._keep(
            iterations=check_count("iterations", self.iterations, 1, _MOST_ITERATIONS),
            step=check_number("step", self.step, "try 0.2", positive=True, most=self._LONGEST_STEP),
            tolerance=check_number(
                "tolerance", self.tolerance, "try 0.01, or 0 to never stop early"
            ),
        )
        if self.watch is not None and not callable(self.watch):
            raise TypeError(f"watch cannot be {self.watch!r}; pass a function (number, image)")

    def _passes(self) -> int | None:
        return None if self.tolerance else self.iterations

    def _bytes_per_value(self) -> int:
        return 20

    def _iterate(
        self,
        problem: Problem,
        change: Callable[[Array, Advance | None], Array],
        advance: Advance | None,
    ) -> Array:
        estimate = problem.noisy
        for number in range(1, self.iterations + 1):
            moved = change(estimate, portion(advance, 1 / self.iterations))
            estimate = estimate + moved
            if self.watch:
                self.watch(number, problem.export(estimate.copy()))
            if self.tolerance and float((moved**2).mean()) ** 0.5 < self.tolerance * problem.sigma:
                break
        return estimate
