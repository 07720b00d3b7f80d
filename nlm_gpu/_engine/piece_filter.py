"""Step 4 filters one piece that is in memory: into working units, through the solver, and back."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.assembly import Assembly
from nlm_gpu._engine.extents import Extents
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Region, StabilisedPiece
from nlm_gpu._engine.sweeps import plan_sweeps, sweep_pieces
from nlm_gpu._support.progress import Advance, portion

Export: TypeAlias = Callable[[Array], Any]  # Makes an entry's planes the caller's kind of image.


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
    if swept := plan_sweeps(plan, backend, source, target, bound):
        sweep_pieces([swept], backend, advance)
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
    assembly = Assembly(piece, target)
    for region in regions:
        problem = replace(region.problem, export=partial(_exported, piece, region, export))
        share = float(region.share.mean()) if advance and region.share is not None else 1
        assembly.add(region, region.solver._solve(problem, portion(advance, share)))
        del region, problem  # Before the next are made.
    assembly.finish()


def _exported(piece: StabilisedPiece, region: Region, export: Export, planes: Array) -> Any:
    """What a solver's `watch` is shown."""
    target = piece.backend.xp.empty_like(piece.source.pixels)
    assembly = Assembly(piece, target)
    assembly.add(region, planes)
    assembly.finish()
    return export(target)
