"""Jets and canonical patches."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.pictures import scattered_motif, siemens_star
from nlm_gpu import Average, CanonicalPatch, Filter, Jet, Nearest, Patch, Window, denoise
from nlm_gpu._backends import select_backend
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.features.pose import find_levels
from tests.images import add_noise, geometry_of, psnr

REFERENCE = select_backend("numpy")


def describe(features, image):
    return features._describe(image[None, None], geometry_of((1, 1, *image.shape)), REFERENCE)


def test_a_jet_is_the_papers_weighted_derivatives():
    image, scale = noisy_pattern((30, 30)), 1.5
    expected = [
        gaussian_filter(image, scale, (y, x), mode="mirror", truncate=6)
        * np.sqrt(scale ** (x + y) / (x + y + 1))
        for y, x in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0)]
    ]
    jets = describe(Jet(2, scale), image).planes[:, 0]
    np.testing.assert_allclose(jets * expected[0].mean() / jets[0].mean(), expected, atol=0.2)


@pytest.mark.parametrize(("jet", "count"), [(Jet(), 6), (Jet(3, 0.8), 10), (Jet(1, [1, 2]), 6)])
def test_noise_in_a_jet_has_the_power_of_noise_in_a_patch(jet, count):
    planes = describe(jet, add_noise(np.zeros((200, 200)), 1)).planes
    assert len(planes) == count
    assert planes.std() == pytest.approx(1, rel=0.05)


def test_the_jet_for_selecting_does_not_see_the_pixel():
    image = noisy_pattern((15, 15))
    before = describe(Jet(), image).planes_without_centre()[..., 7, 7]
    image[7, 7] += 99
    np.testing.assert_allclose(describe(Jet(), image).planes_without_centre()[..., 7, 7], before)


@pytest.mark.parametrize("scale", [False, True])
def test_canonical_patches_turn_with_the_image(scale):
    image = noisy_pattern((21, 25))
    patches, turned = (
        describe(CanonicalPatch(scale=scale), one).planes for one in (image, np.rot90(image))
    )
    np.testing.assert_allclose(turned, np.rot90(patches, axes=(2, 3)), atol=1e-6)


def test_with_no_pose_a_canonical_patch_is_a_gaussian_patch():
    image = noisy_pattern((12, 13, 2))
    canonical, plain = (
        denoise(image, method=Filter(features, Window(5), h=20), backend="numpy")
        for features in (CanonicalPatch(5, rotation=False, scale=False), Patch(5, rho=1.25))
    )
    np.testing.assert_allclose(canonical, plain)


def test_doubling_a_pattern_raises_its_level_by_about_two():
    y, x = np.indices((120, 120))
    waves = [np.sin(x / size) * np.sin(y / size) for size in (3, 6)]
    fine, coarse = (np.median(find_levels(wave[None, None], REFERENCE)) for wave in waves)
    assert 1.4 < coarse - fine < 2.2


def test_finer_candidates_are_left_out():
    y, x = np.indices((12, 60))
    image = np.where(x < 30, 50 * np.sin(1.5 * x) * np.sin(1.5 * y), 50 * np.sin(x / 6) + 40)
    levels = describe(CanonicalPatch(3), image).levels
    expected = [image.ravel()[levels >= level - 0.5].mean() for level in levels]
    method = Filter(CanonicalPatch(3), Window(121), h=1e9)
    np.testing.assert_allclose(denoise(image, method=method, backend="numpy").ravel(), expected)
    assert np.ptp(expected) > 1


def test_similarity_beats_the_window_on_a_star():
    clean = siemens_star(160, spokes=16)
    noisy = add_noise(clean, 20)
    similar, classic = (
        psnr(denoise(noisy, 20, method=m), clean) for m in ("similarity", "classic")
    )
    assert similar > classic + 1


def test_scale_helps_on_a_motif_of_many_sizes():
    clean = scattered_motif("flower", 144)
    with_scale, without = (
        denoise(
            add_noise(clean, 20),
            20,
            method=Filter(CanonicalPatch(scale=scale), Nearest(100), Average(plateau=0), h=18),
        )
        for scale in (True, False)
    )
    assert psnr(with_scale, clean) > psnr(without, clean) + 1


def test_canonical_patches_refuse_a_volume():
    with pytest.raises(ValueError, match=r"2-D.*slice by slice"):
        denoise(np.zeros((6, 6, 6)), 1, method="similarity")
