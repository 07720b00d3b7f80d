"""Keeps a plan that suits the frames as they come, since noise changes from scene to scene."""

from collections import deque

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Levels, Sample, measure_levels
from nlm_gpu._engine.measure import measure
from nlm_gpu._engine.plan import Plan, make_plan
from nlm_gpu._engine.settings import Settings
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._noise.sigma import Sigma

_FRAMES_PER_ESTIMATE = 12
_ESTIMATES_KEPT = 3  # Their median counts, so that one odd frame does not.
_JUMP = 0.15  # Of the span of the values; a larger change of levels calls for a new estimate.


class Planner:
    """A planner takes steps 2 and 3 now and then, and when the scene changes."""

    def __init__(self, settings: Settings, geometry: Geometry, sigma: Sigma | None) -> None:
        self._settings, self._geometry, self._sigma = settings, geometry, sigma
        self._estimates: deque[FittedNoise] = deque(maxlen=_ESTIMATES_KEPT)
        self._levels = Levels(0, 0, False)
        self._age = 0
        self._plan: Plan | None = None

    def plan_for(self, planes: Array) -> Plan:
        """The same object as for the frame before, if that serves."""
        frame = Sample(planes, self._geometry)
        levels = measure_levels(frame)
        change = max(abs(levels.median - self._levels.median), abs(levels.span - self._levels.span))
        is_blank = self._plan is None or self._plan.noise.amount == 0
        if is_blank or change > _JUMP * self._levels.span:
            self._estimates.clear()
        if self._plan is None or not self._estimates or self._age >= _FRAMES_PER_ESTIMATE:
            self._estimates.append(self._settings.noise._measure(frame, self._sigma))
            ranked = sorted(self._estimates, key=lambda noise: noise.amount)
            self._plan = make_plan(
                self._settings, measure(frame, ranked[len(ranked) // 2], self._sigma)
            )
            self._levels, self._age = levels, 0
        self._age += 1
        return self._plan
