"""Takes one tile through the levels of the refinement."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu import shuffles, simd
from nlm_gpu._backends.cpu.block_dct import lines_of
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.shrinkage import SCRATCH, shrink_blocks
from nlm_gpu._backends.cpu.shuffles import RUN
from nlm_gpu._backends.cpu.simd import LANES, load, multiply_add, store
from nlm_gpu._backends.cpu.tile import aligned_empty, padded_empty
from nlm_gpu._backends.patch_groups import offsets_in
from nlm_gpu._backends.refinement import Pyramid, Refinement, both_ways

_load_two = simd.define_load(2 * LANES)


class _Level(NamedTuple):
    """Where things are at one level. Offsets count from the tile's corner in the level's planes."""

    shape: tuple[int, ...]  # Of the box that is shrunk.
    box: tuple[slice, ...]
    rows: Array  # Where each of the pilot's starts in the planes, and in that box.
    blocks: tuple[Array, ...]  # The strides, corners, runs, lines and taper of `shrink_blocks`.
    halving: tuple[Array, Array]  # Where each row of the next level starts, and the rows in it.
    halved: tuple[int, ...]
    doubling: tuple[Array, Array]  # The next level's rows that each row is made of, and shares.


def refined_tile(band: Array, tile: Sequence[range], refinement: Refinement) -> Array:
    """The band is (version, channel, z, y, x) and starts with the rim, which `tile` leaves out."""
    pyramid, mixes, networks = refinement
    levels = _levels(pyramid._replace(origin=(0, 0, 0)), tuple(map(len, tile)), band.shape)
    corner = (tile[0].start * band.shape[3] + tile[1].start) * band.shape[4] + tile[2].start
    sources = [_flat(band)[corner:]]
    for level in levels[:-1]:
        sources.append(_flat(padded_empty(level.halved)))
        _halve(sources[-2], *level.halving, level.halved[-1], sources[-1])

    scratch, change = aligned_empty(SCRATCH), sources[-1]
    pairs = both_ways(refinement.mixes)
    for number, level in reversed(list(enumerate(levels))):
        source, strides = sources.pop(), level.blocks[0]
        pilot, sums = (_flat(padded_empty((band.shape[1], strides[0, 1]))) for _ in range(2))
        _double(change, *level.doubling, source, level.rows, level.shape[-1], pilot, sums)
        for channel, mix in zip(range(0, band.shape[1], mixes.shape[1]), pairs, strict=True):
            own, others = channel * strides[0, 1], strides[1, 0] + channel * strides[1, 1]
            planes = pilot[own:], source[others:], sums[own:]
            shrink_blocks(*planes, len(band), *level.blocks, mix, *networks[number].packed, scratch)
        change, result = sums, _planes(sums, level.shape, strides[0, 1])
        if number:
            result -= _planes(source, levels[number - 1].halved[1:], strides[1, 1])[:, *level.box]
    rims = zip(pyramid.half.tolist(), tile, strict=True)
    return result[:, *(slice(rim, rim + len(span)) for rim, span in rims)]


def _planes(flat: Array, shape: tuple[int, ...], stride: int) -> Array:
    return flat[: shape[0] * stride].reshape(-1, stride)[:, : math.prod(shape[1:])].reshape(shape)


def _stride(pyramid: Pyramid, shape: Array) -> int:
    """Of the channels of a box. The room after each takes the blocks of spare lanes."""
    return int(math.prod(shape) + offsets_in(pyramid.sides, tuple(shape))[-1] + 2 * LANES)


def _flat(planes: Array) -> Array:
    """With the room after them."""
    return planes.base


@functools.lru_cache(maxsize=32)
def _levels(pyramid: Pyramid, core: tuple[int, ...], held: tuple[int, ...]) -> list[_Level]:
    """`held` is the shape of the finest planes."""
    levels, factors = [], pyramid.factors
    for number in range(pyramid.levels):
        whole, shape = (
            (core + 2 * pyramid.rim) // factors**number,
            pyramid.level_shape(core, number),
        )
        start, halved = (whole - shape) // 2, (*held[:2], *(whole // factors).tolist())
        first = np.ravel_multi_index(start, held[2:])
        in_box = offsets_in((*shape[:2], 1), tuple(shape))
        in_box = np.add.outer(_stride(pyramid, shape) * np.arange(held[1]), in_box).ravel()
        rows = np.array([first + offsets_in((held[1], *shape[:2], 1), held[1:]), in_box])
        starts = np.ravel_multi_index(
            np.ix_(
                range(held[0]), range(held[1]), *map(range, (0, 0), whole[:2], factors[:2]), [0]
            ),
            held,
        )
        levels.append(
            _Level(
                (held[1], *shape.tolist()),
                tuple(map(slice, start, start + shape)),
                rows,
                _blocks(pyramid, shape, held, first),
                (starts.ravel(), offsets_in((*factors[:2], 1), held[2:])),
                halved,
                _doubling(pyramid, core, number, held[1]),
            )
        )
        held = halved
    return levels


def _blocks(pyramid: Pyramid, shape: Array, held: tuple[int, ...], first: int) -> tuple[Array, ...]:
    layouts, sides = (tuple(shape), held[2:]), pyramid.sides
    grids = [np.ix_(*map(range, corner, shape - sides + 1, sides)) for corner in pyramid.grids]
    corners = np.sort(
        [
            np.concatenate([np.ravel_multi_index(grid, one).ravel() for grid in grids])
            for one in layouts
        ]
    )
    corners[1] += first
    spare = np.tile([[math.prod(shape)], [first]], -corners.shape[1] % LANES)
    return (
        np.array([(0, _stride(pyramid, shape)), (math.prod(held[1:]), math.prod(held[2:]))]),
        np.hstack([corners, spare]),
        np.array([offsets_in(sides, one)[::RUN] for one in layouts]),
        lines_of(sides),
        pyramid.taper().astype(np.float32),
    )


def _doubling(
    pyramid: Pyramid, core: tuple[int, ...], level: int, channels: int
) -> tuple[Array, Array]:
    shape, coarse = (pyramid.level_shape(core, n) for n in (level, level + 1))
    places: list[Array] = []
    shares: Array = np.ones(1)
    for length, whole, factor in zip(shape[:2], coarse, pyramid.factors, strict=False):
        fine = np.arange(length)
        own = (whole - length // factor) // 2 + fine // factor
        places.append(np.column_stack([own, own + 2 * (fine % 2) - 1])[:, :factor])
        shares = np.kron(shares, (0.75, 0.25) if factor > 1 else 1)
    z, y = places
    rows = (z[:, None, :, None] * coarse[1] + y[:, None, :]) * coarse[2]
    rows = np.add.outer(_stride(pyramid, coarse) * np.arange(channels), rows)
    rows = rows.reshape(-1, len(shares)) + (coarse[2] - shape[2] // 2) // 2
    return rows, shares[: len(shares) * (level + 1 < pyramid.levels)].astype(np.float32)


@kernel
def _halve(source: Array, starts: Array, rows: Array, width: int, target: Array) -> None:
    """The last vector of a row runs over into the next, which then overwrites it."""
    for n in range(len(starts)):
        for x in range(0, width, LANES):
            left = right = simd.splat(0)
            for row in rows:
                at = starts[n] + row + 2 * x
                left, right = left + load(source, at), right + load(source, at + LANES)
            store(target, n * width + x, shuffles.pair_sums(left, right) * (0.5 / len(rows)))


@kernel
def _double(
    change: Array,
    rows: Array,
    shares: Array,
    source: Array,
    starts: Array,
    width: int,
    pilot: Array,
    sums: Array,
) -> None:
    """Write the source plus the doubled change to both. Rows run over as in `_halve`."""
    for n in range(len(rows)):
        for x in range(0, width, 2 * LANES):
            before = own = after = simd.splat(0)
            for k in range(len(shares)):
                at, share = rows[n, k] + x // 2, shares[k]
                before = multiply_add(load(change, at - 1), share, before)
                own = multiply_add(load(change, at), share, own)
                after = multiply_add(load(change, at + 1), share, after)
            even, odd = multiply_add(before - own, 0.25, own), multiply_add(after - own, 0.25, own)
            value = _load_two(source, starts[0, n] + x) + shuffles.interleaved(even, odd)
            store(pilot, starts[1, n] + x, value)
            store(sums, starts[1, n] + x, value)
