"""Each paper's own method, as a `Filter` to pass to `denoise`.

The presets that follow these papers are tuned, and depart from them where that gives a better
picture. The filters here are for repeating the papers. Every h is in this library's convention.
"""

import math
from typing import Any, Literal

import numpy as np

from nlm_gpu._public import (
    Average,
    CanonicalPatch,
    ClusterSample,
    ClusterTree,
    Filter,
    Iterated,
    Jet,
    Nearest,
    Patch,
    PrincipalPatch,
    Random,
    Variational,
    WholeImage,
    Window,
    estimate_sigma,
)
from nlm_gpu._support.checks import check_choice, check_number

__all__ = ["brox_iterated", "brox_random", "brox_tree", "lou", "manzanera", "pardo"]

_BROX_PATCH = Patch(9, rho=2)
_BROX_AVERAGE = Average(plateau=0, own_weight="best")


def brox_tree(sigma: float, overlap: float = 0, *, block: int | None = 16) -> Filter:
    """Return the cluster tree filter of Brox, Kleinschmidt and Cremers [1]_.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise, in the image's units.
    overlap : float, default 0
        The paper's w, in the image's units. It tries 0, 5 and 10 at sigma 20.
    block : int or None, default 16
        The width of the blocks that stand for a search window. None grows one tree over the whole
        image, which suits regular textures and leaves much noise in photographs.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: Gaussian 9x9 patches with rho 2, leaves of at least 30, and a radius of h.

    Fitted to its Table I: h = 0.9 sigma, and blocks of 16 for its 21x21 window.

    Assumed: the pixel itself weighs as much as its best candidate.

    References
    ----------
    .. [1] T. Brox, O. Kleinschmidt and D. Cremers, "Efficient nonlocal means for denoising of
       textural patterns", IEEE Transactions on Image Processing 17(7), pp. 1083-1092, 2008.

    Examples
    --------
    >>> from nlm_gpu import papers
    >>> papers.brox_tree(20, overlap=5).h
    18.0
    """
    h = 0.9 * _checked(sigma)
    tree = ClusterTree(
        min_leaf=30,
        radius=h / math.sqrt(2),  # The paper's h.
        overlap=overlap,
        locality=0,
        block=block,
        select_by_centre=True,
    )
    return Filter(_BROX_PATCH, tree, _BROX_AVERAGE, h=h)


def brox_random(sigma: float, samples: int = 100) -> Filter:
    """Return the random sampling that :func:`brox_tree` is compared with in its paper.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise, in the image's units.
    samples : int, default 100
        The paper tries 100 and 200.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: the patches of :func:`brox_tree`, a 21x21 window, and that near pixels are preferred.

    Fitted to its Table I: h = 0.78 sigma, and a Gaussian of 5.5 pixels for that preference.

    Examples
    --------
    >>> from nlm_gpu import papers
    >>> papers.brox_random(20, 200).search
    Random(samples=200, window=21, rho=5.5)
    """
    search = Random(samples, window=21, rho=5.5)
    return Filter(_BROX_PATCH, search, _BROX_AVERAGE, h=0.78 * _checked(sigma))


def brox_iterated(sigma: float, iterations: int = 10) -> Filter:
    """Return the iterated filter from the paper of :func:`brox_tree`.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise, in the image's units.
    iterations : int, default 10
        The paper chose it by hand for each picture, and took 10 for Barbara.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: the patches of :func:`brox_tree`, a 21x21 window, and steps of 0.2.

    Fitted to its Table IV: h = 0.6 sigma, where the paper chose h by hand for each picture.

    Examples
    --------
    >>> from nlm_gpu import papers
    >>> papers.brox_iterated(20).solver.step
    0.2
    """
    solver = Iterated(iterations=iterations, step=0.2)
    return Filter(_BROX_PATCH, Window(21), solver, h=0.6 * _checked(sigma))


def lou(sigma: float) -> Filter:
    """Return the similarity filter of Lou, Favaro, Soatto and Bertozzi [1]_.

    It compares all pairs of pixels, so an image of over 512x512 is refused.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise, in the image's units.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: canonical 7x7 patches with equal taps, all pixels of no finer scale as candidates, and
    the unnormalised weights of its equation 7.

    Fitted to its Table 1, on pictures of the same kinds: h = 0.44 sigma, a fidelity of 0.003, and
    one long step.

    Unlike the paper, the pose comes from the structure tensor and the Laplacian, not from SIFT.

    References
    ----------
    .. [1] Y. Lou, P. Favaro, S. Soatto and A. Bertozzi, "Nonlocal similarity image filtering",
       International Conference on Image Analysis and Processing, pp. 62-71, 2009.

    Examples
    --------
    >>> from nlm_gpu import papers
    >>> papers.lou(20).search
    WholeImage(max_pixels=262144)
    """
    solver = Variational(iterations=1, step=1e6, fidelity=0.003, own_weight=0, normalised=False)
    patch = CanonicalPatch(7, equal_taps=True)
    return Filter(patch, WholeImage(), solver, h=0.44 * _checked(sigma))


def pardo(
    sigma: float, search: Literal["NLMRS-S", "NLMRS-C", "NLMC", "NLM", "NLMRS"] = "NLMRS-S"
) -> Filter:
    """Return one of the five filters in the tables of Pardo [1]_.

    Parameters
    ----------
    sigma : float
        The standard deviation of the noise, in the image's units.
    search : {"NLMRS-S", "NLMRS-C", "NLMC", "NLM", "NLMRS"}, default "NLMRS-S"
        The paper proposes "NLMRS-S": a 15x15 window and 216 samples from the pixel's cluster.
        "NLMRS-C" takes 441 such samples alone, and "NLMC" the whole cluster, for which an image of
        over 1024x1024 is refused. The baselines are "NLM", a 21x21 window, and "NLMRS", 441
        samples from the whole image.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: 5x5 patches, 12 principal components, the numbers of samples, and h = sigma.

    Fitted to its tables on Cameraman and House: the weight of the pixel itself in each search; that
    the weights of "NLMC" and "NLMRS-C" use the components too, with 8 clusters; and h = 0.87 sigma
    for "NLMC". No one reading that was tried fits all five columns.

    References
    ----------
    .. [1] A. Pardo, "Non local means image filtering using clustering", Iberoamerican Congress on
       Pattern Recognition, 2017. doi:10.1007/978-3-319-75193-1_58

    Examples
    --------
    >>> from nlm_gpu import papers
    >>> papers.pardo(20, "NLM").search.size
    21
    """
    h = _checked(sigma)
    check_choice("search", search, ("NLMRS-S", "NLMRS-C", "NLMC", "NLM", "NLMRS"))
    with_itself, without_itself = (Average(plateau=0, own_weight=own) for own in (1, 0))
    if search == "NLM":
        return Filter(Patch(5), Window(21), Average(plateau=0, own_weight="best"), h=h)
    if search == "NLMRS":
        return Filter(Patch(5), Random(441), without_itself, h=h)
    if search == "NLMRS-S":
        sampled = ClusterSample(216, window=15, select_by_centre=True)
        return Filter(Patch(5), sampled, with_itself, h=h)
    if search == "NLMRS-C":
        sampled = ClusterSample(441, window=None, clusters=8, select_by_centre=True)
        return Filter(PrincipalPatch(5), sampled, without_itself, h=h)
    whole = ClusterSample(None, window=None, clusters=8, select_by_centre=True, max_pixels=2**20)
    return Filter(PrincipalPatch(5), whole, with_itself, h=0.87 * h)


def manzanera(image: Any, search: Literal["window", "nearest"] = "window") -> Filter:
    """Return the local jet filter of Manzanera [1]_, whose h follows its own estimate of the noise.

    Parameters
    ----------
    image : array
        The noisy image.
    search : {"window", "nearest"}, default "window"
        The paper's limited range, a 13x13 window, or its unlimited range, the 30 nearest jets. The
        latter leaves false texture in flat areas, as the paper reports.

    Returns
    -------
    Filter
        To pass to :func:`nlm_gpu.denoise` as its method.

    Notes
    -----
    Stated: jets of order 2 at scale 1.5, and an h of 0.25 times the estimate for a normalised
    distance. The paper does not say how that is normalised; dividing by the sum of its coefficients
    would make h 2.29 times the estimate here.

    Fitted on Cameraman, House and Peppers, since the paper has no tables: 1.75 times the estimate.

    References
    ----------
    .. [1] A. Manzanera, "Local jet based similarity for NL-means filtering", International
       Conference on Pattern Recognition, pp. 2668-2671, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import denoise, papers
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> bool(np.abs(denoise(noisy, method=papers.manzanera(noisy)) - 100).mean() < 3)
    True
    """
    is_limited = check_choice("search", search, ("window", "nearest")) == "window"
    candidates = Window(13) if is_limited else Nearest(30, select_by_centre=True)
    noise = math.sqrt(np.mean(np.square(estimate_sigma(image, method="residual"))))
    return Filter(Jet(2, scales=1.5), candidates, Average(plateau=0), h=1.75 * noise or None)


def _checked(sigma: float) -> float:
    return check_number("sigma", sigma, "try estimate_sigma(image)", positive=True)
