"""Feeds the chunks of a Dask array to step 4, lazily.

One task plans the items of each bundle. Each chunk is then filtered as a tile, with its halo,
and pasted together with the tiles that fade into it.
"""

import itertools
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.highlevelgraph import HighLevelGraph

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.kinds import device_of, namespace_of
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._arrays.stack import Piece, shared_index
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.batch_plan import BatchPlan
from nlm_gpu._engine.dask_samples import (
    bundles,
    sample_blocks,
    stretches,
    without_empty_bundles,
)
from nlm_gpu._engine.measure import Index, measure_samples
from nlm_gpu._engine.plan import halo_for
from nlm_gpu._engine.settings import Settings, backend_name
from nlm_gpu._engine.tiled import PlannedItem, filter_here
from nlm_gpu._engine.tiles import Halo, Span, Tile
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._filter.presets import possible_filters
from nlm_gpu._noise.sigma import Sigma, summarise_map
from nlm_gpu._support.warn import warn_of

_LEAST_CHUNK_PER_HALO = 4  # Thinner chunks would be mostly halo.


def denoise_lazily(request: Request, settings: Settings) -> Any:
    stack = validate(request)
    pixels, geometry = without_empty_bundles(stack.whole.pixels), stack.geometry
    backend_name(pixels._meta, settings.backend)
    if settings.is_watched:
        raise ValueError("a Dask array is filtered later and in chunks; leave out watch")
    if settings.threads is None and pixels.npartitions > 1:
        settings = replace(settings, threads=1)  # Dask keeps the cores busy.

    geometries = [geometry]
    if geometry.is_volume and settings.is_default and stack.sigmas is None:
        geometries.append(replace(geometry, kind="slices"))
    halo = max(
        halo_for(possible_filters(settings.method, one), one, pixels.dtype) for one in geometries
    )
    thick = [_thick_enough(sides, halo) for sides in pixels.chunks[-3:]]
    source = stack.whole.each(partial(_chunked, chunks=(*pixels.chunks[:-4], -1, *thick)))
    for_noise = settings.noise._is_estimated(stack.sigmas is not None)
    samples, split = sample_blocks(pixels, stack, for_noise, request.on_unrelated)

    graph = _Graph(source, halo)
    summaries = graph.summarise_map()
    for number, items in bundles(pixels):
        sigmas = None if stack.sigmas is None else stack.sigmas[items]
        planner = partial(_plan_bundle, settings, partial(split, number), sigmas)
        graph.filter_bundle(number, graph.add(planner, samples[number].key, *summaries(number)))
    result = graph.result(samples.flat[0], settings.result_dtype(pixels.dtype))
    return stack.axes.restored(result.rechunk(stack.whole.pixels.chunks))


class _Graph:
    """Collects the tasks. Dask's own functions would add a layer for every chunk."""

    def __init__(self, source: Piece, halo: Halo) -> None:
        self._source, pixels = source, source.pixels
        self._name = f"denoise-{uuid.uuid4().hex}"
        self._tasks: dict[Any, Any] = {}
        self._inputs: list[Any] = []
        spans = [
            [Span(one.start, one.stop, sum(sides)) for one in stretches(sides)]
            for sides in pixels.chunks[-3:]
        ]
        tiles = (Tile(three, halo) for three in itertools.product(*spans))
        self._tiles = dict(zip(np.ndindex(pixels.numblocks[-3:]), tiles, strict=True))
        depth = {axis: halo.read for axis in range(pixels.ndim)[-3:] if pixels.numblocks[axis] > 1}
        self._padded = source.each(lambda one: overlap(one, depth, "none"))
        self._inputs += [one for one in self._padded.arrays if one is not None]

    def add(self, function: Any, *keys: Any) -> Any:
        """Add a task that calls the function on the results of others, and return its key."""
        key = (f"{getattr(function, 'func', function).__name__}-{self._name}", len(self._tasks))
        self._tasks[key] = (function, *keys)
        return key

    def summarise_map(self) -> Callable[[Index], list[Any]]:
        """Returns what lists the summaries of a bundle's sigma map, a chunk each."""
        sigma_map = self._source.sigma_map
        if sigma_map is None:
            return lambda _: []
        blocks = sigma_map.to_delayed()
        self._inputs.append(blocks.flat[0])
        keys = {
            number: [self.add(_summarise_chunk, block.key) for block in blocks[number].flat]
            for number, _ in bundles(sigma_map)
        }
        return lambda number: keys[shared_index(sigma_map.numblocks, number)]

    def filter_bundle(self, number: Index, plans: Any) -> None:
        filtered = {}
        for place, tile in self._tiles.items():
            piece = self._padded.each(partial(_chunk_key, number, place))
            filtered[place] = self.add(
                partial(_filter_chunk, tile, piece.origin_of(tile.read)), plans, *piece.arrays
            )
        for place, tile in self._tiles.items():
            steps = (-1, 0, 1) if tile.halo.faded else (0,)
            around = itertools.product(*([at + step for step in steps] for at in place))
            near = [other for other in around if other in self._tiles]
            paste = partial(_paste_chunk, tile, [self._tiles[other] for other in near])
            self._tasks[self._name, *number, 0, *place] = (paste, *map(filtered.get, near))

    def result(self, samples: Any, dtype: np.dtype[Any]) -> Any:
        pixels = self._source.pixels
        graph = HighLevelGraph.from_collections(self._name, self._tasks, [samples, *self._inputs])
        return da.Array(graph, self._name, pixels.chunks, meta=pixels._meta.astype(dtype))


def _chunk_key(number: Index, place: Index, array: Any) -> Any:
    return array.name, *shared_index(array.numblocks, number), 0, *place


def _summarise_chunk(sigma_map: Array) -> Array:
    summaries = np.empty(sigma_map.shape[:-4], object)
    with device_of(sigma_map):
        for index in np.ndindex(summaries.shape):
            summaries[index] = summarise_map(sigma_map[index])
    return summaries


def _plan_bundle(
    settings: Settings,
    split: Callable[[Array], dict[Index, Sample]],
    sigmas: Array | None,
    values: Array,
    *summaries: Array,
) -> BatchPlan:
    def sigma_at(index: Index) -> Sigma | None:
        levels = [chunk[shared_index(chunk.shape, index)] for chunk in summaries]
        map_levels = np.concatenate(levels) if levels else None
        return None if sigmas is None else Sigma(sigmas[index], map_levels)

    with device_of(values):
        samples = split(values)
        found = measure_samples(samples.values(), list(map(sigma_at, samples)), settings)
    warn_of(noise.warning for noise in found.noises)
    return BatchPlan(settings, found)


def _filter_chunk(tile: Tile, origin: Triple, plans: BatchPlan, *planes: Array) -> Array:
    """The tile's halo serves any plan. What these plans do not need of it stays unwritten."""
    chunk = Piece(*planes)._replace(origin=origin)
    box = tile.read_with(max(plans.of(first).halo for first in set(plans.firsts)))
    with device_of(chunk.pixels):
        result = namespace_of(chunk.pixels).empty_like(chunk.pixels, plans.of(0).result_dtype)
        items = [
            PlannedItem(plans, number, chunk.at(at).part(box), result[at][box])
            for number, at in enumerate(np.ndindex(result.shape[:-4]))
        ]
        warn_of([filter_here(items, None)])
        return result


def _paste_chunk(own: Tile, tiles: list[Tile], *results: Array) -> Array:
    with device_of(results[0]):
        shape = (*results[0].shape[:-3], *(span.stop - span.start for span in own.spans))
        chunk = namespace_of(results[0]).empty(shape, results[0].dtype)
        for tile, result in zip(tiles, results, strict=True):
            tile.paste(result, chunk, within=own)
        return chunk


def _chunked(planes: Array, chunks: tuple[Any, ...]) -> Any:
    """An axis of length 1, along which a map is shared, stays one chunk."""
    chunks = tuple(
        -1 if length == 1 and sides != -1 and sum(sides) > 1 else sides
        for length, sides in zip(planes.shape, chunks, strict=True)
    )
    return planes.rechunk(chunks) if is_dask(planes) else da.from_array(planes, chunks, name=False)


def _thick_enough(sides: tuple[int, ...], halo: Halo) -> tuple[int, ...]:
    least = halo.read if halo.faded else _LEAST_CHUNK_PER_HALO * halo.read
    sides = tuple(side for side in sides if side)
    return (
        tuple(ensure_minimum_chunksize(least, sides)) if sum(sides) >= 2 * least else (sum(sides),)
    )
