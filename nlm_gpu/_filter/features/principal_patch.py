"""Describes a pixel by the leading principal components of its patch."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.descriptors import as_descriptors, centred_sample, principal_axes
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features
from nlm_gpu._support.checks import check_count, check_odd_size

_LARGEST_PATCH = 11
_MOST_COMPONENTS = 128


@dataclass(frozen=True)
class PrincipalPatch(Features):
    """Compare patches after projecting them on their leading principal components [1]_.

    The components are fitted to a sample of the image's own patches. The distance is the mean over
    the components, so noise gives the same distance as between plain patches.

    Parameters
    ----------
    size : int, default 5
        The full width of the patch in pixels; odd, and at most 11.
    components : int, default 12
        How many are kept; at most 128, and at most as many as a patch has values.

    Notes
    -----
    Memory grows with one float for each pixel and component. The border is mirrored.

    References
    ----------
    .. [1] A. Pardo, "Non local means image filtering using clustering", Iberoamerican Congress on
       Pattern Recognition, 2017. doi:10.1007/978-3-319-75193-1_58

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, PrincipalPatch, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(PrincipalPatch(5, components=6), Window(11))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    size: int = 5
    _: KW_ONLY
    components: int = 12

    def __post_init__(self) -> None:
        self._keep(
            size=check_odd_size("PrincipalPatch size", self.size, _LARGEST_PATCH),
            components=check_count("components", self.components, 1, _MOST_COMPONENTS),
        )

    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        xp, channels = backend.xp, len(planes)
        patches = as_descriptors(Patch(self.size)._describe(planes, geometry, backend), backend)
        sample, mean = centred_sample(patches, backend, np.random.default_rng(0))
        axes = principal_axes(sample, self.components)
        # Descriptors hold each value over the root of their number.
        origins = (mean * math.sqrt(len(mean))).astype(backend.dtype)
        loadings = xp.asarray(axes.astype(backend.dtype))[..., None]

        def projection(entries: range) -> Array:
            total = xp.zeros((axes.shape[1], len(patches.bases)), backend.dtype)
            for entry in entries:
                values = patches.data[patches.bases + patches.offsets[entry : entry + 1]]
                total += loadings[entry] * (values - float(origins[entry]))
            return total.reshape(-1, *planes.shape[1:])

        first = (len(mean) - channels) // 2
        projected, centre = projection(range(len(mean))), range(first, first + channels)
        without_centre = None if self.size == 1 else lambda: projected - projection(centre)
        return Guide(projected, (1.0,), (1.0,), without_centre)

    def _noise_gain(self, geometry: Geometry) -> float:
        return 1.0

    def _halo(self) -> int:
        return self.size // 2

    def _is_fitted(self) -> bool:
        return True

    def _can_cross_frames(self) -> bool:
        return False

    def _channels(self, geometry: Geometry) -> int:
        return self.components
