"""Step 3 decides once for a whole item how it is filtered, so that all its pieces are alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry, with_z
from nlm_gpu._arrays.complex_parts import real_dtype
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._arrays.missing import FILLED_DEPTH
from nlm_gpu._backends.pixels import Transform, Units
from nlm_gpu._engine.measure import Measurement
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiles import Halo
from nlm_gpu._filter import Filter
from nlm_gpu._filter.part import Subject
from nlm_gpu._filter.presets import choose_filter
from nlm_gpu._noise.groups import SigmaGroup, channel_groups, map_groups, one_group
from nlm_gpu._noise.model import FittedNoise, TransformedNoise
from nlm_gpu._noise.sigma import MOST_EXACT_LEVELS
from nlm_gpu._noise.stabilisation import unbiased
from nlm_gpu._noise.survey import Levels

_SAFE_UNITS = (2.0**-10, 2.0**20)
# For searches without bounds: what a piece sees of its surroundings, and how far it fades out.
_IMAGE_HALO, _VOLUME_HALO = Halo(64, 16), Halo(16, 4)
_BLENDING_BYTES = 32  # A value, to mix recipes or to undo a transform.
_LEAST_UNIT, _LARGEST_EXPONENT = 1e-300, 1000  # So that a unit and its inverse are finite.


class Recipe(NamedTuple):
    """A recipe says how one sigma group is filtered. Most plans have only one."""

    group: SigmaGroup
    subject: Subject
    method: Filter
    h: Figure | None  # The method's own, in the image's units.
    units: Units
    is_idle: bool  # It would change nothing.

    @property
    def channels(self) -> Sequence[int]:
        return self.group.channels or range(self.subject.geometry.channels)


@dataclass(frozen=True)
class Plan:
    """A plan is what holds for every piece of one item."""

    settings: Settings
    geometry: Geometry
    dtype: np.dtype[Any]
    noise: FittedNoise
    median: Figure  # Of the stabilised pixels.
    recipes: list[Recipe]
    follows_map: bool  # The caller's, or the one that the noise's factors make.

    @property
    def result_dtype(self) -> np.dtype[Any]:
        return self.settings.result_dtype(self.dtype)

    @property
    def thick_axis(self) -> int:
        """The one of z, y and x that the solver gets as z."""
        return self.noise.thick_axis or 0

    @property
    def halo(self) -> Halo:
        methods = [recipe.method for recipe in self.recipes]
        return halo_for(methods, self.recipes[0].subject.geometry, self.dtype)

    @property
    def transform(self) -> TransformedNoise | None:
        return self.noise if isinstance(self.noise, TransformedNoise) else None

    def stabilised_bound(self, bound: float) -> float:
        """From a magnitude that no pixel exceeds to one that no stabilised value does."""
        if not self.transform:
            return bound
        floats = np.result_type(real_dtype(self.dtype), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            pixel = np.full((self.geometry.channels, 1, 1, 1), bound, floats)
            return float(self.transform.stabilise(pixel).max())

    @property
    def bytes_per_pixel(self) -> int:
        """Roughly what filtering a piece takes, with the piece and its result."""
        # A complex value counts as two, which pays for the copies with its parts split.
        per_value = 2 * self.dtype.itemsize + (4 if self.recipes[0].units.is_exact else 16)
        if self.settings.dtype is not None:
            per_value += 3 * np.result_type(self.dtype, self.settings.dtype, np.float32).itemsize
        blends = self.follows_map or len(self.recipes) > 1
        per_value += _BLENDING_BYTES * (blends + bool(self.transform))
        per_value += 4 * any(recipe.group.channel_gains is not None for recipe in self.recipes)
        filtering = max(recipe.method._bytes_per_pixel(self.geometry) for recipe in self.recipes)
        return per_value * self.geometry.channels + filtering


def make_plan(settings: Settings, measurement: Measurement) -> Plan:
    geometry, dtype, noise, levels, map_levels = measurement
    noise, filtered = as_used(noise, settings), geometry
    if noise.factors is not None:
        ends = noise.factors.min(), noise.factors.max()
        map_levels = noise.sigmas[0] * np.linspace(*ends, MOST_EXACT_LEVELS + 1)
    if noise.thick_axis is not None:
        filtered = Geometry("slices", geometry.channels, with_z(geometry.shape, noise.thick_axis))
    recipes, is_correlated = [], noise.correlation is not None
    for group in _sigma_groups(settings, noise.sigmas, map_levels):
        is_for_all = group.channels is None or len(group.channels) == geometry.channels
        subject = Subject(
            filtered, group.sigma, levels.span, levels.is_grey, is_correlated, is_for_all
        )
        method = choose_filter(settings.method, subject)
        is_idle = settings.strength == 0 or (group.sigma == 0 and method.h is None)
        units = choose_units(real_dtype(dtype), levels, group.sigma, noise.transforms)
        recipes.append(Recipe(group, subject, method, method.h, units, is_idle))
    return Plan(settings, geometry, dtype, noise, levels.median, recipes, map_levels is not None)


def as_used(noise: FittedNoise, settings: Settings) -> FittedNoise:
    """Return the noise without what these settings cannot use, and with its bias made good."""
    if noise.factors is not None and (settings.is_watched or not settings.follows_sigma):
        noise = replace(noise, factors=None)
    if noise.thick_axis is not None and not settings.is_default:
        # The trial says nothing of other filters' patches.
        noise = replace(noise, thick_axis=None)
    if noise.transforms:
        strength = noise.strength * settings.strength
        noise = replace(noise, transforms=unbiased(noise.transforms, noise.bias, strength))
    return noise


def halo_for(methods: list[Filter], geometry: Geometry, dtype: np.dtype[Any]) -> Halo:
    """What a piece needs around it for any of these filters."""
    halos = [halo for method in methods if (halo := method._halo(geometry)) is not None]
    if len(halos) < len(methods):
        return _VOLUME_HALO if geometry.is_volume else _IMAGE_HALO
    return Halo(max(halos) + FILLED_DEPTH * (dtype.kind in "fc"), 0)


def _sigma_groups(settings: Settings, sigmas: Array, map_levels: Array | None) -> list[SigmaGroup]:
    if map_levels is not None:
        if settings.is_watched or not settings.follows_sigma:
            raise ValueError(
                "a sigma map sets h at each pixel and takes several runs; "
                "leave out the Filter's h and watch, or pass one sigma"
            )
        return map_groups(map_levels)
    groups = channel_groups(sigmas, settings.is_refined) if settings.follows_sigma else []
    if len(groups) == 1 or (groups and not settings.is_watched):
        return groups
    return [one_group(sigmas)]


def choose_units(
    dtype: np.dtype[Any],
    levels: Levels,
    noise: Figure,
    transforms: tuple[Transform, Transform] | None,
) -> Units:
    """Most images need neither shift nor scale.

    Those that do get a coarse shift and a power of two, so that a change to one pixel does not
    alter how the others are rounded.
    """
    unit = _unit(levels, noise)
    if np.logical_and.reduce(_is_safe(unit), None) and np.can_cast(dtype, np.float32):
        return Units().stabilised(transforms)
    scale: Figure = np.where(_is_safe(unit), 1, 1 / np.maximum(unit, _LEAST_UNIT))
    rest = np.fmod(levels.median, 16 * unit)  # It is exact, and keeps the quotient in range.
    centre = levels.median - (rest - np.rint(rest / (8 * unit)) * 8 * unit)
    if not np.ndim(unit):
        centre, scale = float(centre), float(scale)
    return Units(centre, scale, False).stabilised(transforms)


def needs_no_scale(levels: Levels, noise: Figure) -> Figure:
    return _is_safe(_unit(levels, noise))


def _unit(levels: Levels, noise: Figure) -> Figure:
    return 2.0 ** np.minimum(np.frexp(np.maximum(levels.span, noise))[1], _LARGEST_EXPONENT)


def _is_safe(unit: Figure) -> Figure:
    return (_SAFE_UNITS[0] <= unit) & (unit <= _SAFE_UNITS[1])
