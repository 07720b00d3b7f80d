"""Denoises a Dask array lazily: one task makes the plan, and one task a chunk follows it."""

import itertools
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import device_of, namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.measure import positions_in, sampled_positions
from nlm_gpu._engine.piece_filter import Piece
from nlm_gpu._engine.plan import Margin, Plan, make_plan
from nlm_gpu._engine.settings import Settings, backend_name
from nlm_gpu._engine.tiled import filter_piece
from nlm_gpu._engine.tiles import fade_in, mixed
from nlm_gpu._filter.presets import possible_filters
from nlm_gpu._noise.sigma import Sigma, summarise_map

_LEAST_CHUNK_PER_MARGIN = 4  # Thinner chunks would be mostly margin.


def filter_lazily(settings: Settings, source: Piece, sigma: Sigma | None) -> Any:
    planes = source.pixels
    backend_name(planes._meta, settings.backend)
    if settings.is_watched:
        raise ValueError("a Dask array is filtered later and in chunks; leave out watch")
    if settings.threads is None and planes.npartitions > 1:
        settings = replace(settings, threads=1)  # Dask keeps the cores busy.

    margin = Margin.around(
        possible_filters(settings.method, planes.shape), planes.shape, planes.dtype
    )
    chunks = (planes.shape[:1], *(_thick_enough(sides, margin) for sides in planes.chunks[1:]))
    source = source.each(lambda one: _as_dask(one, (-1, *chunks[1:])))
    summaries = [] if source.sigma_map is None else source.sigma_map.to_delayed().ravel()
    plan = dask.delayed(_make_plan)(
        settings,
        lazy_sample(planes, settings.noise._is_estimated(sigma)),
        sigma,
        [dask.delayed(summarise_map)(chunk) for chunk in summaries],
    )

    cut_axes = [axis for axis in (1, 2, 3) if len(chunks[axis]) > 1]
    depth = dict.fromkeys(cut_axes, margin.read)
    padded = source.each(lambda one: overlap(one, depth, "none"))
    like = {"dtype": planes.dtype, "meta": planes._meta}
    kept = tuple(_widened(sides, margin.faded) for sides in chunks)
    result = da.map_blocks(_filter_chunk, *padded, plan, margin, chunks=kept, **like)
    for axis in cut_axes if margin.faded else ():
        kept = (*kept[:axis], chunks[axis], *kept[axis + 1 :])
        with_neighbours = overlap(result, {axis: 2 * margin.faded}, "none")
        result = da.map_blocks(_fade, with_neighbours, axis, margin.faded, chunks=kept, **like)
    return result.rechunk(planes.chunks)


def lazy_sample(planes: Any, for_noise: bool = True) -> Any:
    """A delayed `Sample`. Dask fuses it with reading the chunks, which are then not kept."""
    held = sampled_positions(planes.shape[1:], for_noise)
    inside = [
        [positions_in(positions, slice(*ends))[1] for ends in itertools.pairwise(_borders(sides))]
        for positions, sides in zip(held, planes.chunks[1:], strict=True)
    ]
    chunks = (planes.chunks[0], *(tuple(map(len, axis)) for axis in inside))

    def take(chunk: Array, block_id: tuple[int, ...]) -> Array:
        grid = np.ix_(*(axis[number] for axis, number in zip(inside, block_id[1:], strict=True)))
        with device_of(chunk):
            return chunk[:, *map(namespace_of(chunk).asarray, grid)]

    values = planes.map_blocks(take, chunks=chunks, dtype=planes.dtype, meta=planes._meta)
    return dask.delayed(Sample)(values, planes.shape[1:], held)


def _make_plan(settings: Settings, image: Sample, sigma: Sigma | None, maps: list[Array]) -> Plan:
    if sigma and maps:
        sigma = sigma._replace(map_levels=np.concatenate(maps))
    with device_of(image.planes):
        return make_plan(settings, image, sigma)


def _filter_chunk(
    pixels: Array, mask: Array, sigma_map: Array, plan: Plan, margin: Margin, block_info: Any
) -> Array:
    place, counts = (block_info[None][key] for key in ("chunk-location", "num-chunks"))
    spare = margin.read - margin.faded
    box = [
        slice(spare * (number > 0), length - spare * (number < count - 1))
        for number, count, length in zip(place, counts, pixels.shape, strict=True)
    ]
    with device_of(pixels):
        return filter_piece(plan, Piece(pixels, mask, sigma_map))[tuple(box)]


def _fade(chunk: Array, axis: int, faded: int, block_info: Any) -> Array:
    """Each inner end holds the stretch around a border twice: its own, and the neighbour's."""
    number, count = (block_info[None][key][axis] for key in ("chunk-location", "num-chunks"))
    with device_of(chunk):
        xp, width = namespace_of(chunk), 2 * faded
        rows = xp.moveaxis(chunk, axis, -1)
        opacity = xp.asarray(fade_in(np.arange(-faded, faded), faded))

        def across(twice: Array) -> Array:
            return mixed(twice[..., :width], twice[..., width:], opacity)

        head, tail = [], []
        if number > 0:
            head, rows = [across(rows[..., : 2 * width])[..., faded:]], rows[..., 2 * width :]
        if number < count - 1:
            tail, rows = [across(rows[..., -2 * width :])[..., :faded]], rows[..., : -2 * width]
        return xp.moveaxis(xp.concatenate([*head, rows, *tail], axis=-1), -1, axis)


def _as_dask(planes: Array, chunks: tuple[Any, ...]) -> Any:
    return planes.rechunk(chunks) if is_dask(planes) else da.from_array(planes, chunks, name=False)


def _thick_enough(sides: tuple[int, ...], margin: Margin) -> tuple[int, ...]:
    least = margin.read if margin.faded else _LEAST_CHUNK_PER_MARGIN * margin.read
    sides = tuple(side for side in sides if side)
    return (
        tuple(ensure_minimum_chunksize(least, sides)) if sum(sides) >= 2 * least else (sum(sides),)
    )


def _widened(sides: tuple[int, ...], by: int) -> tuple[int, ...]:
    return tuple(side + by * ((n > 0) + (n < len(sides) - 1)) for n, side in enumerate(sides))


def _borders(sides: tuple[int, ...]) -> list[int]:
    return list(itertools.accumulate(sides, initial=0))
