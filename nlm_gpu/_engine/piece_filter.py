"""Step 4 filters one piece that is in memory: into working units, through the solver, and back."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from nlm_gpu._arrays import Array
from nlm_gpu._engine.assembly import Assembly
from nlm_gpu._engine.regions import Region, StabilisedPiece
from nlm_gpu._support.progress import Advance, portion

Export: TypeAlias = Callable[[Array], Any]  # Makes an entry's planes the caller's kind of image.


def filter_piece(
    piece: StabilisedPiece,
    target: Array,
    advance: Advance | None = None,
    export: Export = lambda planes: planes,
    regions: Iterable[Region] | None = None,
) -> None:
    """A video passes the piece's `regions`, which it has made before and given their clips."""
    assembly = Assembly(piece, target)
    for region in piece.regions() if regions is None else regions:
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
