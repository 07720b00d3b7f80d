"""Solves a problem by repeated averages, whose weights come from the latest estimate."""

import abc
from dataclasses import dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.solvers.stepping import SteppingAverage
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True, kw_only=True)
class _RepeatedAverage(SteppingAverage):
    """Such a solver takes its weights anew from the latest estimate."""

    @abc.abstractmethod
    def _values(self, noisy: Array, estimate: Array) -> Array: ...

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        how = self._averaging(problem)

        def change(estimate: Array, advance: Advance | None) -> Array:
            values = self._values(problem.noisy, estimate)
            moved = problem.average(problem.describe(estimate), values, how, advance)
            moved -= estimate
            moved *= self.step
            return moved

        return self._iterate(problem, change, advance)


@dataclass(frozen=True, kw_only=True)
class Iterated(_RepeatedAverage):
    """Seek Brox's fixed point: weights from the current estimate, values from the noisy input.

    The search runs anew in each step, so a tree is rebuilt each time.

    Args:
        iterations: The most steps to take.
        step: How far each goes from the estimate towards the new average; at most 1.
        tolerance: Stop once a step's root mean square is below this many times sigma.
        watch: Called after each step with its number, from 1, and the image so far.
        plateau, own_weight, spread: As for `Average`.
    """

    def _h_per_sigma(self) -> float:
        return 0.6

    def _values(self, noisy: Array, estimate: Array) -> Array:
        return noisy


@dataclass(frozen=True, kw_only=True)
class Uinta(_RepeatedAverage):
    """Take weights and values both from the current estimate, as Awate and Whitaker do.

    It takes the arguments of `Iterated`. Left to run, it wears textures down.
    """

    def _h_per_sigma(self) -> float:
        return 0.5

    def _values(self, noisy: Array, estimate: Array) -> Array:
        return estimate
