"""Offers scikit-image's `denoise_nl_means`, on our kernels."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry, axis_names, find_channel_axis
from nlm_gpu._arrays.kinds import (
    check_contents,
    device_of,
    move_to,
    namespace_of,
    same_kind_as,
    view_of,
)
from nlm_gpu._arrays.pil_images import has_palette, is_pil
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Guide, Weighting
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.pipeline import denoise_stack
from nlm_gpu._engine.settings import backend_name, check_settings
from nlm_gpu._engine.validate import Request
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import LARGEST_PATCH
from nlm_gpu._filter.part import LARGEST_WINDOW, Features
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.taps import gaussian_taps
from nlm_gpu._support.checks import check_count, check_number

_CUTOFF = 5.0  # Candidates further than this many h² past the plateau count for nothing.
# Its approximate exponential is 3% low at 0 and right on average, so the peak counts 3% less.
_PEAK = 0.971


@dataclass(frozen=True)
class _Taps(Features):
    """A patch with any taps."""

    taps: tuple[float, ...]

    def _compares_planes(self) -> bool:
        return True

    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        return Guide(planes, self.taps, self.taps if geometry.is_volume else (1.0,))

    def _noise_gain(self, geometry: Geometry) -> float:
        return 1.0

    def _halo(self) -> int:
        return len(self.taps) // 2


@dataclass(frozen=True, kw_only=True)
class _CutOffAverage(Average):
    """An average that weighs its candidates as scikit-image does."""

    bias: float  # Over h²; unlike a plateau, without an upper limit.

    def _weighting(self, h: float) -> Weighting:
        return Weighting(h, self.bias - math.log(_PEAK), 1.0, False, _CUTOFF + math.log(_PEAK))


def denoise_nl_means(
    image: Any,
    patch_size: int = 7,
    patch_distance: int = 11,
    h: float = 0.1,
    fast_mode: bool = True,
    sigma: float = 0.0,
    *,
    preserve_range: bool = False,
    channel_axis: int | None = None,
) -> Any:
    """Denoise as ``skimage.restoration.denoise_nl_means`` of version 0.26 does, but faster.

    Arguments, defaults, dtypes and results are the same, and CuPy arrays are taken too. For the
    best picture with no tuning, call :func:`denoise` instead.

    Parameters
    ----------
    image : array
        A 2-D or 3-D image, grey or with channels. The fast mode also takes four spatial axes.
    patch_size : int, default 7
        The width of a patch, in pixels. An even one is raised to the next odd one.
    patch_distance : int, default 11
        How far from a pixel its look-alikes are sought, in pixels along each axis.
    h : float, default 0.1
        The width of the weights, in the units of the converted image. A larger one smooths more.
        With ``sigma`` given, start from 0.8 times that in the fast mode, and from a little less
        with large patches.
    fast_mode : bool, default True
        True weighs all pixels of a patch alike [2]_. False favours its middle by a Gaussian [1]_.
        Here both take about the same time.
    sigma : float, default 0.0
        The standard deviation of the noise, in the units of the converted image. The distance that
        noise alone causes is taken off each comparison.
    preserve_range : bool, default False
        False converts integers to floats from 0 to 1, or from -1 to 1 if they are signed. True
        keeps their values.
    channel_axis : int, optional
        The axis of the channels. By default the image is grey.

    Returns
    -------
    array of floats
        Of the image's shape and library. It is float32 for float16 and float32, and else float64.

    Notes
    -----
    Time grows with the number of pixels times ``(2 * patch_distance + 1) ** ndim``, and hardly with
    the size of a patch. The image is mirrored at its border.

    As in scikit-image, the fast mode's patch is one pixel short and off centre, and a candidate
    whose weight would be under exp(-5) counts for nothing. Two things differ on purpose: axes of
    length 1 are kept, and a pixel that is not finite stays as it is without spoiling any other.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "A non-local algorithm for image denoising", IEEE
       Conference on Computer Vision and Pattern Recognition, vol. 2, pp. 60-65, 2005.
    .. [2] J. Darbon, A. Cunha, T. F. Chan, S. Osher and G. J. Jensen, "Fast nonlocal filtering
       applied to electron cryomicroscopy", IEEE International Symposium on Biomedical Imaging, pp.
       1331-1334, 2008.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import denoise_nl_means
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> bool(np.abs(denoise_nl_means(noisy, h=8, sigma=10) - 100).mean() < 2)
    True
    >>> denoise_nl_means(np.full((1, 3), 51, np.uint8))
    array([[0.2, 0.2, 0.2]])
    """
    size = check_count("patch_size", patch_size, 1, LARGEST_PATCH) | 1
    distance = check_count("patch_distance", patch_distance, 0, LARGEST_WINDOW // 2)
    h = check_number("h", h, "try 0.8 * sigma", positive=True)
    sigma = check_number("sigma", sigma, "pass 0 if it is unknown")
    if has_palette(image):
        raise TypeError(
            "image has a palette, whose indices cannot be averaged; "
            "pass image.convert('RGB') with channel_axis=-1"
        )
    if is_pil(image):
        image = np.asarray(image)  # With its alpha, as scikit-image takes it.
    with device_of(image):
        view = view_of(image)
        xp, pixels = namespace_of(view), _as_float(view, preserve_range)
        axis = find_channel_axis(view.shape, channel_axis, axis_names(image))
        planes = pixels[None] if axis is None else xp.moveaxis(pixels, axis, 0)
        rank = _check_rank(planes, fast_mode)

        taps, margin = gaussian_taps(size, max(size - 1, 1) / 4), 0
        if fast_mode:
            # It sums size - 1 pixels along each axis but divides as for size, and mirrored pixels
            # are candidates too.
            taps, margin = (0.0, *[1 / max(size - 1, 1)] * (size - 1)), distance + size // 2
            h *= (size / max(size - 1, 1)) ** (rank / 2)
        mirrors = np.ix_(*(np.pad(np.arange(n), margin, "reflect") for n in planes.shape[1:]))
        padded = planes[(slice(None), *map(xp.asarray, mirrors))]

        solver = _CutOffAverage(bias=2 * (sigma / h) ** 2)
        if rank == 4:
            backend = select_backend(backend_name(image, "auto"))
            filtered = _filter_4d(move_to(backend.xp, padded), taps, distance, solver, h, backend)
            filtered = same_kind_as(padded, padded, filtered)
        else:
            method = Filter(_Taps(taps), Window(2 * distance + 1), solver, h=h)
            settings = check_settings(method, 1.0, "gaussian", "auto", 0, None)
            filtered = denoise_stack(Request(padded, sigma or h, channel_axis=0), settings).image
        planes[...] = filtered[
            (slice(None), *(slice(margin, margin + n) for n in planes.shape[1:]))
        ]
        return same_kind_as(image, view, pixels, keeps_type=False)


def _as_float(image: Array, preserve_range: bool) -> Array:
    """A copy, by scikit-image's rules."""
    if image.dtype.kind == "b":
        return image.astype(np.float64)
    check_contents(image)
    if image.dtype.kind == "c":
        raise TypeError(f"image cannot be {image.dtype} here; pass it to nlm_gpu.denoise instead")
    if image.dtype.kind == "f":
        return image.astype(np.float32 if image.dtype.itemsize <= 4 else np.float64, order="C")
    pixels = image.astype(np.float64, order="C")
    if preserve_range:
        return pixels
    return namespace_of(pixels).maximum(pixels / float(np.iinfo(image.dtype).max), -1.0)


def _check_rank(planes: Array, fast_mode: bool) -> int:
    rank = int(planes.ndim) - 1
    if not 2 <= rank <= (4 if fast_mode else 3):
        raise NotImplementedError(
            f"the image has {rank} axes besides its channels, but the fast mode takes 2 to 4 and "
            "the slow mode 2 or 3; check channel_axis"
        )
    return rank


def _filter_4d(
    padded: Array,
    taps: tuple[float, ...],
    distance: int,
    solver: Average,
    h: float,
    backend: Backend,
) -> Array:
    """The window kernels stop at three axes, so this goes one pair of offsets at a time."""
    xp, weighting = backend.xp, solver._weighting(h)
    present = xp.isfinite(padded).all(axis=0)
    values = xp.where(present, padded, 0)
    pull, total = xp.zeros_like(values), xp.ones(present.shape, values.dtype)
    for offset in itertools.product(range(-distance, distance + 1), repeat=4):
        if offset <= (0, 0, 0, 0):
            continue
        here, there = (
            (..., *(slice(max(-sign * t, 0), -sign * t if sign * t > 0 else None) for t in offset))
            for sign in (1, -1)
        )
        both = present[here] & present[there]
        differences = (values[there] - values[here]) * both
        excess = ((differences / h) ** 2).mean(axis=0).astype(backend.dtype, order="C")
        excess = backend.correlate(excess, dict.fromkeys((1, 2, 3), taps))
        in_rows = excess.reshape(1, 1, len(excess), -1)
        excess = backend.correlate(in_rows, {2: taps}).reshape(excess.shape)
        excess = xp.maximum(excess - weighting.plateau, 0)
        weights = xp.exp(-excess) * (both & (excess <= weighting.cutoff))
        differences *= weights
        pull[here] += differences
        pull[there] -= differences
        total[here] += weights
        total[there] += weights
    return xp.where(present, values + pull / total, padded)
