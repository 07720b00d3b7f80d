"""Finds where a piece needs each recipe, copies that into working units, and builds the problem."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import with_z
from nlm_gpu._arrays.complex_parts import parts_of, split_parts
from nlm_gpu._arrays.figures import clamped, largest
from nlm_gpu._arrays.kinds import is_on_device, namespace_of
from nlm_gpu._arrays.missing import fill_missing
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.level_table import MAGNITUDES, bound_of_type
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.plan import Plan, Recipe
from nlm_gpu._filter.part import Problem, Solver
from nlm_gpu._noise.field import field_at
from nlm_gpu._noise.model import TransformedNoise

LARGEST_VALUE = 1e15  # Anything larger counts as missing: sums of its square would overflow.
# For each recipe, the box of the wanted pixels and of all that is read for them; None for none.
Extents: TypeAlias = list[Box | None]
Maps: TypeAlias = tuple[Array | None, Array | None]  # The mask and the sigma map.


def find_extents(plan: Plan, pieces: Iterable[Maps]) -> list[Extents]:
    """A GPU that holds the maps is asked once, for all the pieces together."""
    bounds = [_bounds(plan, *maps) for maps in pieces]
    if bounds[0] is None:
        return [[(slice(None),)] * len(plan.recipes)] * len(bounds)
    listed = namespace_of(bounds[0]).stack(bounds).tolist()
    return [[_box(axes, plan.halo.read) for axes in recipes] for recipes in listed]


def _bounds(plan: Plan, mask: Array | None, sigma_map: Array | None) -> Array | None:
    """(recipe, axis, (start, stop))."""
    given = [one for one in (mask, sigma_map) if one is not None]
    if not given:
        return None
    xp = namespace_of(max(given, key=is_on_device))
    inside = True if mask is None else xp.asarray(mask != 0)
    if sigma_map is None:
        return xp.stack([_ends(inside, xp)] * len(plan.recipes))
    return xp.stack([_ends(xp.asarray(some) & inside, xp) for some in _served(plan, sigma_map)])


def _served(plan: Plan, sigma_map: Array) -> Iterator[Array]:
    """A recipe has a share in the levels between those of the recipes before and after it."""
    rungs, levels = (
        [-math.inf, *(recipe.group.sigma for recipe in plan.recipes), math.inf],
        sigma_map.astype(float),
    )
    return ((levels > low) & (levels < high) for low, high in zip(rungs, rungs[2:], strict=False))


def _ends(wanted: Array, xp: Any) -> Array:
    ends = []
    for axis in (1, 2, 3):
        found = wanted.any(axis=tuple(other for other in range(4) if other != axis))
        places = xp.arange(len(found))
        ends += [xp.where(found, places, len(found)).min(), xp.where(found, places + 1, 0).max()]
    return xp.stack(ends).reshape(3, 2)


def _box(axes: list[list[int]], halo: int) -> Box | None:
    if any(start >= stop for start, stop in axes):
        return None
    return slice(None), *(slice(max(start - halo, 0), stop + halo) for start, stop in axes)


def is_bounded(bound: float, units: Units) -> bool:
    """Whether no pixel is missing, given a magnitude that none exceeds. NaN counts as too large."""
    if not units.is_exact:
        bound = (bound + largest(abs(units.centre))) * largest(units.scale)
    return bound < LARGEST_VALUE


class WorkingCopy:
    """A working copy holds pixels in working units, with the missing ones filled in.

    `bound`, a magnitude that no pixel exceeds, spares the search for missing ones. In the copy,
    `axis` has changed places with z.
    """

    def __init__(
        self, pixels: Array, units: Units, bound: float, backend: Backend, axis: int
    ) -> None:
        pixels = pixels.swapaxes(1, 1 + axis)
        self._pixels, self._units, self._backend, self._axis = pixels, units, backend, axis
        planes = backend.read_pixels(pixels, units)
        self.present: Array | None = None
        if not (is_bounded(bound, units) or largest_magnitude(planes, backend) < LARGEST_VALUE):
            self.present = (backend.xp.abs(planes) < LARGEST_VALUE).all(axis=0)
            planes = fill_missing(planes, self.present, backend.correlate)
        self.planes = planes

    def write_back(self, filtered: Array, channels: Sequence[int], target: Array) -> None:
        """Store filtered planes, which this overwrites, in an array like the original pixels."""
        target = target.swapaxes(1, 1 + self._axis)
        self._backend.write_pixels(filtered, self._pixels, self._units, channels, target)
        if self.present is not None:
            self._backend.xp.copyto(target, self._pixels, where=~self.present[None])


def largest_magnitude(pixels: Array, backend: Backend) -> float:
    """Infinite if any is NaN. For small integers, just a bound that takes no look at them."""
    if bound := bound_of_type(pixels.dtype):
        return bound
    if not isinstance(pixels, np.ndarray):
        (levels,) = backend.fetch(backend.measure_levels([pixels], [np.zeros(1, int)] * 3))
        return float(levels[0, MAGNITUDES:].max())
    ends = [abs(float(end)) for part in parts_of(pixels) for end in (part.min(), part.max())]
    return math.inf if any(map(math.isnan, ends)) else max(ends)


class Region(NamedTuple):
    """A region is the box of a piece that needs one recipe, ready for that recipe's solver."""

    box: Box
    channels: Sequence[int]  # Those that take the recipe's result.
    share: Array | None  # Under a sigma map, that of the recipe in each pixel of the piece.
    copy: WorkingCopy
    solver: Solver
    problem: Problem


class StabilisedPiece:
    """A piece in the backend's memory, made real and taken through its noise's formula.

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
        problem = build_problem(self.plan, recipe, self.backend, origin, copy.planes, copy.present)
        return Region(box, recipe.channels, share, copy, recipe.method.solver, problem)


def build_problem(
    plan: Plan,
    recipe: Recipe,
    backend: Backend,
    origin: Triple,
    noisy: Array,
    present: Array | None = None,
) -> Problem:
    group, subject, method, h, units, _ = recipe
    return Problem(
        backend=backend,
        features=method.features,
        search=method.search,
        subject=subject,
        origin=origin,
        noisy=noisy,
        present=present,
        channel_gains=group.channel_gains,
        own_noise=group.own_noise,
        sigma=clamped(group.sigma * units.scale, 0, LARGEST_VALUE),
        correlation=plan.noise.correlation,
        h=None if h is None else h * units.scale,
        strength=plan.settings.strength,
        median=units.value(plan.median),
        scale=units.scale,
        seed=plan.settings.seed,
    )


def _stabilise(transform: TransformedNoise, original: Array, pixels: Array) -> None:
    pixels[...] = transform.stabilise(original)
