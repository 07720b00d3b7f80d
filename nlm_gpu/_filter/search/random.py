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
from nlm_gpu._support.checks import check_count, check_number, check_odd_size

MOST_SAMPLES = 2**16
_PATTERNS = 251  # Each pixel takes one; drawing afresh for all would cost more than filtering.


@dataclass(frozen=True)
class Random(ListSearch):
    """Compare a pixel with others drawn at random, without repeats.

    This is a baseline of two of the papers [1]_ [2]_, and is analysed in [3]_. The draw follows the
    ``seed`` of :func:`denoise`, and is the same on every backend.

    Parameters
    ----------
    samples : int, default 100
        How many to draw; at most 65536. Those of a window that fall outside the image are dropped.
    window : int, optional
        The full width in pixels of the window to draw from; odd. By default they come from the
        whole image.
    rho : float, optional
        The standard deviation, in pixels, of a Gaussian that favours near pixels in the draw. It
        requires a window. By default all are equally likely.

    Notes
    -----
    Scattered candidates cost several times as much each as those of a :class:`Window`.

    References
    ----------
    .. [1] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.
    .. [2] A. Pardo, "Non local means image filtering using clustering", Iberoamerican Congress on
       Pattern Recognition, 2017. doi:10.1007/978-3-319-75193-1_58
    .. [3] S. H. Chan, T. Zickler and Y. M. Lu, "Fast non-local filtering by random sampling: it
       works, especially for large images", IEEE International Conference on Acoustics, Speech and
       Signal Processing, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Random, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(search=Random(50, window=15))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    samples: int = 100
    _: KW_ONLY
    window: int | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        self._keep(samples=check_count("Random samples", self.samples, 1, MOST_SAMPLES))
        if self.window is not None:
            self._keep(window=check_odd_size("Random window", self.window, LARGEST_WINDOW))
        if self.rho is not None:
            hint = "try a quarter of the window, or None for an even draw"
            self._keep(rho=check_number("Random rho", self.rho, hint, positive=True))
            if self.window is None:
                raise ValueError(
                    f"rho={self.rho} favours near pixels within a window, but there is none; "
                    f"pass window={2 * math.ceil(2 * self.rho) + 1}"
                )

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        xp, rng = problem.backend.xp, np.random.default_rng(problem.seed)
        pixels = every_pixel(guide, xp)
        radii = window_radii(self.window or 1, guide.shape)
        window_shape = [2 * radius + 1 for radius in radii]
        choices = math.prod(window_shape) if self.window else len(pixels)
        if choices == 1:
            yield Lists(pixels, xp.zeros((len(pixels), 1), np.int32) - 1)
            return

        count = min(self.samples, choices - 1)
        if self.window:
            ring = np.unravel_index((np.arange(choices) + choices // 2) % choices, window_shape)
            offsets = np.array(ring) - np.reshape(radii, (3, 1))
            if self.rho is None:
                steps = offsets[:, _draw_steps(rng, choices, count)]
            else:
                steps = offsets[:, _draw_near(rng, (offsets**2).sum(axis=0), self.rho, count)]
        else:
            steps = _draw_steps(rng, choices, count)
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


def _draw_near(rng: "np.random.Generator", squares: Array, rho: float, count: int) -> Array:
    """Likewise, but with Gaussian odds in the squared length of each step.

    The largest logarithms of the odds, with Gumbel noise added, are a draw without repeats. Unlike
    the odds themselves, they do not underflow.
    """
    logs = -squares[1:] / (2 * max(rho, 1e-3) ** 2)
    scores = (logs + rng.gumbel(size=len(logs)) for _ in range(_PATTERNS))
    return np.sort([1 + np.argpartition(one, -count)[-count:] for one in scores])
