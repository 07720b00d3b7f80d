"""Holds what the solvers share that weigh their candidates."""

import abc
from dataclasses import dataclass, replace
from typing import Literal

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.figures import Figure, clamped
from nlm_gpu._backends.interface import Guide, Weighting
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Averaging, Features, Problem, Search, Solver
from nlm_gpu._support.checks import check_number, check_odd_size

# Under own_weight="best", a pixel unlike all others keeps its value instead of meeting the least
# unlike one halfway.
_LEAST_OWN_WEIGHT = 1e-6
_LARGEST_SPREAD = 15
LARGEST_PLATEAU = 1000
_LEAST_H, _LARGEST_H = 1e-12, 1e15  # In working units; h² and 1 / h² must fit a float32.


class WeighingSolver(Solver):
    """A solver that turns distances into weights, on a scale that is called h."""

    @abc.abstractmethod
    def _h_per_sigma(self) -> float:
        """A good h, given the noise in the guide."""

    def _takes_h(self) -> bool:
        return True

    def _h(self, problem: Problem) -> Figure:
        h = problem.h
        if h is None:
            h = self._h_per_sigma() * problem.sigma * problem.features._h_gain(problem.geometry)
        return clamped(problem.strength * h, _LEAST_H, _LARGEST_H)


@dataclass(frozen=True, kw_only=True)
class AveragingSolver(WeighingSolver):
    """A solver that takes weighted averages, with the arguments that `Average` describes."""

    plateau: float = 4.0
    own_weight: float | Literal["best"] = 1.0
    spread: int = 1

    def __post_init__(self) -> None:
        self._keep(
            plateau=check_number("plateau", self.plateau, "try 4, or 0", most=LARGEST_PLATEAU),
            spread=check_odd_size("spread", self.spread, _LARGEST_SPREAD),
        )
        if self.own_weight != "best":
            hint = "try 1, or 'best'"
            self._keep(own_weight=check_number("own_weight", self.own_weight, hint, most=1e30))

    def _check_partners(self, features: Features, search: Search) -> None:
        if self.spread > 1 and not search._can_spread():
            raise ValueError(
                f"spread={self.spread} needs neighbouring pixels to have the same offsets to their "
                f"candidates, which {search} does not give; use spread=1 or a plain Window"
            )
        if self.spread > 1 and not isinstance(features, Patch):
            raise ValueError(
                f"spread={self.spread} averages the upright squares that only a Patch compares, "
                f"not {features}; use spread=1"
            )
        if isinstance(features, Patch) and self.spread > features.size:
            raise ValueError(
                f"spread={self.spread} would average pixels that a patch of size {features.size} "
                f"never compared; use a spread of {features.size} or less"
            )

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        """That of one average."""
        candidates = search._halo()
        return None if candidates is None else candidates + features._halo() + self.spread // 2

    def _weights_at(self, problem: Problem, pixel: int) -> Array:
        weights = problem.search._weights_at(problem, *self._last_average(problem), pixel)
        if problem.present is None:
            return weights
        (present,) = problem.backend.fetch(problem.present)
        weights *= present & present.flat[pixel]
        return weights / (weights.sum() or 1)

    def _last_average(self, problem: Problem) -> tuple[Guide, Averaging]:
        return problem.noisy_guide(), self._averaging(problem)

    def _averaging(self, problem: Problem) -> Averaging:
        weighting = self._weighting(self._h(problem))
        return Averaging(
            replace(weighting, is_fine=True) if problem.is_pilot else weighting, self.spread
        )

    def _weighting(self, h: float) -> Weighting:
        if self.own_weight == "best":
            return Weighting(h, self.plateau, _LEAST_OWN_WEIGHT, own_follows_best=True)
        own_weight = max(self.own_weight, _LEAST_OWN_WEIGHT)
        return Weighting(h, self.plateau, own_weight, own_follows_best=False)
