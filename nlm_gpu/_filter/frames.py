"""The average over a window in a frame, and over smaller ones in the frames around it."""

from dataclasses import replace
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.missing import over_presence, with_presence
from nlm_gpu._backends.interface import Backend, PlaneWindow, WindowShape
from nlm_gpu._engine.piece_filter import Step
from nlm_gpu._engine.video.motion import BLOCK, Matcher
from nlm_gpu._filter import Filter
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average

# Around where a block has moved to. A pixel's own past and future count more than its neighbours.
_OTHER_RADIUS, _OTHER_RHO, _OTHER_GAIN = 2, 1.2, 2.2


def check_temporal(method: Filter) -> None:
    is_window = isinstance(method.search, Window) and method.search.step == 1
    has_scales = getattr(method.features, "scale", False)
    if has_scales or not (is_window and isinstance(method.solver, Average)):
        raise ValueError(
            "only a plain Window and Average search other frames too, as in the methods patchwise, "
            "classic and jet; choose one of those, or radius 0 to filter each frame on its own"
        )


class Look:
    """What a frame offers to its own average and to those of its neighbours."""

    def __init__(self, step: Step, matcher: Matcher) -> None:
        self.step, problem = step, step.problem
        self.guide = problem.describe(problem.noisy)
        self.pyramid = matcher.pyramid(problem.noisy, problem.sigma)

    def presence(self) -> Array:
        problem = self.step.problem
        if problem.present is None:
            return problem.backend.xp.ones(problem.noisy.shape[1:], np.bool_)
        return problem.present


class TemporalAverage:
    """Keeps its stacks from frame to frame: fresh memory is slow to touch."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self.matcher = backend, Matcher(backend)
        self._stacks: dict[str, Array] = {}

    def __call__(self, looks: list[Look], centre: int) -> Array:
        backend, own = self._backend, looks[centre]
        problem = own.step.problem
        moves = [
            None if look is own else self.matcher.moves(own.pyramid, look.pyramid) for look in looks
        ]
        has_holes = any(look.step.problem.present is not None for look in looks)
        values = [look.step.problem.noisy for look in looks]
        if has_holes:
            pairs = zip(values, looks, strict=True)
            values = [with_presence(planes, look.presence(), backend) for planes, look in pairs]

        guide = self._aligned("guide", [look.guide.planes for look in looks], moves)
        is_own_guide = values[centre] is own.guide.planes
        averaged = backend.window_average(
            replace(own.guide, planes=guide),
            guide if is_own_guide else self._aligned("values", values, moves),
            _window(own, centre, len(looks)),
            problem.weighting,
            None,
        )
        if has_holes:
            return over_presence(averaged, problem.noisy, own.presence(), backend)
        return averaged

    def _aligned(self, name: str, frames: list[Array], moves: list[Array | None]) -> Array:
        """The frames along z, each with its blocks moved to where they are in the middle one."""
        shape = (len(frames[0]), len(frames), *frames[0].shape[2:])
        if name not in self._stacks or self._stacks[name].shape != shape:
            self._stacks[name] = self._backend.xp.empty(shape, self._backend.dtype)
        stack = self._stacks[name]
        for z, (planes, move) in enumerate(zip(frames, moves, strict=True)):
            if move is None:
                stack[:, z] = planes[:, 0]
            else:
                self._backend.move_blocks(planes, move, BLOCK, stack, z)
        return stack


def _window(own: Look, centre: int, depth: int) -> WindowShape:
    method: Any = own.step.run.method  # `check_temporal` has settled the types of its parts.
    flat: WindowShape = method.search._shape(own.guide.shape, method.solver.spread)
    _, radius_y, radius_x = flat.radii
    others = PlaneWindow(
        min(radius_y, _OTHER_RADIUS), min(radius_x, _OTHER_RADIUS), 0.5 / _OTHER_RHO**2, _OTHER_GAIN
    )
    radii = max(centre, depth - 1 - centre), radius_y, radius_x
    return replace(flat, radii=radii, frame=centre, other_frames=others)
