"""Makes examples on all cores, in processes that have the weights fitted so far."""

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nlm_gpu._noise import network


def simulated(
    make: Callable[[int], list[Any]], seeds: range, weights: network.Weights
) -> list[Any]:
    """Return the examples of all seeds, in their order."""
    with tempfile.TemporaryDirectory() as folder:
        path, context = Path(folder, "weights.npz"), multiprocessing.get_context("spawn")
        save(weights, path)
        with ProcessPoolExecutor(None, context, _use_weights, (path,)) as pool:
            made = tqdm(pool.map(make, seeds), make.__name__, len(seeds), disable=None)
            return [example for some in made for example in some]


def save(weights: network.Weights, path: Path) -> None:
    layers = {f"{name}.{n}": one for name, some in weights.items() for n, one in enumerate(some)}
    np.savez_compressed(path, **{key: np.float32(layer) for key, layer in layers.items()})


def _use_weights(path: Path) -> None:
    network.WEIGHTS_FILE = path
