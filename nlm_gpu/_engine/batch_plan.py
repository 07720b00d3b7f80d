"""Plans a batch as arrays: one plan for each kind of item, with the figures of all its items.

Items are of a *kind* if every choice of `make_plan` falls alike for them. Most batches have two to
four. An item is a kind of its own if its noise has a spectrum or a field of its own, or if its
channels take several runs.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from nlm_gpu._arrays.complex_parts import real_dtype
from nlm_gpu._arrays.figures import group_by
from nlm_gpu._engine.measure import Measurements
from nlm_gpu._engine.plan import Plan, as_used, choose_units, make_plan, needs_no_scale
from nlm_gpu._engine.rounding import is_faint
from nlm_gpu._engine.settings import Settings
from nlm_gpu._filter.default import noise_classes
from nlm_gpu._noise.groups import equalised, is_one_group
from nlm_gpu._noise.model import FittedNoise, stacked


class BatchPlan:
    """Holds the plans of some items. The first of each kind is planned now, and others if asked."""

    def __init__(self, settings: Settings, measurements: Measurements) -> None:
        self.settings, self.measurements = settings, measurements
        self.firsts = [0] * len(measurements.noises)  # For each item, the first of its kind.
        kinds = group_by(_kinds(settings, measurements)) if self.firsts[1:] else [[0]]
        self._plans: dict[int, Plan] = {}
        for items in kinds:
            self._plans[items[0]] = make_plan(settings, measurements.of(items[0]))
            for item in items:
                self.firsts[item] = items[0]

    def of(self, item: int) -> Plan:
        if item not in self._plans:
            self._plans[item] = make_plan(self.settings, self.measurements.of(item))
        return self._plans[item]

    def alone(self, item: int, settings: Settings) -> "BatchPlan":
        geometry, dtype, noises, levels, map_levels = self.measurements
        own = [noises[item]], levels.take([item]), [map_levels[item]]
        return BatchPlan(settings, Measurements(geometry, dtype, *own))

    def together(self, items: Sequence[int]) -> Plan:
        """Return a plan whose figures have a row for each of these items of one kind.

        It serves only to make a fused pass.
        """
        if len(items) == 1:
            return self.of(items[0])
        first, levels = self.of(self.firsts[items[0]]), self.measurements.levels.take(items)
        (recipe,), noises = first.recipes, self.measurements.noises
        noise = as_used(stacked([noises[item] for item in items]), self.settings)
        sigmas, gains = equalised(noise.sigmas)
        group = recipe.group._replace(
            sigma=sigmas, channel_gains=gains if recipe.group.channel_gains else None
        )
        h = recipe.h
        if h is not None and isinstance(self.settings.method, str):  # A preset's follows sigma.
            h = h * (sigmas / recipe.group.sigma)
        units = choose_units(real_dtype(first.dtype), levels, sigmas, noise.transforms)
        recipe = recipe._replace(group=group, h=h, units=units)
        return replace(first, noise=noise, median=levels.median, recipes=[recipe])


@np.errstate(over="ignore")
def _kinds(settings: Settings, measurements: Measurements) -> list[Hashable]:
    """Return for each item all that a choice of `make_plan` depends on, or else its number."""
    _, dtype, noises, levels, map_levels = measurements
    by_channel = np.array([noise.sigmas for noise in noises])
    sigmas, gains = equalised(by_channel)
    is_simple = is_one_group(by_channel, settings.is_refined) & np.isfinite(levels.span)
    choices = np.array(
        [
            noise_classes(sigmas, levels.span),
            levels.is_grey,
            (gains != 1).any(axis=1),
            needs_no_scale(levels, sigmas),
            is_faint(dtype, levels.median, by_channel),
        ]
    ).T.tolist()
    return [
        (*choices[item], one.correlation, one.thick_axis, not one.transforms, not one.bias)
        if is_simple[item]
        and type(one) is FittedNoise
        and one.factors is None
        and map_levels[item] is None
        else item
        for item, one in enumerate(noises)
    ]
