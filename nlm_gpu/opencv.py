"""OpenCV's four functions for non-local means, with its arguments, borders and types.

They run on a GPU if there is one. For a better picture with no tuning, use `nlm_gpu.denoise`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._api.opencv_filter import Sizes, filter_middle_frame, from_lab, to_lab
from nlm_gpu._arrays import Array
from nlm_gpu._filter.features.patch import LARGEST_PATCH
from nlm_gpu._filter.part import LARGEST_WINDOW
from nlm_gpu._support.checks import check_count, check_number

__all__ = [
    "NORM_L1",
    "NORM_L2",
    "fastNlMeansDenoising",
    "fastNlMeansDenoisingColored",
    "fastNlMeansDenoisingColoredMulti",
    "fastNlMeansDenoisingMulti",
]

NORM_L1, NORM_L2 = 2, 4  # As in cv2.


def fastNlMeansDenoising(
    src: Any,
    dst: Any = None,
    h: Any = 3.0,
    templateWindowSize: int = 7,
    searchWindowSize: int = 21,
    normType: int = NORM_L2,
) -> Array:
    """Denoise an image, with one distance over all its channels.

    Parameters
    ----------
    src : numpy.ndarray
        Grey, or with up to 4 channels last. It is uint8, or with ``NORM_L1`` also uint16.
    dst : numpy.ndarray, optional
        Receives the result, if it has its shape and dtype. As in OpenCV, a list in this place is
        ``h``, and ``dst`` then follows it.
    h : float or list of floats, default 3.0
        The strength of the filter, or one for each channel.
    templateWindowSize : int, default 7
        The width of a patch, at most 51. An even width counts as the next odd one.
    searchWindowSize : int, default 21
        The width of the search window, likewise.
    normType : {NORM_L2, NORM_L1}, default NORM_L2
        ``NORM_L1`` takes a general path, which is slower than OpenCV's.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu.opencv import fastNlMeansDenoising
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48)).astype(np.uint8)
    >>> bool(fastNlMeansDenoising(noisy, None, 12).std() < 2)
    True
    """
    sizes = templateWindowSize, searchWindowSize
    return fastNlMeansDenoisingMulti([src], 0, 1, dst, h, *sizes, normType)


def fastNlMeansDenoisingColored(
    src: Any,
    dst: Any = None,
    h: float = 3.0,
    hColor: float = 3.0,
    templateWindowSize: int = 7,
    searchWindowSize: int = 21,
) -> Array:
    """Denoise the lightness and the colour of a BGR image apart, in Lab.

    Parameters
    ----------
    src : numpy.ndarray
        uint8 with 3 or 4 channels last. As in OpenCV, a fourth comes back as 255.
    dst : numpy.ndarray, optional
        Receives the result, if it has its shape and dtype.
    h : float, default 3.0
        The strength of the filter for lightness.
    hColor : float, default 3.0
        That for colour.
    templateWindowSize, searchWindowSize : int
        As for :func:`fastNlMeansDenoising`.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu.opencv import fastNlMeansDenoisingColored
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48, 3)).astype(np.uint8)
    >>> bool(fastNlMeansDenoisingColored(noisy, None, 10, 10).std() < 3)
    True
    """
    sizes = templateWindowSize, searchWindowSize
    return fastNlMeansDenoisingColoredMulti([src], 0, 1, dst, h, hColor, *sizes)


def fastNlMeansDenoisingMulti(
    srcImgs: Sequence[Any],
    imgToDenoiseIndex: int,
    temporalWindowSize: int,
    dst: Any = None,
    h: Any = 3.0,
    templateWindowSize: int = 7,
    searchWindowSize: int = 21,
    normType: int = NORM_L2,
) -> Array:
    """Denoise one frame, searching the same window in the frames around it too.

    Parameters
    ----------
    srcImgs : sequence of numpy.ndarray
        Frames of one shape and dtype, each as for :func:`fastNlMeansDenoising`.
    imgToDenoiseIndex : int
        Which one to denoise.
    temporalWindowSize : int
        How many frames are searched; odd. All must exist.
    dst, h, templateWindowSize, searchWindowSize, normType : optional
        As for :func:`fastNlMeansDenoising`.

    Returns
    -------
    numpy.ndarray
        Of a frame's shape and dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu.opencv import fastNlMeansDenoisingMulti
    >>> frames = np.random.default_rng(0).normal(100, 10, (3, 48, 48)).astype(np.uint8)
    >>> bool(fastNlMeansDenoisingMulti(frames, 1, 3, None, 12).std() < 2)
    True
    """
    if isinstance(dst, list | tuple) or (np.ndim(dst) == 1 and np.ndim(h) != 1):
        dst, h = h, dst
    if normType not in (NORM_L1, NORM_L2):
        raise ValueError(f"normType cannot be {normType!r}; pass NORM_L2 or NORM_L1")
    frames = _frames(srcImgs, imgToDenoiseIndex, temporalWindowSize)
    if frames.dtype != np.uint8 and (frames.dtype, normType) != (np.uint16, NORM_L1):
        raise TypeError(
            f"the image is {frames.dtype}, but OpenCV's filter takes uint8, or uint16 with "
            "normType=NORM_L1; convert it, or call nlm_gpu.denoise, which takes any dtype"
        )
    h_values = [_checked_h("h", one) for one in np.ravel(h)]
    if len(h_values) not in (1, len(frames)):
        raise ValueError(f"h has {len(h_values)} values; pass 1, or {len(frames)} for the channels")
    h_values *= len(frames) // len(h_values)
    sizes = _sizes(templateWindowSize, searchWindowSize)
    return _handed_back(filter_middle_frame(frames, h_values, sizes, normType == NORM_L1), dst)


def fastNlMeansDenoisingColoredMulti(
    srcImgs: Sequence[Any],
    imgToDenoiseIndex: int,
    temporalWindowSize: int,
    dst: Any = None,
    h: float = 3.0,
    hColor: float = 3.0,
    templateWindowSize: int = 7,
    searchWindowSize: int = 21,
) -> Array:
    """Denoise one BGR frame in Lab, searching the frames around it too.

    Parameters
    ----------
    srcImgs, imgToDenoiseIndex, temporalWindowSize : sequence of numpy.ndarray, int, int
        As for :func:`fastNlMeansDenoisingMulti`.
    dst, h, hColor, templateWindowSize, searchWindowSize : optional
        As for :func:`fastNlMeansDenoisingColored`.

    Returns
    -------
    numpy.ndarray
        Of a frame's shape and dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu.opencv import fastNlMeansDenoisingColoredMulti
    >>> frames = np.random.default_rng(0).normal(100, 10, (3, 48, 48, 3)).astype(np.uint8)
    >>> bool(fastNlMeansDenoisingColoredMulti(frames, 1, 3, None, 10, 10).std() < 3)
    True
    """
    frames = _frames(srcImgs, imgToDenoiseIndex, temporalWindowSize)
    if frames.dtype != np.uint8 or len(frames) < 3:
        raise TypeError(
            f"the image is {frames.dtype} with {len(frames)} channels, but this takes uint8 with 3 "
            "or 4; call fastNlMeansDenoising for grey, or nlm_gpu.denoise for any dtype"
        )
    sizes, lab = _sizes(templateWindowSize, searchWindowSize), to_lab(frames[:3])
    lightness = filter_middle_frame(lab[:1], [_checked_h("h", h)], sizes, is_l1=False)
    colour = filter_middle_frame(lab[1:], [_checked_h("hColor", hColor)] * 2, sizes, is_l1=False)
    result = np.full_like(frames[:, 0], 255)
    result[:3] = from_lab(np.concatenate([lightness, colour]))
    return _handed_back(result, dst)


def _frames(images: Sequence[Any], index: int, count: int) -> Array:
    """Return those that are searched, as (channel, frame, y, x)."""
    count = check_count("temporalWindowSize", count, 1, max(len(images), 1))
    if count % 2 == 0:
        raise ValueError(f"temporalWindowSize must be odd, got {count}; use {count - 1}")
    first = (
        check_count("imgToDenoiseIndex", index, count // 2, len(images) - 1 - count // 2)
        - count // 2
    )
    chosen = [images[number] for number in range(first, first + count)]
    if any(image is None for image in chosen):
        raise TypeError("the image is None, as from an imread that failed; check the file's path")
    # A cv2.UMat, like a CuPy array, gives its pixels by `get`.
    arrays = [np.atleast_3d(one.get() if hasattr(one, "get") else one) for one in chosen]
    if len({(one.shape, one.dtype) for one in arrays}) > 1:
        raise ValueError("the frames differ in shape or dtype; make them alike")
    if arrays[0].ndim > 3 or arrays[0].shape[2] > 4 or not arrays[0].size:
        raise ValueError(
            f"the image has shape {np.shape(chosen[0])}; pass rows, columns and up to 4 channels, "
            "or call nlm_gpu.denoise for a volume"
        )
    return np.moveaxis(np.stack(arrays), -1, 0)


def _sizes(patch: int, window: int) -> Sizes:
    return Sizes(
        check_count("templateWindowSize", patch, 0, LARGEST_PATCH) | 1,
        check_count("searchWindowSize", window, 0, LARGEST_WINDOW) | 1,
    )


def _checked_h(name: str, h: Any) -> float:
    return check_number(name, h, "try the sigma of the noise", most=1e9)


def _handed_back(planes: Array, dst: Any) -> Array:
    result = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
    if not isinstance(dst, np.ndarray) or (dst.shape, dst.dtype) != (result.shape, result.dtype):
        return np.ascontiguousarray(result)
    dst[...] = result
    return dst
