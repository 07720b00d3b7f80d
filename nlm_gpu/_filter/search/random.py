"""Draws candidates by chance."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Guide
from nlm_gpu._filter.part import LARGEST_WINDOW, Lists, Problem
from nlm_gpu._filter.search.lists import (
    ListSearch,
    displaced,
    every_pixel,
    in_batches,
    window_radii,
)
from nlm_gpu._support.checks import check_count, check_odd_size

MOST_SAMPLES = 2**16
_PATTERNS = 251  # Each pixel takes one; drawing afresh for all would cost more than filtering.


@dataclass(frozen=True)
class Random(ListSearch):
    """Compare a pixel with others drawn at random, without repeats. A baseline.

    The draw follows the `seed` of `denoise`, and is the same on every backend.

    Args:
        samples: How many to draw. Those of a window that fall outside the image are dropped.
        window: The full width of the window to draw from; odd. None draws from the whole image.
    """

    samples: int = 100
    _: KW_ONLY
    window: int | None = None

    def __post_init__(self) -> None:
        self._keep(samples=check_count("Random samples", self.samples, 1, MOST_SAMPLES))
        if self.window is not None:
            self._keep(window=check_odd_size("Random window", self.window, LARGEST_WINDOW))

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        xp, rng = problem.backend.xp, np.random.default_rng(problem.seed)
        pixels = every_pixel(guide, xp)
        radii = window_radii(self.window or 1, guide.shape)
        window_shape = [2 * radius + 1 for radius in radii]
        choices = math.prod(window_shape) if self.window else len(pixels)
        if choices == 1:
            yield Lists(pixels, xp.zeros((len(pixels), 1), np.int32) - 1)
            return

        steps = _draw_steps(rng, choices, min(self.samples, choices - 1))
        if self.window:
            places = np.unravel_index((steps + choices // 2) % choices, window_shape)
            steps = np.array(places) - np.reshape(radii, (3, 1, 1))
        table = xp.asarray(steps.astype(np.int32))
        for batch in in_batches(pixels, steps.shape[-1]):
            patterns = xp.asarray(rng.integers(_PATTERNS, size=len(batch)))
            if self.window:
                yield Lists(batch, displaced(batch[:, None], table[:, patterns], guide.shape, xp))
            else:
                yield Lists(batch, (batch[:, None] + table[patterns]) % choices)


def _draw_steps(rng: "np.random.Generator", choices: int, count: int) -> Array:
    """Rows of distinct steps round a ring of `choices`; none is 0, which is the pixel itself."""
    return np.sort([1 + rng.choice(choices - 1, count, replace=False) for _ in range(_PATTERNS)])
