"""Step 4 filters a piece that is in memory: into working units, through the solver, and back.

If the piece has no maps or missing pixels, and each of its filters is one window average of
patches, refined or not, a backend does all of that in one primitive, a *fused pass*. The pieces of
a whole batch then go together.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex, join_parts
from nlm_gpu._arrays.figures import group_by
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._backends.interface import FusedPass
from nlm_gpu._backends.pixels import store
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Extents, Region, StabilisedPiece, build_problem, is_bounded
from nlm_gpu._noise.model import as_floats
from nlm_gpu._support.progress import Advance, portion

Export: TypeAlias = Callable[[Array], Any]  # Makes an item's planes the caller's kind of image.


def filter_piece(
    plan: Plan,
    backend: Backend,
    source: Piece,
    target: Array,
    bound: float,
    extents: Extents | None = None,
    advance: Advance | None = None,
    export: Export = lambda planes: planes,
) -> None:
    """No pixel's magnitude exceeds `bound`."""
    if fused := plan_fused_passes(plan, backend, [source], [target], bound):
        filter_fused([fused], backend, advance)
    else:
        piece = StabilisedPiece(plan, backend, source, bound, extents)
        solve_regions(piece, piece.regions(), target, advance, export)


def solve_regions(
    piece: StabilisedPiece,
    regions: Iterable[Region],
    target: Array,
    advance: Advance | None = None,
    export: Export = lambda planes: planes,
) -> None:
    assembly = _Collector(piece, target)
    for region in regions:
        problem = replace(region.problem, export=partial(_exported, piece, region, export))
        share = float(region.share.mean()) if advance and region.share is not None else 1
        assembly.add(region, region.solver._solve(problem, portion(advance, share)))
        del region, problem  # Before the next are made.
    assembly.finish()


def _exported(piece: StabilisedPiece, region: Region, export: Export, planes: Array) -> Any:
    """What a solver's `watch` is shown."""
    target = piece.backend.xp.empty_like(piece.source.pixels)
    assembly = _Collector(piece, target)
    assembly.add(region, planes)
    assembly.finish()
    return export(target)


class FusedPieces(NamedTuple):
    """Pieces of one plan, with a fused pass for each of its recipes that has work to do."""

    pixels: Sequence[Array]
    targets: Sequence[Array]
    fused_passes: list[FusedPass]
    keeps_channels: bool  # Some are in no fused pass, and come back as they are.


def plan_fused_passes(
    plan: Plan, backend: Backend, sources: Sequence[Piece], targets: Sequence[Array], bound: float
) -> FusedPieces | None:
    """Return None if the pieces must take the long way. No pixel's magnitude exceeds `bound`.

    They are the same part of items that share the plan.
    """
    if plan.transform or plan.follows_map or sources[0].has_maps:
        return None
    pixels, fused_passes, written = [source.pixels for source in sources], [], 0
    if axis := plan.thick_axis:
        pixels, targets = (
            [one.swapaxes(1, 1 + axis) for one in some] for some in (pixels, targets)
        )
    for recipe in plan.recipes:
        if recipe.is_idle:
            continue
        problem = build_problem(plan, recipe, backend, sources[0].origin, pixels[0])
        average = recipe.method.solver._as_one_average(problem)
        if average is None or not is_bounded(bound, recipe.units):
            return None
        ends = pixels, targets, recipe.channels, recipe.units, problem.prefilter()
        fused_passes.append(FusedPass(*ends, *average, recipe.method.solver._refinement(problem)))
        written += len(recipe.channels)
    return FusedPieces(pixels, targets, fused_passes, written < plan.geometry.channels)


def filter_fused(pieces: Sequence[FusedPieces], backend: Backend, advance: Advance | None) -> None:
    """The pieces are alike in type, and in shape but for the order of their axes."""
    for alike in by_shape(pieces):
        if kept := [some for some in alike if some.keeps_channels]:
            sources = [one for some in kept for one in some.pixels]
            backend.copy_pixels(sources, [one for some in kept for one in some.targets])
        if fused_passes := [fused_pass for some in alike for fused_pass in some.fused_passes]:
            backend.run_fused_passes(fused_passes, portion(advance, len(alike) / len(pieces)))


def by_shape(pieces: Sequence[FusedPieces]) -> list[list[FusedPieces]]:
    groups = group_by([some.pixels[0].shape for some in pieces])
    return [[pieces[number] for number in numbers] for numbers in groups]


class _Collector:
    """Collects the solved regions of a piece, and fills `target` from them."""

    def __init__(self, piece: StabilisedPiece, target: Array) -> None:
        self._piece, self._target, self._xp = piece, target, piece.backend.xp
        self._real_target = self._xp.empty_like(piece.original) if is_complex(target) else target
        needs_floats = (piece.plan.follows_map or piece.plan.transform) and not piece.is_idle
        self._filtered = as_floats(piece.pixels) if needs_floats else self._real_target

    def add(self, region: Region, planes: Array) -> None:
        """This overwrites `planes`."""
        xp, pixels, filtered = self._xp, self._piece.pixels, self._filtered[region.box]
        if region.share is None:
            region.copy.write_back(planes, region.channels, filtered)
            return
        before = as_floats(pixels[region.box])
        after = xp.empty_like(before)
        region.copy.write_back(planes, region.channels, after)
        share = xp.broadcast_to(region.share, pixels.shape)[region.box]
        with np.errstate(invalid="ignore"):
            filtered += xp.where(xp.isfinite(before), share * (after - before), 0)

    def finish(self) -> None:
        """Undo the noise model, and put back what was not to be touched."""
        xp, plan, source = self._xp, self._piece.plan, self._piece.source
        if self._piece.is_idle:
            self._target[...] = source.pixels
            return
        original, target = self._piece.original, self._real_target
        if self._filtered is not target:
            maps = [] if source.sigma_map is None else [source.sigma_map]
            self._piece.backend.in_bands(self._restore, self._filtered, target, *maps)
        if plan.transform and original.dtype.kind == "f":
            xp.copyto(target, original, where=~xp.isfinite(original))
        if source.mask is not None:
            xp.copyto(target, original, where=source.mask == 0)
        if plan.settings.follows_sigma:
            for channel in np.flatnonzero(plan.noise.sigmas == 0).tolist():
                target[channel] = original[channel]
        if target is not self._target:
            join_parts(target, self._target)

    def _restore(self, filtered: Array, target: Array, sigma_map: Array | None = None) -> None:
        transform = self._piece.plan.transform
        store(target, transform.restore(filtered, sigma_map) if transform else filtered)
