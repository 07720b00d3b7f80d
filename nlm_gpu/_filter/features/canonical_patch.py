"""Brings patches to one orientation and size, after Lou, Favaro, Soatto and Bertozzi."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._filter.features.pose import LEVEL_RATIO, LEVELS, POSE_HALO, find_angles, find_levels
from nlm_gpu._filter.part import Features, Search
from nlm_gpu._filter.taps import derivative_taps, gaussian_taps, smooth
from nlm_gpu._support.checks import check_flag, check_odd_size

_LARGEST_PATCH = 15
_BLUR_PER_STEP = 0.5  # Against aliasing; the image itself is taken to have this much at step 1.
_RHO_PER_SIZE = 0.25
_INTERPOLATION_GAIN = 2 / 3  # What bilinear sampling leaves of white noise, on average.


@dataclass(frozen=True)
class CanonicalPatch(Features):
    """Compare patches after rotating and scaling each to a standard pose. For 2-D images.

    A pattern then finds its rotated and enlarged copies [1]_.

    Parameters
    ----------
    size : int, default 7
        The width of the resampled patch, in samples; odd, and at most 15.
    rotation : bool, default True
        Turn each patch so that its main gradient points one way.
    scale : bool, default True
        Space the samples by the local scale, from 1 to 2.8 pixels. Candidates of a finer scale than
        the pixel's are then left out.
    equal_taps : bool, default False
        Let all samples count alike, as the paper does. By default a Gaussian favours the middle.

    Notes
    -----
    Every patch is stored, so memory grows with size² floats for each pixel and channel. The border
    is mirrored.

    References
    ----------
    .. [1] Y. Lou, P. Favaro, S. Soatto and A. Bertozzi, "Nonlocal similarity image filtering",
       International Conference on Image Analysis and Processing, pp. 62-71, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import CanonicalPatch, Filter, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(CanonicalPatch(5), Window(9))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    size: int = 7
    _: KW_ONLY
    rotation: bool = True
    scale: bool = True
    equal_taps: bool = False

    def __post_init__(self) -> None:
        self._keep(
            size=check_odd_size("CanonicalPatch size", self.size, _LARGEST_PATCH),
            rotation=check_flag("CanonicalPatch rotation", self.rotation),
            scale=check_flag("CanonicalPatch scale", self.scale),
            equal_taps=check_flag("CanonicalPatch equal_taps", self.equal_taps),
        )

    def _check_search(self, search: Search) -> None:
        if self.scale and (reason := search._why_no_lists()):
            raise ValueError(
                f"CanonicalPatch checks the scale of each candidate, but {reason}; "
                "use scale=False or a plain Window"
            )

    def _can_cross_frames(self) -> bool:
        return not self.scale

    def _check_image(self, geometry: Geometry) -> None:
        if geometry.is_volume:
            raise ValueError(
                f"CanonicalPatch is for 2-D images, got a volume of shape {geometry.shape}; "
                "filter it slice by slice with batch_axes (--batch-axis in the command), "
                "or choose another method"
            )

    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        xp, grey = backend.xp, planes.mean(axis=0)[None]
        levels = find_levels(grey, backend) if self.scale else None
        angles = find_angles(grey, levels, backend) if self.rotation else xp.zeros_like(grey[0])
        depths = xp.zeros_like(angles) if levels is None else levels
        steps = xp.exp(depths * math.log(LEVEL_RATIO))
        poses = xp.stack([steps * xp.cos(angles), steps * xp.sin(angles), depths])

        stack = [planes]
        for level in range(1, LEVELS if self.scale else 1):
            blur = _BLUR_PER_STEP * math.sqrt(LEVEL_RATIO ** (2 * level) - 1)
            stack.append(smooth(planes, derivative_taps(blur, 0), backend))
        patches = backend.resample_patches(xp.concatenate(stack, axis=1), poses, self.size)

        if not self.equal_taps:  # The corners of a square suffer most from a wrong angle.
            taps = gaussian_taps(self.size, _RHO_PER_SIZE * self.size)
            gains = np.tile(self.size * np.sqrt(np.outer(taps, taps)).ravel(), len(planes))
            patches *= xp.asarray(gains.astype(backend.dtype).reshape(-1, 1, 1, 1))
        centres = range(self.size**2 // 2, len(patches), self.size**2) if self.size > 1 else ()
        scales = None if levels is None else levels.ravel()
        return Guide(patches, (1.0,), (1.0,), centre_channels=tuple(centres), levels=scales)

    def _noise_gain(self, geometry: Geometry) -> float:
        return _INTERPOLATION_GAIN if self.rotation or self.scale else 1.0

    def _halo(self) -> int:
        return max(POSE_HALO, math.ceil(2 * self.size) + 5)

    def _channels(self, geometry: Geometry) -> int:
        return geometry.channels * self.size**2
