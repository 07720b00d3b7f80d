"""One image or volume on its way through the library, whatever kind of array holds it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import (
    ChannelAxis,
    channels_first,
    check_mask,
    from_planes,
    pixels_of,
    spatial_shape,
)
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of, same_kind_as
from nlm_gpu._arrays.stores import is_dask, is_store, share_pixels
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.measure import sample_of, with_map_levels
from nlm_gpu._engine.piece_filter import Piece
from nlm_gpu._engine.plan import Plan, make_plan
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiled import filter_in_tiles
from nlm_gpu._noise.sigma import check_sigma
from nlm_gpu._support.memory import check_memory
from nlm_gpu._support.progress import Advance

_MOST_BYTES_MOVED_WHOLE = 2**26


class Job:
    """Checks its arguments when it is made, before any backend is loaded."""

    sigmas: Array  # Of each channel, once it has run.

    def __init__(
        self, settings: Settings, image: Any, sigma: Any, channel_axis: ChannelAxis, mask: Any
    ) -> None:
        self._settings, self._image, self._channel_axis = settings, image, channel_axis
        self._view = pixels_of(image)
        planes = channels_first(self._view, channel_axis)
        shape = spatial_shape(self._view, channel_axis)
        self._sigma, sigma_map = check_sigma(sigma, planes.shape[0], shape)
        self._source = Piece(planes, check_mask(mask, shape), sigma_map)

    def _plan(self, planes: Array) -> Plan:
        """From the image's planes, wherever they now are."""
        sample = sample_of(planes, self._settings.noise._is_estimated(self._sigma))
        sigma = with_map_levels(self._sigma, self._source.sigma_map)
        plan = make_plan(self._settings, sample, sigma)
        self.sigmas = plan.noise.sigmas
        return plan

    def run(self, out: Any, advance: Advance | None) -> Any:
        result = None if out is None else self._checked(out)
        backend = self._settings.load_backend(self._image)
        if out is None and self._is_small_upload(backend):
            with suppress(MemoryError):  # Then it goes in tiles.
                moved = move_to(backend, self._view)
                filtered = backend.xp.empty_like(moved)
                self._fill(backend, moved, filtered, advance)
                return self._publish(filtered)
        result = self._new_result() if result is None else result
        self._fill(backend, self._view, result, advance)
        return self._publish(result) if out is None else out

    def run_on(self, client: Any, out: Any, advance: Advance | None) -> None:
        from nlm_gpu._engine.cluster import filter_on_cluster

        target = channels_first(self._checked(out), self._channel_axis)
        filter_on_cluster(client, self._plan(self._source.pixels), self._source, target, advance)

    def lazy_result(self) -> Any:
        from nlm_gpu._engine.dask_arrays import filter_lazily

        return self._from_planes(filter_lazily(self._settings, self._source, self._sigma))

    def _fill(self, backend: Backend, view: Array, result: Array, advance: Advance | None) -> None:
        planes, target = (channels_first(array, self._channel_axis) for array in (view, result))
        source = self._source._replace(pixels=planes)

        def export(planes: Array) -> Any:
            return self._publish(self._from_planes(planes))

        filter_in_tiles(self._plan(planes), backend, source, target, advance, export)

    def _is_small_upload(self, backend: Backend) -> bool:
        """Such an image is best moved to the GPU at once, which then also measures its noise."""
        if backend.xp is np or not isinstance(self._view, np.ndarray):
            return False
        return self._settings.memory is None and self._view.nbytes <= _MOST_BYTES_MOVED_WHOLE

    def _from_planes(self, planes: Array) -> Array:
        return from_planes(planes, self._view.shape, self._channel_axis)

    def _publish(self, result: Array) -> Any:
        return same_kind_as(self._image, self._view, result)

    def _new_result(self) -> Array:
        shape, dtype = self._view.shape, self._view.dtype
        if is_on_device(self._view):
            return namespace_of(self._view).empty(shape, dtype)
        remedy = "pass a memory map or a Zarr array as out"
        check_memory(math.prod(shape) * dtype.itemsize, "the result", remedy)
        return np.empty(shape, dtype)

    def _checked(self, out: Any) -> Array:
        view, result = self._view, pixels_of(out)
        native = (array.dtype.newbyteorder("=") for array in (view, result))
        if result.shape != view.shape or len(set(native)) > 1:
            raise ValueError(
                f"out is {result.dtype} of shape {result.shape}; "
                f"pass one that is {view.dtype} of shape {view.shape}, like the image"
            )
        if is_on_device(result) != is_on_device(view):
            raise ValueError("only one of out and the image is on a GPU; put them in one place")
        if not _is_writable(out, result):
            raise ValueError(
                f"cannot write to this {type(out).__name__}; pass a writable array as out"
            )
        if share_pixels(self._image, out) or _share_memory(view, result):
            raise ValueError("out shares its pixels with the image; pass a separate array")
        return result


def _is_writable(out: Any, view: Array) -> bool:
    if is_store(view):
        return not getattr(view, "read_only", False)
    is_view = hasattr(out, "__dlpack__") or is_on_device(out)
    return is_view and not is_dask(out) and (is_on_device(view) or view.flags.writeable)


def _share_memory(first: Array, second: Array) -> bool:
    if is_store(first) or is_store(second):
        return False
    return bool(namespace_of(first).may_share_memory(first, second))
