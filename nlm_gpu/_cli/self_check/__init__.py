"""Holds a backend against the reference on small problems, for `doctor` and for the tests."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._cli.self_check import calls, dense, sparse
from nlm_gpu._cli.self_check.patterns import SIGMA, clean_pattern, noisy_pattern
from nlm_gpu._filter.presets import PRESETS

__all__ = [
    "SIGMA",
    "TOLERANCE",
    "Check",
    "all_checks",
    "clean_pattern",
    "library_checks",
    "noisy_pattern",
]

TOLERANCE = 1e-4

_SHAPES = {"grey": (21, 23), "colour": (19, 23, 3), "volume": (3, 12, 13)}
# Rounding can move a pixel to another cluster or list, so these are compared by quality.
_CLUSTERING_PRESETS = ("tree", "iterated-tree", "cluster", "jet-knn", "similarity")
_PSNR_TOLERANCE = 0.1


class Check(NamedTuple):
    """A check measures how far a backend is from the reference, and says how far it may be."""

    measure: Callable[[Backend], float]
    limit: float
    unit: str


def all_checks() -> dict[str, Check]:
    problems = dense.PROBLEMS | sparse.PROBLEMS | calls.PROBLEMS
    checks = {name: _on_every_pixel(problem) for name, problem in problems.items()}
    checks["integers"] = _on_every_pixel(calls.integers)._replace(limit=1 / 255)  # For rounding.
    for method, (kind, shape) in itertools.product(PRESETS, _SHAPES.items()):
        if (method, kind) == ("similarity", "volume"):
            continue
        compare = _by_quality if method in _CLUSTERING_PRESETS else _on_every_pixel
        checks[f"{method}, {kind}"] = compare(partial(calls.preset, method=method, shape=shape))
    return checks


def library_checks() -> dict[str, Check]:
    """Each raises a BackendError where its library cannot serve."""
    return {
        name: _by_quality(partial(calls.with_library, name=name)) for name in calls.WITH_AND_WITHOUT
    }


def _on_every_pixel(problem: Callable[[Backend], Array]) -> Check:
    def measure(backend: Backend) -> float:
        on_host = move_to(np, problem(backend))
        return float(np.abs(on_host - problem(select_backend("numpy"))).max()) / 255

    return Check(measure, TOLERANCE, "of the range")


def _by_quality(problem: Callable[[Backend], Array]) -> Check:
    def measure(backend: Backend) -> float:
        results = problem(backend), problem(select_backend("numpy"))
        ours, theirs = (np.mean((r - clean_pattern(r.shape)) ** 2) for r in results)
        return abs(10 * float(np.log10(ours / theirs)))

    return Check(measure, _PSNR_TOLERANCE, "dB")
