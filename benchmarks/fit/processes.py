"""Makes examples on all cores, in processes that have the weights fitted so far."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nlm_gpu._filter.solvers import shrinkage
from nlm_gpu._noise import network


def simulated(
    make: Callable[[int], list[Any]], seeds: range, weights: network.Weights
) -> list[Any]:
    """Return the examples of all seeds, in their order."""
    with workers(weights) as pool:
        made = tqdm(pool.map(make, seeds), make.__name__, len(seeds), disable=None)
        return [example for some in made for example in some]


@contextmanager
def workers(weights: network.Weights) -> Iterator[ProcessPoolExecutor]:
    """They have these weights of the estimate, and none of the refinement."""
    with tempfile.TemporaryDirectory() as folder:
        context = multiprocessing.get_context("spawn")
        save(weights, Path(folder, "estimate.npz"))
        save({}, Path(folder, "refinement.npz"))
        with ProcessPoolExecutor(None, context, _use_weights, (Path(folder),)) as pool:
            yield pool


def save(weights: network.Weights, path: Path) -> None:
    layers = {f"{name}.{n}": one for name, some in weights.items() for n, one in enumerate(some)}
    np.savez_compressed(path, **{key: np.float32(layer) for key, layer in layers.items()})


def _use_weights(folder: Path) -> None:
    network.WEIGHTS_FILE = folder / "estimate.npz"
    shrinkage.WEIGHTS_FILE = folder / "refinement.npz"
