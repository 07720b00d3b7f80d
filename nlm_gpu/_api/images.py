"""Defines the public functions for images, volumes and batches of them."""

from typing import Any, Literal, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from nlm_gpu._api.choices import DenoiseOptions, MethodChoice, NoiseChoice
from nlm_gpu._arrays.advice import KEYWORDS
from nlm_gpu._arrays.axes import Axes, BatchAxes, ChannelAxis
from nlm_gpu._arrays.kinds import device_of
from nlm_gpu._arrays.pil_images import has_alpha
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._engine.estimate import ESTIMATORS, describe_stack, estimate_stack
from nlm_gpu._engine.pipeline import denoise_stack
from nlm_gpu._engine.settings import Devices, check_settings
from nlm_gpu._engine.validate import Request
from nlm_gpu._noise.description import Noise
from nlm_gpu._support.checks import check_choice, check_flag
from nlm_gpu._support.progress import Progress, check_progress, reporting
from nlm_gpu._support.warn import warn, warn_of

Scalar = TypeVar("Scalar", bound=np.generic)


@overload
def denoise(
    image: NDArray[Scalar], sigma: Any = None, **options: Unpack[DenoiseOptions]
) -> NDArray[Scalar]: ...
@overload
def denoise(
    image: Any,
    sigma: Any = None,
    *,
    out: Any = None,
    dtype: Any = None,
    **options: Unpack[DenoiseOptions],
) -> Any: ...
def denoise(
    image: Any,
    sigma: Any = None,
    *,
    method: MethodChoice = "auto",
    strength: float = 1.0,
    noise: NoiseChoice = "auto",
    channel_axis: ChannelAxis = "auto",
    batch_axes: BatchAxes = (),
    mask: Any = None,
    backend: BackendName = "auto",
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    out: Any = None,
    progress: Progress = False,
    devices: Devices = None,
    dtype: Any = None,
) -> Any:
    """Remove noise from an image, a volume or a batch of them by non-local means.

    Each pixel becomes a weighted average of pixels whose surroundings look like its own [1]_. With
    no further arguments, the noise is measured and the filter chosen to suit it.

    Parameters
    ----------
    image : array
        Integers, floats or complex numbers with 2 or 3 spatial axes and any number of channels, as
        a NumPy, CuPy, torch or other DLPack array. It is never written to. A memory map, a Zarr
        array or an HDF5 dataset is read piece by piece, and a Dask array gives a lazy result. A PIL
        image gives a NumPy array of its colours, and its alpha is left alone.
    sigma : float or array, optional
        The standard deviation of the noise, in the image's own units: a number; one for each
        channel, each item of a batch, or both as ``(*batch, channel)``; or a map with one for each
        pixel. By default it is estimated for each item.
    method : str or Filter, default "auto"
        A :class:`Filter`, or one of these presets. "auto" is "refined" without a sigma, and may
        improve in each release. With a sigma it is "patchwise", whose results never change.

        - "refined" is "patchwise" with a smaller window, and then a learned shrinkage of DCT
          coefficients. It takes about as long, and is far better in colour.
        - "best" gives the best picture. It refines each pass of "collaborative".
        - "patchwise" is plain non-local means, tuned for the level of the noise.
        - "collaborative" filters groups of similar patches together [2]_.
        - "classic" is the original filter, with a 9x9 patch and a 21x21 window.
        - "iterated" repeats that, with weights from the latest result [3]_.
        - "tree" searches the whole image by a cluster tree, and "iterated-tree" repeats that, which
          restores regular textures in heavy noise.
        - "similarity" also finds rotated and scaled copies of a patch [4]_.
        - "cluster" adds samples from the pixel's cluster to a window [5]_.
        - "jet" compares derivatives in place of patches, and "jet-knn" takes their nearest
          neighbours from the whole image [6]_.
    strength : float, default 1.0
        Scales h, the width of the weights, and the sigma that is refined for. Above 1 smooths more;
        0 returns the input's values.
    noise : str, Noise or Poisson, default "auto"
        "auto" measures the noise, stabilises its variance if it follows brightness, and checks the
        estimate against what the filter removes from a sample. The estimate is learned, from
        simulated noise. The jet presets take their paper's simpler estimate instead. With a sigma,
        or a :class:`Filter` that has an h, "auto" means "gaussian", which is one sigma at every
        brightness. A :class:`Noise` is used as it is. "poisson" or a :class:`Poisson` is for photon
        noise, where sigma is the read noise, and "rician" is for magnitude MRI. "speckle" removes
        the grain of radar intensities, ultrasound and OCT, and takes no sigma.
    channel_axis : int, str or None, default "auto"
        The axis of the channels, or None for grey. "auto" takes the last of three or more axes, not
        counting those of a batch, if it is at most 4 long. For an xarray ``DataArray`` it may be a
        name.
    batch_axes : int, str or tuple of them, default ()
        The axes whose items are separate images or volumes. Each is filtered as if it were passed
        alone, except that items which show the same scene keep each other's noise from being
        overestimated.
    mask : array of bool, optional
        True at the pixels to filter. The others come back as they were, and work is limited to the
        box around the mask. Like a sigma map, it has the shape of one item or of the whole batch,
        without the channels; or it broadcasts against the image.
    backend : {"auto", "cuda", "cpu", "numpy"}, default "auto"
        "auto" takes a working GPU if there is one, and "numpy" is the slow reference. A backend
        that is named never falls back to another.
    seed : int, default 0
        For the searches that draw at random.
    threads : int, optional
        How many threads "cpu" uses; -1 means one for each core. That is the default too, unless
        OMP_NUM_THREADS, NUMBA_NUM_THREADS or SLURM_CPUS_PER_TASK allows fewer. The result does not
        depend on it.
    memory : int or str, optional
        Roughly the most to use beyond the image and the result, in bytes or as "2GB". Larger images
        are filtered in tiles. By default it is up to half of what is free.
    out : array, optional
        Where to write the result: an array of its shape and dtype that shares no memory with the
        image, such as a memory map or a Zarr array.
    progress : bool or callable, default False
        True for a progress bar, or a function to call with ``(done, total)``.
    devices : int, list of int or "all", optional
        The GPUs that share a batch, or the tiles of a large image, which must be on the host. By
        default it is the image's own GPU, or the current one.
    dtype : dtype, optional
        Of the result; by default the image's. "float32" keeps the fractions of averaged integers.
        Values are never rescaled: integers are rounded and clipped, and a NaN among them becomes 0.

    Returns
    -------
    array
        ``out``, or a new array of the image's shape, dtype, library and device. Integers are
        rounded.

    Raises
    ------
    TypeError, ValueError
        If an argument is wrong. The message names the remedy.
    RuntimeError
        If the backend that was named cannot run.
    MemoryError
        If not even the result or the smallest tile fits in memory.

    Warns
    -----
    UserWarning
        If the estimate of the noise could be far off, if complex pixels have a random phase, if
        the slices of a volume have nothing in common, or if rounding to integers changes the signal
        by over 5%, as with sparse counts.

    Notes
    -----
    Time grows with the number of pixels times the area of the search window, and hardly with the
    size of a patch. The first call of each kind compiles for some seconds, and the code is then
    kept on disk.

    Patches are mirrored at the border, but only real pixels are averaged. A pixel that is not
    finite counts as missing: it comes back as it was and takes part in no average.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "A non-local algorithm for image denoising", IEEE
       Conference on Computer Vision and Pattern Recognition, vol. 2, pp. 60-65, 2005.
    .. [2] M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image denoising algorithm",
       SIAM Journal on Imaging Sciences 6(3), pp. 1665-1688, 2013.
    .. [3] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.
    .. [4] Y. Lou, P. Favaro, S. Soatto and A. Bertozzi, "Nonlocal similarity image filtering",
       International Conference on Image Analysis and Processing, pp. 62-71, 2009.
    .. [5] A. Pardo, "Non local means image filtering using clustering", Iberoamerican Congress on
       Pattern Recognition, 2017.
    .. [6] A. Manzanera, "Local jet based similarity for NL-means filtering", International
       Conference on Pattern Recognition, pp. 2668-2671, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> bool(np.abs(denoise(noisy) - 100).mean() < 2)
    True

    A batch in the order that torch uses:

    >>> batch = np.random.default_rng(0).normal(100, 10, (8, 3, 32, 32))
    >>> denoise(batch, batch_axes=0, channel_axis=1).shape
    (8, 3, 32, 32)
    """
    options = method, strength, noise, backend, seed, threads, memory
    settings = check_settings(*options, has_sigma=sigma is not None, devices=devices, dtype=dtype)
    check_progress(progress)
    request = Request(image, sigma, mask, channel_axis, batch_axes, warn_of_unrelated_slices)
    if not is_dask(image):
        with settings.device_for(image), reporting(progress) as advance:
            result, noises, rounding_warning = denoise_stack(request, settings, out, advance)
        warn_of([noise.warning for noise in noises])
        warn_of([rounding_warning])
        return result
    if out is not None or progress is not False:
        raise ValueError(
            "a Dask array gives a lazy result, which takes no out and no progress; "
            "use its store() or to_zarr(), and Dask's own progress bar"
        )
    if settings.devices:
        raise ValueError(
            "Dask places the work on a Dask array; leave out devices, and use dask-cuda"
        )
    from nlm_gpu._engine.dask_arrays import denoise_lazily

    return denoise_lazily(request, settings)


def estimate_sigma(
    image: Any,
    average_sigmas: bool = False,
    *,
    channel_axis: ChannelAxis = "auto",
    batch_axes: BatchAxes = (),
    method: Literal["auto", "rician", "residual"] = "auto",
) -> Any:
    """Estimate the standard deviation of the noise, in the image's own units.

    Parameters
    ----------
    image : array
        As for :func:`denoise`.
    average_sigmas : bool, default False
        Return the mean over the channels, as scikit-image's function of this name does.
    channel_axis : int, str or None, default "auto"
        The axis of the channels, or None for grey. "auto" takes the last of three or more axes, not
        counting those of a batch, if it is at most 4 long. For an xarray ``DataArray`` it may be a
        name.
    batch_axes : int, str or tuple of them, default ()
        The axes whose items are separate images or volumes.
    method : {"auto", "rician", "residual"}, default "auto"
        "auto" gives what :func:`denoise` uses for ``noise="gaussian"`` and no sigma. For noise that
        demosaicing or JPEG has correlated, that is the sigma of white noise as hard to remove,
        which exceeds the plain standard deviation. "rician" is for magnitude MRI. "residual" is the
        simple estimate of the local jet paper [1]_.

    Returns
    -------
    float or numpy.ndarray
        With several channels, one for each. For a batch, the batch axes come first, in the image's
        order. :func:`denoise` takes any of these.

    Notes
    -----
    It is taken from a sample, so a large image takes no longer than one of half a megapixel. Blank,
    clipped and missing areas are left out. Fine, random texture that fills the whole picture may be
    taken for noise. If "auto" could be far off, it warns.

    References
    ----------
    .. [1] A. Manzanera, "Local jet based similarity for NL-means filtering", International
       Conference on Pattern Recognition, pp. 2668-2671, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import estimate_sigma
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 10, (256, 256))))
    10
    """
    check_choice("method", method, ESTIMATORS)
    request = Request(image, None, None, channel_axis, batch_axes, warn_of_unrelated_slices)
    with device_of(image):
        sigmas = estimate_stack(request, method)
    if check_flag("average_sigmas", average_sigmas):
        sigmas = sigmas.mean(axis=-1, keepdims=True)
    elif has_alpha(image):
        sigmas = np.append(sigmas, 0)
    if sigmas.shape[-1] > 1:
        return sigmas
    return sigmas[..., 0] if sigmas.ndim > 1 else float(sigmas[0])


def measure_noise(image: Any, *, channel_axis: ChannelAxis = "auto") -> Noise:
    """Find how the noise follows brightness, and how pixels and channels share it.

    This is what :func:`denoise` does when it is told nothing.

    Parameters
    ----------
    image : array
        One image or volume, as for :func:`denoise`.
    channel_axis : int, str or None, default "auto"
        The axis of the channels, or None for grey. "auto" takes the last of three or more axes, not
        counting those of a batch, if it is at most 4 long. For an xarray ``DataArray`` it may be a
        name.

    Returns
    -------
    Noise
        To print, or to pass to :func:`denoise` and :func:`denoise_video` as ``noise``.

    Notes
    -----
    It runs where the image lies, on a sample of at most half a megapixel.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import measure_noise
    >>> noise = measure_noise(np.random.default_rng(0).normal(100, 10, (256, 256)))
    >>> round(noise.deviation[0]), "the same at every brightness" in str(noise)
    (10, True)
    """
    with device_of(image):
        return describe_stack(Request(image, channel_axis=channel_axis))[0]


def warn_of_unrelated_slices(axes: Axes, axis: int) -> None:
    remedy = KEYWORDS.both(tuple(sorted([*axes.batch, axis])), axes.channel)
    warn(
        f"shape {axes.shape} is taken for a volume, but its slices along axis {axis} have nothing "
        f"in common; if they are separate images, pass {remedy}"
    )
