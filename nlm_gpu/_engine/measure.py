"""Takes from an image of any size what a plan is made from."""

from typing import cast

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import Sample, level_positions
from nlm_gpu._arrays.stores import Box, is_dask, is_store, read_box
from nlm_gpu._engine.plan import Margin
from nlm_gpu._engine.tiles import cut
from nlm_gpu._noise import estimate_positions
from nlm_gpu._noise.sigma import Sigma, summarise_map

_VALUES_AT_ONCE = 2**23


def sample_of(planes: Array, for_noise: bool = True) -> Sample:
    """A store is read once, and only where the sample lies."""
    if is_dask(planes):
        from nlm_gpu._engine.dask_arrays import lazy_sample

        return cast(Sample, lazy_sample(planes, for_noise).compute())
    if not is_store(planes):
        return Sample.of(planes)
    shape = planes.shape[1:]
    held = sampled_positions(shape, for_noise)
    values = np.empty((planes.shape[0], *map(len, held)), planes.dtype)
    for box in _boxes(planes):
        places, inside = zip(*map(positions_in, held, box[1:]), strict=True)
        if all(map(len, inside)):
            values[:, *places] = planes[box][:, *np.ix_(*inside)]
    return Sample(values, shape, held)


def sampled_positions(shape: tuple[int, ...], for_noise: bool) -> list[Array]:
    return estimate_positions(shape) if for_noise else level_positions(shape)


def positions_in(held: Array, stretch: slice) -> tuple[slice, Array]:
    """Which of the positions lie in a stretch of an axis, and where in it."""
    places = slice(*np.searchsorted(held, (stretch.start, stretch.stop)))
    return places, held[places] - stretch.start


def with_map_levels(sigma: Sigma | None, sigma_map: Array | None) -> Sigma | None:
    if sigma is None or sigma_map is None:
        return sigma
    summaries = [summarise_map(read_box(sigma_map, box)) for box in _boxes(sigma_map)]
    return sigma._replace(map_levels=np.concatenate(summaries))


def _boxes(planes: Array) -> list[Box]:
    grain = planes.chunksize if is_dask(planes) else getattr(planes, "chunks", (1, 1, 1, 1))
    tiles = cut(planes.shape[1:], Margin(0, 0), _VALUES_AT_ONCE // planes.shape[0], grain[1:])
    return [tile.read for tile in tiles]
