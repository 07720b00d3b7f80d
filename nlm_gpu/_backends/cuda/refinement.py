"""Launches `refinement.cu`, once for each level of all the planes that are laid out alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends import refinement as definitions
from nlm_gpu._backends.cuda.launch import WARP, Record, constants_of, kernel
from nlm_gpu._backends.cuda.pixels import NO_CHANGE, as_point, as_shape, write_all, writing
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.refinement import Pyramid, Refinement, cosines, neighbours


class Refining(NamedTuple):
    """The arguments of one `refine`."""

    pilot: Array
    others: Sequence[Array]
    refinement: Refinement


def refine(pilot: Array, others: Sequence[Array], refinement: Refinement) -> Array:
    (change,), result = changes_of([Refining(pilot, others, refinement)]), cupy.empty_like(pilot)
    write_all([{**writing(pilot, result, Units(), range(len(pilot)), result), "change": change}])
    return result


def changes_of(tasks: Sequence[Refining]) -> list[Record]:
    """Return them as `write_pixels` takes them. The planes are alike in shape and number."""
    alike: dict[Any, list[int]] = {}
    for number, task in enumerate(tasks):
        alike.setdefault((task.refinement.pyramid, task.refinement.mixes.shape), []).append(number)
    changes: dict[int, Record] = {}
    for numbers in alike.values():
        changes.update(zip(numbers, _through_levels([tasks[n] for n in numbers]), strict=True))
    return [changes[number] for number in range(len(tasks))]


def _through_levels(tasks: Sequence[Refining]) -> list[Record]:
    pilot, others, (pyramid, mixes, _) = tasks[0]
    sizes = {"SIDE": pyramid.sides[2], "CHANNELS": mixes.shape[1], "VERSIONS": 1 + len(others)}
    shrink = kernel("refinement.cu", "shrink_blocks", **sizes, **constants_of(definitions))
    (lead, core), changes = pyramid.core(pilot.shape[1:]), [NO_CHANGE] * len(tasks)
    for number in reversed(range(pyramid.levels)):
        box = pyramid.level_shape(core, number).tolist()
        layout = {"count": len(pyramid.grids), "channels": len(pilot), "box": as_shape(box)}
        layout["lead"] = as_point(lead + pyramid.half)
        grids = cupy.empty((len(tasks), len(pyramid.grids), len(pilot), *box), np.float32)
        coarser, changes = changes, [{**layout, "grids": own} for own in grids]
        jobs = [_job(number, *three) for three in zip(tasks, coarser, changes, strict=True)]
        level = _level(pyramid, number, pilot.shape[1:])
        warps = len(tasks) * len(mixes) * level["count"]
        shrink.for_each(WARP * warps, jobs, len(jobs), len(mixes), [level])
    return changes


def _job(level: int, task: Refining, coarser: Record, change: Record) -> Record:
    networks, sizes = task.refinement.networks[level].packed
    return {
        "pilot": task.pilot,
        "noisy": task.others[0],
        "opinion": task.others[-1],
        "mixes": task.refinement.both_ways,
        "networks": networks,
        "sizes": sizes,
        "network_length": networks.shape[1],
        "coarser": coarser,
        "change": change,
    }


def _level(pyramid: Pyramid, number: int, shape: Sequence[int]) -> Record:
    (lead, core), side = pyramid.core(shape), pyramid.sides[2]
    box = pyramid.level_shape(core, number)
    counts = (box - 2 * pyramid.grids) // pyramid.sides
    matrices = cosines(side), cosines(side).T, neighbours(side)
    return {
        "tables": np.concatenate([*matrices, pyramid.taper()], axis=None),
        "grids": np.column_stack([pyramid.grids, counts]),
        "count": int(counts.prod(axis=1).sum()),
        "number": number,
        "planes": as_shape(shape),
        "start": as_point(-lead - (number + 1) * pyramid.half * 2**number),
    }
