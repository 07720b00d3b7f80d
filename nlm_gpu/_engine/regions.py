"""Prepares a piece for the solver: stabilises its noise, and poses one problem for each recipe."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import with_z
from nlm_gpu._arrays.complex_parts import split_parts
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.extents import Extents, find_extents
from nlm_gpu._engine.plan import Plan, Recipe
from nlm_gpu._engine.working_copy import LARGEST_VALUE, WorkingCopy
from nlm_gpu._filter.part import Problem, Solver
from nlm_gpu._noise.field import field_at
from nlm_gpu._noise.model import TransformedNoise


class Region(NamedTuple):
    """A region is the box of a piece that needs one recipe, ready for that recipe's solver."""

    box: Box
    channels: Sequence[int]  # Those that take the recipe's result.
    share: Array | None  # Under a sigma map, that of the recipe in each pixel of the piece.
    copy: WorkingCopy
    solver: Solver
    problem: Problem


class StabilisedPiece:
    """This is a piece in the backend's memory, made real and taken through its noise's formula.

    `bound` is a magnitude that no pixel exceeds. It is found beforehand, and `extents` may be,
    since to ask a GPU for them now would mean to wait for it.
    """

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        source: Piece,
        bound: float,
        extents: Extents | None = None,
    ) -> None:
        self.plan, self.backend, self.source = plan, backend, source
        self.original = split_parts(source.pixels)
        self.pixels = self.original
        if (transform := plan.transform) and transform.stabilises:
            floats = np.result_type(self.original.dtype, np.float32)
            self.pixels = backend.xp.empty(self.original.shape, floats)
            backend.in_bands(partial(_stabilise, transform), self.original, self.pixels)
        self._bound = plan.stabilised_bound(bound)
        self._extents = extents or find_extents(plan, [source.maps])[0]
        self.is_idle = all(recipe.is_idle for recipe in plan.recipes) or not any(self._extents)

    def regions(self) -> Iterator[Region]:
        for number, (recipe, box) in enumerate(zip(self.plan.recipes, self._extents, strict=True)):
            if box and not recipe.is_idle:
                yield self._region(recipe, box, self._share(number))

    @cached_property
    def _sigma_map(self) -> Array:
        noise, shape = self.plan.noise, self.pixels.shape[1:]
        if noise.factors is None:
            return self.source.sigma_map
        factors = field_at(noise.factors, self.plan.geometry.shape, self.source.origin, shape)
        return self.backend.xp.asarray(factors[None]).astype(np.float64) * float(noise.sigmas[0])

    def _share(self, number: int) -> Array | None:
        if not self.plan.follows_map:
            return None
        xp, rungs = self.backend.xp, np.array([one.group.sigma for one in self.plan.recipes])
        levels = self._sigma_map.astype(np.float64, order="C")
        return xp.interp(levels, xp.asarray(rungs), xp.asarray(np.eye(len(rungs))[number]))

    def _region(self, recipe: Recipe, box: Box, share: Array | None) -> Region:
        axis = self.plan.thick_axis
        copy = WorkingCopy(self.pixels[box], recipe.units, self._bound, self.backend, axis)
        origin = with_z(self.source.origin_of(box), axis)
        problem = pose(self.plan, recipe, self.backend, origin, copy.planes, copy.present)
        return Region(box, recipe.channels, share, copy, recipe.method.solver, problem)


def pose(
    plan: Plan,
    recipe: Recipe,
    backend: Backend,
    origin: Triple,
    noisy: Array,
    present: Array | None = None,
) -> Problem:
    group, subject, method, units, _ = recipe
    return Problem(
        backend=backend,
        features=method.features,
        search=method.search,
        subject=subject,
        origin=origin,
        noisy=noisy,
        present=present,
        channel_gains=group.channel_gains,
        is_for_all=len(recipe.channels) == subject.geometry.channels,
        sigma=min(group.sigma * units.scale, LARGEST_VALUE),
        correlation=plan.noise.correlation,
        h=None if method.h is None else method.h * units.scale,
        strength=plan.settings.strength,
        median=units.value(plan.median),
        scale=units.scale,
        seed=plan.settings.seed,
    )


def _stabilise(transform: TransformedNoise, original: Array, pixels: Array) -> None:
    pixels[...] = transform.stabilise(original)
