"""Finds where in a piece each recipe of a plan is needed, by the mask and the sigma map."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import is_on_device, namespace_of
from nlm_gpu._arrays.stores import Box
from nlm_gpu._engine.plan import Plan

# For each recipe, the box of the wanted pixels and of all that is read for them; None for none.
Extents: TypeAlias = list[Box | None]
Maps: TypeAlias = tuple[Array | None, Array | None]  # The mask and the sigma map.


def find_extents(plan: Plan, pieces: Iterable[Maps]) -> list[Extents]:
    """A GPU that holds the maps is asked once, for all the pieces together."""
    bounds = [_bounds(plan, *maps) for maps in pieces]
    if bounds[0] is None:
        return [[(slice(None),)] * len(plan.recipes)] * len(bounds)
    listed = namespace_of(bounds[0]).stack(bounds).tolist()
    return [[_box(axes, plan.margin.read) for axes in recipes] for recipes in listed]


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


def _box(axes: list[list[int]], reach: int) -> Box | None:
    if any(start >= stop for start, stop in axes):
        return None
    return slice(None), *(slice(max(start - reach, 0), stop + reach) for start, stop in axes)
