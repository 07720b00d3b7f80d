"""Takes every other pixel as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Groups, Guide
from nlm_gpu._backends.segments import run_starts
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.part import Averaging, Lists, Problem
from nlm_gpu._filter.search.lists import (
    SAME_LEVEL,
    ListSearch,
    check_quadratic_cost,
    every_pixel,
    group_lists,
    with_only,
)
from nlm_gpu._support.checks import check_count
from nlm_gpu._support.progress import Advance

_LEVEL_STEP = 1 / 8  # Pixels whose scales are this close share their candidates.


@dataclass(frozen=True, kw_only=True)
class WholeImage(ListSearch):
    """Compare a pixel with all others, as non-local means was first defined [1]_.

    Parameters
    ----------
    max_pixels : int, default 262144
        A larger image is refused at once. The default admits 512x512.

    Notes
    -----
    Time grows with the square of the number of pixels. On two cores, 256x256 takes about a
    second.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "A non-local algorithm for image denoising", IEEE
       Conference on Computer Vision and Pattern Recognition, vol. 2, pp. 60-65, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, WholeImage, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> bool(np.abs(denoise(noisy, 10, method=Filter(search=WholeImage())) - 100).mean() < 5)
    True
    """

    max_pixels: int = 2**18

    def __post_init__(self) -> None:
        self._keep(max_pixels=check_count("max_pixels", self.max_pixels, 1, 2**26))

    def _check_image(self, geometry: Geometry) -> None:
        check_quadratic_cost("WholeImage", geometry, self.max_pixels)

    def _average(
        self, problem: Problem, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        backend, flat = problem.backend, values.reshape(len(values), -1)
        compared = as_descriptors(guide, backend), _groups(problem, guide)
        averages = backend.group_average(*compared, flat, how.weighting, advance, how.totals)
        return averages.reshape(values.shape)

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        return self._lists_of(problem, guide, None)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array | None) -> Iterator[Lists]:
        groups = with_only(_groups(problem, guide), is_wanted, problem.backend)
        return group_lists(groups, problem.backend.xp)


def _groups(problem: Problem, guide: Guide) -> Groups:
    """Return one group, or one for each step of scale, whose candidates are no finer."""
    xp = problem.backend.xp
    if guide.levels is None:
        pixels = every_pixel(guide, xp)
        return Groups(pixels, pixels, np.array([[0, len(pixels)] * 2]))
    (levels,) = problem.backend.fetch(guide.levels)
    tops = np.ceil(levels / _LEVEL_STEP) * _LEVEL_STEP
    members = [np.flatnonzero(tops == top) for top in np.unique(tops)]
    candidates = [np.flatnonzero(levels >= top - SAME_LEVEL) for top in np.unique(tops)]
    joined, spans = [], []
    for runs in (members, candidates):
        sizes = np.array([len(run) for run in runs])
        joined.append(xp.asarray(np.concatenate(runs).astype(np.int32)))
        spans += [run_starts(sizes), np.cumsum(sizes)]
    return Groups(joined[0], joined[1], np.stack(spans, axis=1))
