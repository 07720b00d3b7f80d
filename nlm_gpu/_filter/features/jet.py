"""Describes a pixel by the Gaussian derivatives there, which is Manzanera's local jet."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.part import Features
from nlm_gpu._filter.taps import derivative_taps
from nlm_gpu._support.checks import check_count, check_number

_HIGHEST_ORDER = 4
_MOST_SCALES = 8


@dataclass(frozen=True)
class Jet(Features):
    """Compare pixels by the image's derivatives there: six numbers in place of a whole patch.

    A squared derivative of order n at scale s counts sⁿ / (n + 1), as in the paper [1]_. The whole
    is then scaled so that noise gives the same distance as between patches.

    Parameters
    ----------
    order : int, default 2
        The highest order of derivative, from 0 to 4.
    scales : float or sequence of floats, default 1.0
        The standard deviation of the Gaussian, in pixels, or several of them.

    Notes
    -----
    Time and memory grow with the number of derivatives, which is 6 for each scale at order 2 in an
    image. The border is mirrored.

    References
    ----------
    .. [1] A. Manzanera, "Local jet based similarity for NL-means filtering", International
       Conference on Pattern Recognition, pp. 2668-2671, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Jet, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Jet(scales=1.5), Window(13))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    order: int = 2
    scales: float | Sequence[float] = 1.0

    def __post_init__(self) -> None:
        scales: Any = self.scales if np.ndim(self.scales) else [self.scales]
        check_count("the number of Jet scales", len(scales), 1, _MOST_SCALES)
        self._keep(
            order=check_count("Jet order", self.order, 0, _HIGHEST_ORDER),
            scales=tuple(check_number("Jet scale", s, "try 1", least=0.5, most=16) for s in scales),
        )

    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        axes, filters = geometry.long_axes, list(self._filters(geometry))
        power = sum(
            gain**2 * math.prod(math.hypot(*t) ** 2 for t in taps) for gain, taps in filters
        )
        norm = math.sqrt(len(filters) / power)

        jets = backend.xp.empty((len(filters), *planes.shape), backend.dtype)
        for number, (gain, taps_by_axis) in enumerate(filters):
            derivative = backend.correlate(planes, dict(zip(axes, taps_by_axis, strict=True)))
            jets[number] = derivative * (gain * norm)

        def without_centre() -> Array:
            shares = [
                gain * norm * math.prod(t[len(t) // 2] for t in taps) for gain, taps in filters
            ]
            column = backend.xp.asarray(np.array(shares, backend.dtype).reshape(-1, 1, 1, 1, 1))
            return (jets - column * planes).reshape(-1, *planes.shape[1:])

        return Guide(jets.reshape(-1, *planes.shape[1:]), (1.0,), (1.0,), without_centre)

    def _noise_gain(self, geometry: Geometry) -> float:
        return 1.0

    def _h_gain(self, geometry: Geometry) -> float:
        return 1.3  # With so few numbers, distances between equal pixels scatter more widely.

    def _halo(self) -> int:
        return len(derivative_taps(float(np.max(self.scales)), self.order)) // 2

    def _channels(self, geometry: Geometry) -> int:
        return geometry.channels * len(list(self._filters(geometry)))

    def _filters(self, geometry: Geometry) -> Iterator[tuple[float, list[Sequence[float]]]]:
        """For each derivative, its gain and its taps along each axis."""
        for scale in np.ravel(self.scales).tolist():
            for orders in itertools.product(range(self.order + 1), repeat=len(geometry.long_axes)):
                if (order := sum(orders)) <= self.order:
                    gain = math.sqrt(scale**order / (order + 1))
                    yield gain, [derivative_taps(scale, n) for n in orders]
