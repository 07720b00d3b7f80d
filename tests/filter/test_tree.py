import numpy as np
import pytest

from nlm_gpu import Average, ClusterTree, Filter, Patch, Window, denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Guide
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.search.tree_growth import Rules, grow_leaves
from tests.images import add_noise, assert_matches, photograph, psnr

PLAIN = Average(plateau=0, own_weight="best")
RULES = Rules(min_leaf=20, max_leaf=100, radius=0, overlap=0, kmeans="builtin")


def leaves_of(image, backend="cpu", **rules):
    """(pixels, candidates) of each leaf."""
    backend = select_backend(backend)
    xp = backend.xp
    guide = Guide(xp.asarray(image.astype(backend.dtype)[None, None]), (1 / 3,) * 3, (1.0,))
    root = xp.arange(image.size, dtype=np.int32), np.array([image.size])
    groups = grow_leaves(as_descriptors(guide, backend), *root, RULES._replace(**rules), backend)
    pixels, candidates, spans = (a if isinstance(a, np.ndarray) else a.get() for a in groups)
    return [(pixels[a:b], candidates[c:d]) for a, b, c, d in spans]


def tree_psnr(clean, **options):
    method = Filter(Patch(9, rho=2), ClusterTree(**options), PLAIN, h=16)
    return psnr(denoise(add_noise(clean, 20), 20, method=method), clean)


@pytest.mark.parametrize("shape", [(11, 13), (9, 8, 3), (5, 4, 6)])
def test_one_leaf_is_brute_force(shape, backend):
    image, patch = noisy_pattern(shape), Patch(3, rho=1)
    one_leaf = Filter(patch, ClusterTree(min_leaf=image.size, locality=0), PLAIN, h=25)
    expected = denoise(image, method=Filter(patch, Window(25), PLAIN, h=25), backend="numpy")
    assert_matches(denoise(image, method=one_leaf, backend=backend), expected)


@pytest.mark.parametrize("shape", [(11, 13), (9, 8, 2), (5, 4, 6)])
def test_locality_is_a_gaussian_window(shape):
    image, solver = noisy_pattern(shape), Average(plateau=0, own_weight=0.1)
    tree = Filter(Patch(3), ClusterTree(min_leaf=image.size, locality=50), solver, h=30)
    window = Filter(Patch(3), Window(25, rho=3), solver, h=30)
    assert_matches(denoise(image, method=tree), denoise(image, method=window, backend="numpy"))


def test_blocks_are_blended_by_gaussians(backend):
    image, block = noisy_pattern((7, 10)), 4
    method = Filter(Patch(1), ClusterTree(block=block), h=1e6)
    y, x = np.indices(image.shape)
    blended, total = np.zeros((2, *image.shape))
    for top, left in np.ndindex(5, 6):
        dy, dx = y - (2 * top - 0.5), x - (2 * left - 0.5)
        inside = (abs(dy) < 2) & (abs(dx) < 2)
        bell = inside * np.exp(-2 * (dy**2 + dx**2) / block**2)
        blended, total = blended + bell * image[inside].mean(), total + bell
    assert_matches(denoise(image, method=method, backend=backend), blended / total)


IMAGES = {
    "pattern": noisy_pattern((30, 40)),
    "constant": np.full((30, 40), 7.0),
    "half saturated": np.minimum(noisy_pattern((30, 40)), 128),
    "outliers": np.exp(np.random.default_rng(0).normal(0, 6, (30, 40))),
}


@pytest.mark.parametrize("overlap", [0, 15, 1e9])
@pytest.mark.parametrize("kind", IMAGES)
def test_leaves_keep_the_rules(kind, overlap, backend):
    leaves = leaves_of(IMAGES[kind], backend, overlap=overlap)
    assert sorted(np.concatenate([pixels for pixels, _ in leaves])) == list(range(1200))
    for pixels, candidates in leaves:
        assert RULES.min_leaf <= len(candidates) <= 4 * RULES.max_leaf
        assert len(pixels) <= RULES.max_leaf
        assert np.all(np.diff(candidates) > 0)
        assert set() < set(pixels) <= set(candidates)
    assert sum(len(candidates) for _, candidates in leaves) <= (3600 if overlap else 1200)


@pytest.mark.parametrize("overlap", [10, 20, 30, 50])
def test_overlap_adds_candidates_up_to_a_cap(overlap):
    image = add_noise(photograph(), 20)
    copies = sum(len(candidates) for _, candidates in leaves_of(image, overlap=overlap))
    assert image.size < copies <= 3 * image.size


def test_overlap_makes_leaves_larger_and_not_more():
    image = add_noise(photograph(), 20)
    plain, overlapping = (leaves_of(image, overlap=overlap) for overlap in (0, 10))
    assert len(overlapping) < 1.1 * len(plain)
    assert np.mean([len(candidates) / len(pixels) for pixels, candidates in overlapping]) > 1.3


def test_the_radius_stops_splitting_where_pixels_are_alike():
    image = add_noise(np.repeat([[0.0, 200.0]], 30, axis=0).repeat(20, axis=1), 1)
    sizes = [len(pixels) for pixels, _ in leaves_of(image, radius=10, max_leaf=1000)]
    assert sorted(sizes) == [30, 30, 570, 570]  # Two flat sides, and the two columns at the edge.


def test_selecting_by_the_centre_keeps_noise():
    options = {"min_leaf": 30, "locality": 0}
    literal = tree_psnr(photograph(), select_by_centre=True, **options)
    assert tree_psnr(photograph(), **options) > literal + 1


@pytest.mark.parametrize("options", [{"overlap": 15}, {"block": 22, "min_leaf": 30}])
def test_overlap_and_blocks_improve_on_the_plain_tree(options):
    assert tree_psnr(photograph(), **options) > tree_psnr(photograph())
