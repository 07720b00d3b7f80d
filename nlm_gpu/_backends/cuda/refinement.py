"""Launches `refinement.cu`, once for each level of all the planes that are laid out alike."""

import functools
from collections.abc import Sequence

import cupy
import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._backends import refinement as definitions
from nlm_gpu._backends.cuda.launch import WARP, constants_of, kernel
from nlm_gpu._backends.cuda.pixels import as_point, as_shape, pixels_record, write_all, writing
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record, Rows, repeated
from nlm_gpu._backends.refinement import Pyramid, Refinement, both_ways, cosines, neighbours

_CONSTANTS = constants_of(definitions)


def refine(pilot: Array, others: Sequence[Array], refinement: Refinement) -> Array:
    versions, shape = [Pointers.to([planes]) for planes in (pilot, *others)], pilot.shape
    change, result = change_of(versions, shape, [refinement], [1]), cupy.empty_like(pilot)
    write_all([writing(versions[0], shape, pixels_record([result]), change=change)], shape)
    return result


def change_of(
    versions: Sequence[Pointers],
    shape: Sequence[int],
    refinements: Sequence[Refinement],
    counts: Sequence[int],
) -> Record:
    """Return it as `write_pixels` takes it. The versions are the pilots, and then the others.

    Each refinement serves so many planes. All share their pyramid, and the shape of their mixes.
    """
    count, pyramid = sum(counts), refinements[0].pyramid
    sets, channels, _ = each = refinements[0].mixes.shape[-3:]
    sizes = {"SIDE": pyramid.sides[2], "CHANNELS": channels, "VERSIONS": len(versions)}
    shrink = kernel("refinement.cu", "shrink_blocks", **sizes, **_CONSTANTS)
    job = {"pilot": versions[0], "noisy": versions[1], "opinion": versions[-1]}
    both = Rows(both_ways(np.concatenate([one.mixes.reshape(-1, *each) for one in refinements])))
    change: Record | None = None
    for level, layout in _levels(pyramid, tuple(shape[1:])):
        grids = cupy.empty((count, layout["count"], shape[0], *layout["box"].values()), np.float32)
        coarser, change = change, {**layout, "channels": shape[0], "grids": Pointers.into(grids)}
        packed = repeated(counts, [one.networks[level["number"]].packed for one in refinements])
        networks, units = map(list, zip(*packed, strict=True))
        own = {
            "mixes": both,
            "networks": networks,
            "sizes": units,
            "network_length": [one.shape[1] for one in networks],
            "coarser": coarser,
            "change": change,
        }
        jobs, warps = Jobs(count, job | own), count * sets * level["count"]
        shrink.for_each(WARP * warps, [jobs], count, sets, [Jobs(1, level)])
    assert change
    return change


@functools.lru_cache(maxsize=16)
def _levels(pyramid: Pyramid, shape: Triple) -> Sequence[tuple[Record, Record]]:
    """Return each from the coarsest on, with the layout of its change."""
    (lead, core), side, levels = pyramid.core(shape), pyramid.sides[2], []
    matrices = cosines(side), cosines(side).T, neighbours(side)
    tables = np.concatenate([*matrices, pyramid.taper()], axis=None, dtype=np.float32)
    for number in reversed(range(pyramid.levels)):
        box = pyramid.level_shape(core, number)
        counts = (box - 2 * pyramid.grids) // pyramid.sides
        level = {
            "tables": tables,
            "grids": np.column_stack([pyramid.grids, counts]),
            "count": int(counts.prod(axis=1).sum()),
            "number": number,
            "planes": as_shape(shape),
            "start": as_point(-lead - (number + 1) * pyramid.half * 2**number),
        }
        layout = {"count": len(counts), "box": as_shape(box.tolist())}
        levels.append((level, {**layout, "lead": as_point(lead + pyramid.half)}))
    return levels
