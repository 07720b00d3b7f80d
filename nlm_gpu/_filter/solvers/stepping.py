"""Holds what the solvers share that move an estimate step by step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._filter.part import Features, Problem, Search, Solver
from nlm_gpu._filter.solvers.weighing import AveragingSolver
from nlm_gpu._support.checks import check_count, check_number
from nlm_gpu._support.progress import Advance, portion

_MOST_ITERATIONS = 100_000


@dataclass(frozen=True, kw_only=True)
class SteppingSolver(Solver):
    """A solver that takes steps, with the arguments that `Iterated` describes."""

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

    def _halo_in_steps(self, one_step: int | None, extra_steps: int = 0) -> int | None:
        """With a tolerance, the whole image decides how many steps are taken."""
        if self.tolerance or one_step is None:
            return None
        return (self.iterations + extra_steps) * one_step

    def _is_watched(self) -> bool:
        return self.watch is not None

    def _bytes_per_value(self, geometry: Geometry) -> int:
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


@dataclass(frozen=True, kw_only=True)
class SteppingAverage(AveragingSolver, SteppingSolver):
    """A solver that takes one weighted average in each step."""

    plateau: float = 0.0
    own_weight: float | Literal["best"] = "best"

    def __post_init__(self) -> None:
        AveragingSolver.__post_init__(self)
        SteppingSolver.__post_init__(self)

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        return self._halo_in_steps(super()._halo(features, search, geometry))
