"""Takes the pixels nearby that pass a quick test as candidates."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Guide
from nlm_gpu._filter.part import LARGEST_WINDOW, Lists, Problem
from nlm_gpu._filter.search.lists import ListSearch, every_pixel, window_lists
from nlm_gpu._filter.taps import smooth
from nlm_gpu._support.checks import check_number, check_odd_size


@dataclass(frozen=True)
class Preselected(ListSearch):
    """Compare a pixel with those in a window whose patch has a like mean and variance.

    This is a baseline of the cluster tree paper [1]_, after Coupé, Yger and Barillot [2]_.

    Parameters
    ----------
    window : int, default 21
        The full width in pixels; odd.
    mean_difference : float, default 0.5
        How far the means may differ, in multiples of sigma.
    variance_ratio : float, default 2.0
        How many times larger either variance may be than the other.

    Notes
    -----
    It is slower than a plain :class:`Window` of the same size, whose comparisons share their work.

    References
    ----------
    .. [1] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.
    .. [2] P. Coupé, P. Yger and C. Barillot, "Fast non local means denoising for 3D MR images",
       Medical Image Computing and Computer-Assisted Intervention, pp. 33-40, 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Preselected, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(search=Preselected(11))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    window: int = 21
    _: KW_ONLY
    mean_difference: float = 0.5
    variance_ratio: float = 2.0

    def __post_init__(self) -> None:
        self._keep(
            window=check_odd_size("Preselected window", self.window, LARGEST_WINDOW),
            mean_difference=check_number("mean_difference", self.mean_difference, "try 0.5"),
            variance_ratio=check_number("variance_ratio", self.variance_ratio, "try 2", least=1),
        )

    def _halo(self) -> int:
        return self.window // 2

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        xp = problem.backend.xp
        mean, variance = _patch_statistics(problem, guide)
        for pixels, candidates in window_lists(
            every_pixel(guide, xp), self.window, guide.shape, xp
        ):
            theirs, own = xp.maximum(candidates, 0), pixels[:, None]
            fails = xp.abs(mean[theirs] - mean[own]) > self.mean_difference * problem.sigma
            their_variance = variance[theirs]
            fails |= their_variance > self.variance_ratio * variance[own]
            fails |= their_variance < variance[own] / self.variance_ratio
            yield Lists(pixels, xp.where(fails, -1, candidates))


def _patch_statistics(problem: Problem, guide: Guide) -> tuple[Array, Array]:
    # Centred, so that the difference of squares below keeps its digits on bright data.
    planes = guide.planes - problem.median
    mean = smooth(planes, guide.taps, problem.backend).mean(axis=0)
    variance = smooth(planes * planes, guide.taps, problem.backend).mean(axis=0) - mean * mean
    return mean.ravel(), problem.backend.xp.maximum(variance, 0).ravel()
