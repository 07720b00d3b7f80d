"""Sends work to the workers of a Dask scheduler, which also repeats what a lost worker held."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.stack import Piece
from nlm_gpu._backends.host import HostBackend
from nlm_gpu._backends.interface import BackendError
from nlm_gpu._engine.batch_plan import BatchPlan
from nlm_gpu._engine.budget import pixels_per_tile
from nlm_gpu._engine.tiled import PlannedItem, filter_here, read_tiles
from nlm_gpu._support.limits import all_cores
from nlm_gpu._support.progress import Advance
from nlm_gpu._support.threads import lagging

try:
    import distributed
except ImportError as error:
    raise BackendError("a scheduler requires Dask; install nlm-gpu's extra dask") from error

_MOST_BYTES_UNDER_WAY = 2**31


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(
            f"cannot reach a scheduler at {address} ({error}); start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(
                f"waiting for a worker; start one with `dask worker {address}`", stacklevel=1
            )
        yield client


def as_they_finish(
    client: Any, function: Callable[..., Any], items: list[Any]
) -> Iterator[tuple[int, Callable[[], Any]]]:
    """Each item's number, with what returns the function's result or raises its error."""
    futures = {client.submit(function, item, pure=False): n for n, item in enumerate(items)}
    for future in distributed.as_completed(futures, loop=client.loop):
        yield futures.pop(future), partial(_result, future)


def filter_on_cluster(client: Any, items: list[PlannedItem], advance: Advance | None) -> str | None:
    """The tiles travel over the network, so the workers need not see the files."""
    budgets = [pixels_per_tile(one.plan, one.target.shape[1:], HostBackend()) for one in items]
    tiled = [(item, item.tiles(most)) for item, most in zip(items, budgets, strict=True)]
    first = items[0].target
    affordable = _MOST_BYTES_UNDER_WAY // (max(budgets) * first.shape[0] * first.dtype.itemsize)
    under_way = min(2 * sum(client.nthreads().values()), affordable)
    submitted = (
        (tile, item.target, _submit(client, plans, piece))
        for item, tiles in tiled
        for plans in [item.plans.alone(item.number, item.plans.settings)]
        for tile, piece in zip(tiles, read_tiles(item.source, tiles), strict=True)
    )
    first_warning = None
    for tile, target, future in lagging(submitted, max(under_way, 1)):
        result, warning = _result(future)
        tile.paste(result, target)
        first_warning = first_warning or warning
        if advance:
            advance(tile.share / len(items))
    return first_warning


def threads_on_worker(wanted: int | None) -> int:
    """Return a task's share of the cores. Dask itself sets OMP_NUM_THREADS to 1 on every worker."""
    return wanted or max(all_cores() // int(distributed.get_worker().state.nthreads), 1)


def _submit(client: Any, plans: BatchPlan, piece: Piece) -> Any:
    with warnings.catch_warnings():
        # Scattered data would die with its worker. The scheduler keeps a task's arguments.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_filter_on_worker, plans, piece.origin, *piece.arrays, pure=False)


def _filter_on_worker(plans: BatchPlan, origin: Triple, *planes: Array) -> tuple[Array, str | None]:
    threads = threads_on_worker(plans.settings.threads)
    plans = plans.alone(0, replace(plans.settings, threads=threads))
    result = np.empty_like(planes[0], plans.of(0).result_dtype)
    part = Piece(*planes)._replace(origin=origin)
    return result, filter_here([PlannedItem(plans, 0, part, result)], None)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        raise BackendError(
            f"the cluster gave up ({error}); see its logs, or lower --memory"
        ) from error
