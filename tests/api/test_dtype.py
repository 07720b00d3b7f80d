"""The type of the result, rounding, and alpha."""

import pickle

import dask.array as da
import numpy as np
import pytest
from PIL import Image

from nlm_gpu import denoise, denoise_video, estimate_sigma, prepare
from tests.images import SMALL, add_noise, assert_matches, photograph

BYTES = add_noise(photograph(40), 15).clip(0, 255).astype(np.uint8)
COUNTS = np.random.default_rng(0).poisson(0.2, (64, 64)).astype(np.uint16)


def test_floats_keep_the_fractions(backend):
    options = {"method": SMALL, "backend": backend}
    result = denoise(BYTES, 15, dtype="float32", **options)
    assert result.dtype == np.float32
    assert_matches(result, denoise(BYTES.astype(np.float32), 15, **options))
    np.testing.assert_array_equal(np.rint(result), denoise(BYTES, 15, **options))


def test_every_way_of_calling_gives_the_type():
    whole, options = denoise(BYTES, 15, dtype="f4"), {"dtype": np.float32}
    results = (
        denoise(BYTES, 15, memory=40_000, **options),
        denoise(BYTES, 15, out=np.empty(BYTES.shape, "f4"), **options),
        denoise(np.stack([BYTES] * 2), 15, batch_axes=0, **options)[1],
        denoise(da.from_array(BYTES, 32), 15, **options).compute(),
        pickle.loads(pickle.dumps(prepare(BYTES, 15, **options)))(BYTES),
        next(denoise_video([BYTES], 15, radius=0, **options)),
    )
    for result in results:
        assert result.dtype == np.float32
        assert_matches(result, whole)
    assert denoise(da.from_array(BYTES, 32), 15, **options).dtype == np.float32


def test_a_prepared_call_on_a_gpu_gives_the_type(cupy):
    image = cupy.asarray(BYTES[:12, :12])
    result = prepare(image, 15, method=SMALL, dtype="f4")(image).get()
    assert_matches(result, denoise(BYTES[:12, :12], 15, method=SMALL, dtype="f4", backend="cpu"))


def test_a_narrower_type_is_rounded_and_clipped_also_outside_a_mask():
    image, mask = BYTES + np.float32(0.7), np.tri(40, dtype=bool)
    image[0, 30], image[0, 31] = np.nan, 300
    expected = np.rint(np.nan_to_num(denoise(image, 15, mask=mask))).clip(0, 255)
    np.testing.assert_array_equal(denoise(image, 15, mask=mask, dtype="uint8"), expected)


@pytest.mark.parametrize("dtype", ["bool", "nonsense", object, "complex64"])
def test_a_wrong_type_is_refused(dtype):
    with pytest.raises(TypeError, match=r"; (pass one like|choose a dtype)"):
        denoise(BYTES, 15, dtype=dtype)


@pytest.mark.parametrize(("mean", "verb"), [(0.2, "loses"), (0.75, "adds")])
def test_rounding_sparse_counts_warns(fast_backend, mean, verb):
    counts = np.random.default_rng(0).poisson(mean, (24, 24)).astype(np.uint16)
    options = {"backend": fast_backend, "method": SMALL}
    with pytest.warns(UserWarning, match=rf"{verb} \d+% of the signal; pass dtype='float32'"):
        denoise(counts, 1, **options)
    assert denoise(counts, 1, dtype="f4", **options).sum() == pytest.approx(counts.sum(), rel=0.05)


def test_a_video_warns_once_and_a_bright_object_on_black_does_not():
    with pytest.warns(UserWarning, match="of the signal") as caught:
        list(denoise_video([COUNTS] * 3, 1))
    assert len(caught) == 1
    assert denoise(COUNTS + 500 * (np.arange(64) > 50), 1).max() >= 500


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_the_alpha_of_a_pil_image_takes_no_part(mode):
    pixels = add_noise(np.full((32, 32, len(mode)), 120), 15).astype(np.uint8)
    image, out = Image.fromarray(pixels), np.empty_like(pixels)
    colours = pixels[..., :-1]
    expected = np.dstack([denoise(colours, 15), pixels[..., -1]])
    results = (
        denoise(image, 15),
        denoise(image, [15] * len(mode)),
        denoise(image, 15, out=out),
        prepare(image, 15)(image),
        next(denoise_video([image], 15, radius=0)),
    )
    for result in results:
        np.testing.assert_array_equal(result, expected)
    np.testing.assert_array_equal(estimate_sigma(image), np.append(estimate_sigma(colours), 0))
    assert estimate_sigma(image, average_sigmas=True) == np.mean(estimate_sigma(colours))
