"""Keeps a plan that suits the frames as they come, since noise changes from scene to scene."""

from collections import deque
from dataclasses import replace

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._engine.measure import Measurement
from nlm_gpu._engine.plan import Plan, make_plan
from nlm_gpu._engine.settings import Settings
from nlm_gpu._noise.model import FittedNoise, stabilised_levels
from nlm_gpu._noise.sigma import Sigma
from nlm_gpu._noise.survey import Levels, Survey

_FRAMES_PER_ESTIMATE = 12
_ESTIMATES_KEPT = 3  # Their median counts, so that one odd frame does not.
_JUMP = 0.15  # Of the span of the values; a larger change of levels calls for a new estimate.


class Planner:
    """A planner takes steps 2 and 3 now and then, and when the scene changes.

    Where frames are searched together, the next frame is a repeat of the one that is measured.
    So that estimate is made again when the next frame has come.
    """

    def __init__(self, settings: Settings, geometry: Geometry, sigma: Sigma | None) -> None:
        self._settings, self._geometry, self._sigma = settings, geometry, sigma
        self._takes_repeats = geometry.kind == "video" and settings.noise._takes_repeats(
            bool(sigma)
        )
        self._estimates: deque[FittedNoise] = deque(maxlen=_ESTIMATES_KEPT)
        self._levels = Levels(0, 0, 0, False)
        self._age = 0
        self._plan: Plan | None = None
        self._awaiting_repeat: Sample | None = None

    def revised_by(self, planes: Array) -> Plan | None:
        """A better plan for the frame before this one, if that was measured without a repeat."""
        frame, self._awaiting_repeat = self._awaiting_repeat, None
        if frame is None:
            return None
        self._estimates.pop()
        return self._replan(self._settings.survey([replace(frame, repeats=[planes])]))

    def plan_for(self, planes: Array) -> tuple[Plan, float]:
        """The same object as for the frame before, if that serves, and the frame's bound."""
        frame, plan = Sample(planes, self._geometry), self._plan
        survey = self._settings.survey([frame])
        levels = survey.levels().of(0)
        change = max(abs(levels.median - self._levels.median), abs(levels.span - self._levels.span))
        if plan is None or plan.noise.amount == 0 or change > _JUMP * self._levels.span:
            self._estimates.clear()
        if plan is None or not self._estimates or self._age >= _FRAMES_PER_ESTIMATE:
            plan, self._levels, self._age = self._replan(survey), levels, 0
            if self._takes_repeats:  # Copied, since the source may fill the same array again.
                self._awaiting_repeat = replace(frame, planes=planes.copy())
        self._age += 1
        return plan, levels.bound

    def _replan(self, survey: Survey) -> Plan:
        self._estimates += self._settings.noise._measure_all(survey, [self._sigma])
        ranked = sorted(self._estimates, key=lambda noise: noise.amount)
        noise, (frame,) = ranked[len(ranked) // 2], survey.samples
        levels = stabilised_levels(survey.levels(), [noise], [frame]).of(0)
        map_levels = self._sigma and self._sigma.map_levels
        measurement = Measurement(self._geometry, frame.planes.dtype, noise, levels, map_levels)
        self._plan = make_plan(self._settings, measurement)
        return self._plan
