"""Describes a pixel by the pixels around it."""

import math
from dataclasses import KW_ONLY, dataclass

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.pixels import Prefilter
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.part import Features
from nlm_gpu._filter.taps import box_taps, gaussian_taps
from nlm_gpu._support.checks import check_number, check_odd_size

LARGEST_PATCH = 51
_MOST_SMOOTHING = 10


@dataclass(frozen=True)
class Patch(Features):
    """Compare pixels by the square, or in a volume the cube, around them.

    The distance between two pixels is the mean squared difference of their patches [1]_.

    Parameters
    ----------
    size : int, default 7
        The full width in pixels; odd, and at most 51.
    rho : float, optional
        The standard deviation, in pixels, of a Gaussian that favours the middle of the patch. By
        default all its pixels count alike.
    smoothing : float, default 0.0
        The standard deviation, in pixels, of a Gaussian blur applied before patches are compared.
        What is averaged stays sharp. About 0.5 helps in strong noise.
    chroma : float, default 1.0
        For RGB images, how much differences of colour count against those of brightness. 1 treats
        all channels alike, and suits any number of them.

    Notes
    -----
    A patch that reaches over the border is mirrored. In a :class:`Window`, time hardly grows with
    the size.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "A non-local algorithm for image denoising", IEEE
       Conference on Computer Vision and Pattern Recognition, vol. 2, pp. 60-65, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Patch, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Patch(5, smoothing=0.5))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    size: int = 7
    _: KW_ONLY
    rho: float | None = None
    smoothing: float = 0.0
    chroma: float = 1.0

    def __post_init__(self) -> None:
        self._keep(
            size=check_odd_size("Patch size", self.size, LARGEST_PATCH),
            smoothing=check_number(
                "Patch smoothing", self.smoothing, "try 0.5", most=_MOST_SMOOTHING
            ),
            chroma=check_number(
                "Patch chroma", self.chroma, "try 0.6, or 1 for plain channels", most=1000
            ),
        )
        if self.rho is not None:
            hint = "try a quarter of the size, or None for a box"
            self._keep(rho=check_number("Patch rho", self.rho, hint, positive=True))

    def _check_image(self, geometry: Geometry) -> None:
        if self.chroma != 1 and geometry.channels not in (1, 3):
            raise ValueError(
                f"Patch(chroma={self.chroma}) needs RGB, but the image has {geometry.channels} "
                "channels; leave chroma at 1"
            )

    def _prefilter(self, geometry: Geometry) -> Prefilter:
        taps = self._smoothing_taps() if self.smoothing else (1.0,)
        chroma = self.chroma if geometry.channels == 3 else 1
        return Prefilter(taps=taps, chroma=chroma, is_in_plane=geometry.kind == "slices")

    def _compares_planes(self) -> bool:
        return True

    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        taps = box_taps(self.size) if self.rho is None else gaussian_taps(self.size, self.rho)
        return Guide(planes, taps, taps if geometry.is_volume else (1.0,))

    def _noise_gain(self, geometry: Geometry) -> float:
        if not self.smoothing:
            return 1.0
        return float(math.hypot(*self._smoothing_taps()) ** len(geometry.long_axes))

    def _halo(self) -> int:
        return self.size // 2 + (len(self._smoothing_taps()) // 2 if self.smoothing else 0)

    def _smoothing_taps(self) -> tuple[float, ...]:
        return gaussian_taps(2 * max(int(3 * self.smoothing), 1) + 1, self.smoothing)
