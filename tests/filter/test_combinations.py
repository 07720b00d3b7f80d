"""Every pairing of parts either matches the reference or is refused with a reason."""

import itertools

import numpy as np
import pytest

import nlm_gpu
from nlm_gpu import (
    Average,
    CanonicalPatch,
    ClusterSample,
    ClusterTree,
    Collaborative,
    Filter,
    GilboaOsher,
    Iterated,
    Jet,
    Nearest,
    Patch,
    Preselected,
    PrincipalPatch,
    Random,
    Refined,
    Uinta,
    Variational,
    WholeImage,
    Window,
    denoise,
)
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.part import Features, Search, Solver
from tests.conftest import GPU
from tests.images import assert_matches

FEATURES = {
    "patch": Patch(3),
    "jet": Jet(order=1),
    "principal": PrincipalPatch(3, components=4),
    "turned": CanonicalPatch(3, scale=False),
    "scaled": CanonicalPatch(3),
}
SEARCHES = {
    "window": Window(5),
    "bell": Window(5, rho=2),
    "step": Window(5, step=3),
    "random": Random(8),
    "random window": Random(8, window=5),
    "random near": Random(8, window=5, rho=1.5),
    "whole": WholeImage(),
    "preselected": Preselected(5),
    "tree": ClusterTree(min_leaf=12, overlap=8),
    "blocks": ClusterTree(min_leaf=8, block=8),
    "nearest": Nearest(6),
    "cluster": ClusterSample(None, window=None, clusters=3),
    "sampled cluster": ClusterSample(9, window=None, clusters=3),
    "cluster and window": ClusterSample(9, window=3),
}
SOLVERS = {
    "average": Average(),
    "spread": Average(spread=3),
    "iterated": Iterated(iterations=2),
    "uinta": Uinta(iterations=2),
    "l2": GilboaOsher(iterations=2),
    "l1": GilboaOsher(iterations=2, norm="l1"),
    "variational": Variational(),
    "unnormalised": Variational(normalised=False),
    "collaborative": Collaborative(group=6),
}


def is_meaningless(features, search, solver):
    if solver == "spread":
        return features != "patch" or search not in ("window", "bell")
    if solver == "collaborative":
        return features != "patch" or search in ("bell", "step", "blocks")
    needs_lists = solver in ("l1", "l2", "unnormalised") or features == "scaled"
    return needs_lists and search in ("bell", "step", "blocks")


def make(features, search, solver):
    return Filter(
        FEATURES[features],
        SEARCHES[search],
        SOLVERS[solver],
        h=None if solver == "collaborative" else 30,
    )


def test_every_part_is_listed():
    listed = {type(part) for table in (FEATURES, SEARCHES, SOLVERS) for part in table.values()}
    public = [getattr(nlm_gpu, name) for name in nlm_gpu.__all__]
    classes = [item for item in public if isinstance(item, type)]
    listed.add(Refined)  # It follows any other solver, as test_refined.py checks.
    assert listed == {item for item in classes if issubclass(item, Features | Search | Solver)}


PAIRINGS = list(itertools.product(FEATURES, SEARCHES, SOLVERS))


@pytest.mark.parametrize("parts", PAIRINGS, ids="-".join)
def test_pairing(parts):
    check_pairing(parts, "cpu")


@pytest.mark.parametrize(
    "parts",
    [one for one in PAIRINGS if {"patch", "window", "average"} & set(one)],
    ids="-".join,
)
@pytest.mark.parametrize("fast_backend", ["emulated", GPU], indirect=True)
def test_every_two_parts_on_cuda(parts, fast_backend):
    check_pairing(parts, fast_backend)


def check_pairing(parts, fast_backend):
    if is_meaningless(*parts):
        with pytest.raises(ValueError, match="; use "):
            make(*parts)
        return
    image = noisy_pattern((7, 9))
    result, expected = (
        denoise(image, 20, method=make(*parts), backend=name) for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)
    assert np.abs(expected - image).max() > 0.2


SAMPLE = [("patch", search, "average") for search in SEARCHES] + [
    ("patch", "window", "l1"),
    ("jet", "window", "variational"),
    ("principal", "window", "unnormalised"),
    ("patch", "window", "collaborative"),
    ("patch", "nearest", "collaborative"),
]


@pytest.mark.parametrize("parts", SAMPLE, ids="-".join)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 3, 2), (5, 3, 6)])
def test_awkward_shapes(parts, shape, fast_backend):
    image = noisy_pattern(shape)
    result, expected = (
        denoise(image, 20, method=make(*parts), backend=name) for name in (fast_backend, "numpy")
    )
    assert_matches(result, expected)


@pytest.mark.parametrize("parts", SAMPLE, ids="-".join)
@pytest.mark.parametrize("outlier", [np.nan, 1e10])
def test_a_bad_pixel_spoils_no_other(parts, outlier):
    image = noisy_pattern((12, 13))
    image[4, 5] = outlier
    result = denoise(image, 20, method=make(*parts))
    np.testing.assert_equal(result[4, 5], outlier)
    result[4, 5] = 0
    assert np.abs(result).max() < 400


@pytest.mark.parametrize("parts", SAMPLE, ids="-".join)
def test_a_constant_stays_constant(parts):
    image = np.full((12, 13), 0.3, np.float32)
    np.testing.assert_array_equal(denoise(image, 20, method=make(*parts)), image)
