"""Takes the short way through step 4, on which a backend does all of it in one primitive.

That is open to a piece without maps or missing pixels whose filters are each one window average
of patches, refined or not. The pieces of a whole batch then go together.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._backends.interface import Backend, Sweep
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import pose
from nlm_gpu._engine.working_copy import is_bounded
from nlm_gpu._support.progress import Advance, portion


class SweptPiece(NamedTuple):
    """This is a piece with a sweep for each of its recipes that has work to do."""

    pixels: Array
    target: Array
    sweeps: list[Sweep]
    keeps_channels: bool  # Some are in no sweep, and come back as they are.


def plan_sweeps(
    plan: Plan, backend: Backend, source: Piece, target: Array, bound: float
) -> SweptPiece | None:
    """None if the piece must take the long way. No pixel's magnitude exceeds `bound`."""
    if plan.transform or plan.follows_map or any(one is not None for one in source.maps):
        return None
    pixels, target = (one.swapaxes(1, 1 + plan.thick_axis) for one in (source.pixels, target))
    sweeps = []
    for recipe in (recipe for recipe in plan.recipes if not recipe.is_idle):
        problem = pose(plan, recipe, backend, source.origin, pixels)
        average = recipe.method.solver._as_one_average(problem)
        if average is None or not is_bounded(bound, recipe.units):
            return None
        guide, window, weighting = average
        way_out = recipe.channels, target, recipe.method.solver._refinement(problem)
        sweeps.append(Sweep(guide, recipe.units, problem.softening(), window, weighting, *way_out))
    written = sum(len(sweep.channels) for sweep in sweeps)
    return SweptPiece(pixels, target, sweeps, written < plan.geometry.channels)


def sweep_pieces(pieces: Sequence[SweptPiece], backend: Backend, advance: Advance | None) -> None:
    """The pieces are alike in type, and in shape but for the order of their axes."""
    for shape in dict.fromkeys(piece.pixels.shape for piece in pieces):
        alike = [piece for piece in pieces if piece.pixels.shape == shape]
        if kept := [piece for piece in alike if piece.keeps_channels]:
            backend.copy_pixels([piece.pixels for piece in kept], [piece.target for piece in kept])
        if sweeps := [sweep for piece in alike for sweep in piece.sweeps]:
            backend.run_sweeps(sweeps, portion(advance, len(alike) / len(pieces)))
