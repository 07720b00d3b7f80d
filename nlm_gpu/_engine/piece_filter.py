"""Carries out a plan on pixels in memory: the noise model, the mask and the sigma map."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import Box
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.extents import Extents, Maps, find_extents
from nlm_gpu._engine.plan import Plan, Run
from nlm_gpu._engine.working_copy import WorkingCopy, store
from nlm_gpu._filter.part import Problem
from nlm_gpu._noise.model import as_floats
from nlm_gpu._support.progress import Advance, portion

_LEAST_H = 1e-12  # In working units; 1 / h² must fit a float32.


class Piece(NamedTuple):
    """Planes of an image or of a part of it, and the maps that go with them."""

    pixels: Array
    mask: Array | None = None
    sigma_map: Array | None = None

    @property
    def maps(self) -> Maps:
        return self.mask, self.sigma_map

    def each(self, change: Callable[[Array], Array]) -> "Piece":
        return Piece(*(None if planes is None else change(planes) for planes in self))


class Known(NamedTuple):
    """What was found out about a piece beforehand. To ask a GPU would mean to wait for it."""

    bound: float = math.inf  # A magnitude that no pixel exceeds.
    extents: Extents | None = None


class Step(NamedTuple):
    """A run, set up for the box of the piece that needs it."""

    run: Run
    box: Box
    share: Array | None  # Of the run in each value of the piece; None for all of it.
    copy: WorkingCopy
    problem: Problem


class Pipeline:
    """`export` makes planes the caller's image."""

    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        piece: Piece,
        known: Known,
        export: Callable[[Array], Any] = lambda planes: planes,
    ) -> None:
        self._plan, self._backend, self._export = plan, backend, export
        self._original, self._sigma_map = piece.pixels, piece.sigma_map
        self._mask = None if piece.mask is None else piece.mask != 0
        self._pixels = plan.noise.stabilise(piece.pixels)
        self._bound = plan.stabilised_bound(known.bound)
        self._extents = known.extents or find_extents(plan, [piece.maps])[0]
        self._is_idle = not (any(run.h for run in plan.runs) and any(self._extents))

    def run(self, target: Array, advance: Advance | None) -> None:
        def solve(step: Step) -> tuple[Step, Array]:
            share = float(step.share.mean()) if advance and step.share is not None else 1
            problem = replace(step.problem, export=partial(self._exported, step))
            return step, step.run.method.solver._solve(problem, portion(advance, share))

        self.assemble(map(solve, self.steps()), target)

    def steps(self) -> Iterator[Step]:
        for number, (run, box) in enumerate(zip(self._plan.runs, self._extents, strict=True)):
            if run.h and box:
                yield self._step(run, box, self._share(number))

    def assemble(self, solved: Iterable[tuple[Step, Array]], target: Array) -> None:
        """Mix the steps' planes, undo the noise model, and put back what was not to be touched."""
        xp, plan = self._backend.xp, self._plan
        if self._is_idle:
            target[...] = self._original
            return
        filtered = as_floats(self._pixels) if plan.blends or plan.transforms else target
        for step, planes in solved:
            self._mix_in(step, planes, filtered[step.box])
            del step, planes  # Before the next are made.
        if filtered is not target:
            store(target, plan.noise.restore(filtered, self._sigma_map))
        if plan.transforms:
            xp.copyto(target, self._original, where=~xp.isfinite(self._original))
        if self._mask is not None:
            xp.copyto(target, self._original, where=~self._mask)
        if plan.settings.follows_sigma:
            for channel in np.flatnonzero(plan.noise.sigmas == 0).tolist():
                target[channel] = self._original[channel]

    def _exported(self, step: Step, planes: Array) -> Any:
        target = self._backend.xp.empty_like(self._original)
        self.assemble([(step, planes)], target)
        return self._export(target)

    def _mix_in(self, step: Step, planes: Array, filtered: Array) -> None:
        if step.share is None:
            step.copy.write_back(planes, filtered)
            return
        xp, before = self._backend.xp, as_floats(self._pixels[step.box])
        after = xp.empty_like(before)
        step.copy.write_back(planes, after)
        share = xp.broadcast_to(step.share, self._pixels.shape)[step.box]
        with np.errstate(invalid="ignore"):
            filtered += xp.where(xp.isfinite(before), share * (after - before), 0)

    def _share(self, number: int) -> Array:
        xp, runs = self._backend.xp, self._plan.runs
        if self._sigma_map is not None:
            rungs, peak = np.array([run.noise.sigma for run in runs]), np.eye(len(runs))[number]
            levels = self._sigma_map.astype(np.float64, order="C")
            return xp.interp(levels, xp.asarray(rungs), xp.asarray(peak))
        return xp.asarray(runs[number].noise.channels) if len(runs) > 1 else None

    def _step(self, run: Run, box: Box, share: Array | None) -> Step:
        backend, method, units = self._backend, run.method, run.units
        copy = WorkingCopy(self._pixels[box], units, self._bound, backend)
        gains = run.noise.channel_gains

        problem = Problem(
            backend=backend,
            features=method.features,
            search=method.search,
            weighting=method.solver._weighting(max(units.length(run.h), _LEAST_H)),
            noisy=copy.planes,
            present=copy.present,
            channel_gains=None
            if gains is None
            else backend.xp.asarray(gains.astype(backend.dtype)),
            sigma=units.length(run.noise.sigma),
            median=units.value(self._plan.median),
            scale=units.scale,
            seed=self._plan.settings.seed,
        )
        return Step(run, box, share, copy, problem)
