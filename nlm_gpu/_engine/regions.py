"""Prepares a piece for the solver: evens out its noise, and poses one problem for each recipe."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import split_parts
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.extents import Extents, find_extents
from nlm_gpu._engine.plan import Plan, Recipe
from nlm_gpu._engine.working_copy import WorkingCopy
from nlm_gpu._filter.part import Problem, Solver


class Region(NamedTuple):
    """A region is the box of a piece that needs one recipe, ready for that recipe's solver."""

    box: Box
    share: Array | None  # Of the recipe in each value of the piece; None for all of it.
    copy: WorkingCopy
    solver: Solver
    problem: Problem


class StabilisedPiece:
    """This is a piece in the backend's memory, made real and with its noise made Gaussian.

    `bound` is a magnitude that no pixel exceeds. It and `extents` may be found beforehand, since
    to ask a GPU for them now would mean to wait for it.
    """

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        source: Piece,
        bound: float = math.inf,
        extents: Extents | None = None,
    ) -> None:
        self.plan, self.backend, self.source = plan, backend, source
        self.original = split_parts(source.pixels)
        self.pixels = self.original
        if plan.noise.stabilises:
            floats = np.result_type(self.original.dtype, np.float32)
            self.pixels = backend.xp.empty(self.original.shape, floats)
            backend.in_bands(self._stabilise, self.original, self.pixels)
        self._bound = plan.stabilised_bound(bound)
        self._extents = extents or find_extents(plan, [source.maps])[0]
        self.is_idle = all(recipe.is_idle for recipe in plan.recipes) or not any(self._extents)

    def regions(self) -> Iterator[Region]:
        for number, (recipe, box) in enumerate(zip(self.plan.recipes, self._extents, strict=True)):
            if box and not recipe.is_idle:
                yield self._region(recipe, box, self._share(number))

    def _stabilise(self, original: Array, pixels: Array) -> None:
        pixels[...] = self.plan.noise.stabilise(original)

    def _share(self, number: int) -> Array:
        xp, groups = self.backend.xp, [recipe.group for recipe in self.plan.recipes]
        if self.source.sigma_map is not None:
            rungs, peak = np.array([group.sigma for group in groups]), np.eye(len(groups))[number]
            levels = self.source.sigma_map.astype(np.float64, order="C")
            return xp.interp(levels, xp.asarray(rungs), xp.asarray(peak))
        return xp.asarray(groups[number].channels) if len(groups) > 1 else None

    def _region(self, recipe: Recipe, box: Box, share: Array | None) -> Region:
        plan, backend, (group, subject, method, units, _) = self.plan, self.backend, recipe
        copy = WorkingCopy(self.pixels[box], units, self._bound, backend)
        problem = Problem(
            backend=backend,
            features=method.features,
            search=method.search,
            subject=subject,
            origin=self.source.origin_of(box),
            noisy=copy.planes,
            present=copy.present,
            channel_gains=group.channel_gains,
            sigma=units.length(group.sigma),
            correlation=plan.noise.correlation,
            h=None if method.h is None else method.h * units.scale,
            strength=plan.settings.strength,
            median=units.value(plan.median),
            scale=units.scale,
            seed=plan.settings.seed,
        )
        return Region(box, share, copy, method.solver, problem)
