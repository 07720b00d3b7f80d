"""One weighted average."""

from dataclasses import dataclass

from nlm_gpu._backends.interface import Advance, Array
from nlm_gpu._filter.part import Task
from nlm_gpu._filter.solvers.weighing import AveragingSolver


@dataclass(frozen=True, kw_only=True)
class Average(AveragingSolver):
    """Replace each pixel by the weighted average of itself and its candidates.

    A candidate at distance d weighs exp(-max(d / h² - plateau, 0)).

    Args:
        plateau: Candidates within plateau * h² all weigh 1. Noise alone puts equal patches
            2 * sigma² apart, and the default plateau covers that at the default h.
        own_weight: The weight of the pixel itself, or "best" for that of its best candidate.
        spread: The width of the square that each comparison of two patches votes for; odd, and no
            larger than the patch. 1 averages single pixels; more averages whole patches.
    """

    def _h_per_sigma(self) -> float:
        return 0.72

    def _solve(self, task: Task, advance: Advance | None) -> Array:
        return task.average(task.describe(task.noisy), task.noisy, self.spread, advance)
