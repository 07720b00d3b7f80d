"""What solvers share that take weighted averages."""

from dataclasses import dataclass
from typing import Literal

from nlm_gpu._backends.interface import Weighting
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features, Search, Solver
from nlm_gpu._support.checks import check_number, check_odd_size

# Under own_weight="best", a pixel unlike all others keeps its value instead of meeting the least
# unlike one halfway.
_LEAST_OWN_WEIGHT = 1e-6
_LARGEST_SPREAD = 15
LARGEST_PLATEAU = 1000


@dataclass(frozen=True, kw_only=True)
class AveragingSolver(Solver):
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

    def _spread_radius(self) -> int:
        return self.spread // 2

    def _weighting(self, h: float) -> Weighting:
        if self.own_weight == "best":
            return Weighting(h, self.plateau, _LEAST_OWN_WEIGHT, own_follows_best=True)
        own_weight = max(self.own_weight, _LEAST_OWN_WEIGHT)
        return Weighting(h, self.plateau, own_weight, own_follows_best=False)
