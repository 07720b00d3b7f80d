"""One weighted average."""

from dataclasses import dataclass
from typing import Literal

from nlm_gpu._backends.interface import Advance, Array, Weighting
from nlm_gpu._checks import check_number, check_odd_size
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features, Search, Solver, Task

# Under own_weight="best", a pixel unlike all others keeps its value instead of meeting the least
# unlike one halfway.
_LEAST_OWN_WEIGHT = 1e-6
_LARGEST_SPREAD = 15
_LARGEST_PLATEAU = 1000


@dataclass(frozen=True, kw_only=True)
class Average(Solver):
    """Replace each pixel by the weighted average of itself and its candidates.

    A candidate at distance d weighs exp(-max(d / h² - plateau, 0)).

    Args:
        plateau: Candidates within plateau * h² all weigh 1. Noise alone puts equal patches
            2 * sigma² apart, and the default plateau covers that at the default h.
        own_weight: The weight of the pixel itself, or "best" for that of its best candidate.
        spread: The width of the square that each comparison of two patches votes for; odd, and no
            larger than the patch. 1 averages single pixels; more averages whole patches.
    """

    plateau: float = 4.0
    own_weight: float | Literal["best"] = 1.0
    spread: int = 1

    def __post_init__(self) -> None:
        self._keep(
            plateau=check_number("plateau", self.plateau, "try 4, or 0 for a plain exponential"),
            spread=check_odd_size("spread", self.spread, _LARGEST_SPREAD),
        )
        if self.plateau > _LARGEST_PLATEAU:
            raise ValueError(f"plateau is at most {_LARGEST_PLATEAU}, got {self.plateau}; try 4")
        if self.own_weight != "best":
            hint = "try 1, or 'best'"
            self._keep(own_weight=check_number("own_weight", self.own_weight, hint))

    def _check_partners(self, features: Features, search: Search) -> None:
        if isinstance(features, Patch) and self.spread > features.size:
            raise ValueError(
                f"spread={self.spread} would average pixels that a patch of size {features.size} "
                f"never compared; use a spread of {features.size} or less"
            )

    def _weighting(self, h: float) -> Weighting:
        if self.own_weight == "best":
            return Weighting(h, self.plateau, _LEAST_OWN_WEIGHT, own_follows_best=True)
        own_weight = max(self.own_weight, _LEAST_OWN_WEIGHT)
        return Weighting(h, self.plateau, own_weight, own_follows_best=False)

    def _solve(self, task: Task, advance: Advance | None) -> Array:
        return task.average(task.noisy, task.noisy, self.spread, advance)
