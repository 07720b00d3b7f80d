"""Complex arrays and images with a palette."""

import dask.array as da
import numpy as np
import pytest
import zarr
from PIL import Image

from nlm_gpu import denoise, denoise_nl_means, denoise_video, estimate_sigma
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import SMALL, add_noise, assert_matches, photograph


def joined(pairs):
    return pairs[..., 0] + 1j * pairs[..., 1]


PAIRS = noisy_pattern((70, 60, 2))
COMPLEX = joined(PAIRS)


@pytest.mark.parametrize("dtype", ["c8", "c16", ">c8"])
def test_complex_pixels_are_two_channels_with_one_weight(dtype, backend):
    result = denoise(COMPLEX[:12, :14].astype(dtype), 20, backend=backend)
    assert result.dtype == dtype
    assert_matches(result, joined(denoise(PAIRS[:12, :14], 20, backend="numpy")))


def test_unequal_parts_still_share_their_weights():
    pairs = PAIRS * (1, 0.1)
    sigma = estimate_sigma(joined(pairs))
    # Each is checked by a trial of its own filter, which gives the parts one weight or two.
    assert sigma == pytest.approx(np.sqrt(np.mean(estimate_sigma(pairs) ** 2)), rel=0.1)
    expected = joined(denoise(pairs, sigma, method="refined"))
    assert_matches(denoise(joined(pairs), noise="gaussian"), expected)


def test_a_turn_of_the_phase_turns_the_result():
    turn = np.exp(0.7j)
    assert_matches(
        denoise(COMPLEX * turn, 20, method=SMALL), denoise(COMPLEX, 20, method=SMALL) * turn
    )


def test_complex_channels_of_a_batch():
    pairs = noisy_pattern((2, 20, 24, 3, 2))
    result = denoise(joined(pairs), [18, 20, 22], batch_axes=0)
    real = denoise(
        pairs.reshape(2, 20, 24, 6), np.repeat([18, 20, 22], 2), batch_axes=0, channel_axis=3
    )
    assert_matches(result, joined(real.reshape(pairs.shape)))
    assert estimate_sigma(joined(pairs), batch_axes=0).shape == (2, 3)


def test_complex_pixels_in_pieces_with_holes_and_a_mask():
    image, mask = COMPLEX.copy(), np.tri(70, 60, 20, dtype=bool)
    image[30, 30] = complex(1, np.nan)
    expected = denoise(image, mask=mask)
    assert (expected[30, 30].real, np.isnan(expected).sum()) == (1, 1)
    for result in (
        denoise(zarr.array(image), mask=mask, memory=300_000),
        denoise(da.from_array(image, 35), mask=mask).compute(),
    ):
        np.testing.assert_allclose(result, expected, atol=1e-3)


def test_complex_frames():
    pairs = noisy_pattern((3, 20, 24, 2))
    results = [np.stack(list(denoise_video(frames, 20))) for frames in (joined(pairs), pairs)]
    assert_matches(results[0], joined(results[1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: denoise(COMPLEX, noise="poisson"), "no Poisson noise.*magnitudes"),
        (lambda: denoise(COMPLEX, 1, noise="rician"), "no Rician noise.*magnitudes"),
        (lambda: estimate_sigma(COMPLEX, method="rician"), "no Rician noise"),
        (lambda: denoise_nl_means(COMPLEX), "nlm_gpu.denoise"),
        (lambda: denoise_nl_means(Image.new("P", (9, 9))), r"convert\('RGB'\)"),
    ],
)
def test_what_would_mean_nothing_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def with_palette(colour):
    noisy = add_noise(photograph(40, colour), 15).clip(0, 255).astype(np.uint8)
    return Image.fromarray(noisy).quantize(200)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "PA", "L"])
def test_a_palette_is_looked_up(mode):
    image = with_palette(colour=mode != "L")
    if mode == "RGBA":
        image.info["transparency"] = 3
    elif mode == "PA":
        image, mode = image.convert("PA"), "RGBA"
    colours = image.convert(mode)
    for axis in ("auto", None):
        np.testing.assert_array_equal(denoise(image, channel_axis=axis), denoise(colours))
    np.testing.assert_array_equal(estimate_sigma(image), estimate_sigma(colours))
    frames = [list(denoise_video([one] * 2, 15)) for one in (image, colours)]
    np.testing.assert_array_equal(*frames)


def test_a_mask_with_a_palette_is_its_labels():
    labels = np.tri(70, 60, dtype=np.uint8)
    mask = Image.fromarray(labels)
    mask.putpalette([255, 255, 255, 200, 0, 0])
    np.testing.assert_array_equal(denoise(PAIRS, 20, mask=mask), denoise(PAIRS, 20, mask=labels))
