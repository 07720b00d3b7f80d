"""Follows another solver with a learned shrinkage of DCT coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._backends.refinement import Refinement
from nlm_gpu._filter import Filter, default
from nlm_gpu._filter.part import Features, Problem, Search, Solver, Subject
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.solvers.collaborative import Collaborative
from nlm_gpu._filter.solvers.group_noise import Tuning, tuning_after_refinement
from nlm_gpu._filter.solvers.shrinkage import halo_of, refinement_for
from nlm_gpu._support.progress import Advance


@dataclass(frozen=True)
class Refined(Solver):
    """Run another solver, and then refine its result in a pyramid of DCT blocks.

    Each coefficient of the result is shrunk, or gets back some of what was removed. A network of a
    few hundred weights decides how much, from the coefficients around it and the spectrum of the
    noise. That removes colour blotches and restores fine texture. No block changes its mean.

    Parameters
    ----------
    solver : solver, default Average()
        Any other solver. With :class:`Collaborative`, the pilot and every pass are refined.

    Notes
    -----
    The weights were fitted after the presets' own filters, on simulated pictures. An image that is
    less than 8 pixels wide or high holds no block, and keeps the other solver's result.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Average, Filter, Refined, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(solver=Refined(Average(spread=3)))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 2)
    True
    """

    solver: Solver = field(default_factory=Average)

    def __post_init__(self) -> None:
        if not isinstance(self.solver, Solver) or isinstance(self.solver, Refined):
            raise TypeError(f"{self.solver!r} cannot be refined; pass a solver like Average()")

    @cached_property
    def _inner(self) -> Solver:
        if isinstance(self.solver, Collaborative):
            return RefinedGroups(**vars(self.solver))
        return self.solver

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        result = self._inner._solve(problem, advance)
        return result if isinstance(self._inner, RefinedGroups) else _refined(problem, 0, [result])

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        halo = self._inner._halo(features, search, geometry)
        refinements = sum(halo_of(geometry, draft) for draft in range(1 + self._drafts()))
        return None if halo is None else halo + refinements

    def _weights_at(self, problem: Problem, pixel: int) -> Array:
        return self.solver._weights_at(problem, pixel)

    def _as_one_average(self, problem: Problem) -> tuple[Guide, WindowShape, Weighting] | None:
        return self._inner._as_one_average(problem)

    def _refinement(self, problem: Problem) -> Refinement | None:
        return refinement_for(problem, 0)

    def _bytes_per_value(self, geometry: Geometry) -> int:
        return self._inner._bytes_per_value(geometry) + 16

    def _takes_h(self) -> bool:
        return self._inner._takes_h()

    def _can_cross_frames(self) -> bool:
        return self._inner._can_cross_frames()

    def _drafts(self) -> int:
        return self._inner._drafts()

    def _draft(self, problem: Problem, number: int, advance: Advance | None) -> Array:
        return self._inner._draft(problem, number, advance)

    def _first_problem(self, problem: Problem) -> Problem:
        return self._inner._first_problem(problem)

    def _is_watched(self) -> bool:
        return self._inner._is_watched()

    def _check_partners(self, features: Features, search: Search) -> None:
        self._inner._check_partners(features, search)

    def _check_image(self, features: Features, search: Search, geometry: Geometry) -> None:
        self._inner._check_image(features, search, geometry)


class RefinedGroups(Collaborative):
    """Collaborative filtering in which every draft is refined."""

    def _usual_pilot(self, subject: Subject) -> Filter:
        return default.before_refinement(subject)

    def _tuning(self, problem: Problem, number: int) -> Tuning:
        return tuning_after_refinement(problem, number)

    def _draft(self, problem: Problem, number: int, advance: Advance | None) -> Array:
        return _refined(problem, number, self._latest_drafts(problem, number, advance))


def _refined(problem: Problem, number: int, drafts: Sequence[Array]) -> Array:
    """The first of the drafts is refined. One more, if it is given, is a second opinion."""
    refinement = refinement_for(problem, number)
    if refinement is None:
        return drafts[0]
    return problem.backend.refine(drafts[0], [problem.noisy, *drafts[1:]], refinement)
