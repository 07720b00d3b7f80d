"""torch, h5py and xarray arrays as arguments."""

import os

import numpy as np
import pytest
import zarr

from nlm_gpu import denoise, denoise_video, estimate_sigma
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import assert_matches, assert_overwriting_is_refused, assert_written

BATCH = noisy_pattern((2, 3, 24, 24)).astype(np.float32)
AXES = {"batch_axes": 0, "channel_axis": 1}
IMAGE = BATCH[0, 0]


def test_a_torch_tensor_comes_back_as_one(torch):
    result = denoise(torch.from_numpy(BATCH[0]), 20, channel_axis=0)
    assert torch.equal(result, torch.from_numpy(denoise(BATCH[0], 20, channel_axis=0)))
    with pytest.raises(ValueError, match="detach"):
        denoise(torch.ones(9, 9, requires_grad=True))


def test_a_torch_batch_with_its_sigmas_mask_and_out(torch):
    batch = torch.from_numpy(BATCH).contiguous(memory_format=torch.channels_last)
    sigmas, mask, out = torch.tensor([5.0, 20.0]), batch[:, :1] > 100, torch.empty(BATCH.shape)
    assert denoise(batch, sigmas, mask=mask, out=out, **AXES) is out
    assert_matches(out.numpy(), denoise(BATCH, [5, 20], mask=mask.numpy()[:, 0], **AXES))
    with pytest.raises(ValueError, match="shares its pixels"):
        denoise(batch, out=batch.detach(), **AXES)


def test_a_complex_tensor_that_is_conjugated_lazily(torch):
    image = torch.complex(*torch.from_numpy(BATCH[0, :2]))
    assert_matches(denoise(image.conj(), 20).numpy(), denoise(image.numpy().conj(), 20))


def test_hdf5_datasets_are_read_and_written_in_pieces(h5py, folder):
    with h5py.File("a.h5", "w") as file:
        source = file.create_dataset("x", data=BATCH, chunks=(1, 3, 8, 8), compression="gzip")
        out = file.create_dataset("y", BATCH.shape, ">f4")
        denoise(source, out=out, memory=200_000, **AXES)
        assert_matches(out[...], denoise(BATCH, **AXES))
        np.testing.assert_array_equal(*(estimate_sigma(one, **AXES) for one in (source, BATCH)))
    with h5py.File("a.h5") as file, pytest.raises(ValueError, match="writable"):
        denoise(file["x"], out=file["y"], **AXES)


def test_an_hdf5_dataset_under_any_other_name_is_no_out(h5py, folder):
    with h5py.File("a.h5", "w") as file:
        source, other = (file.create_dataset(name, data=IMAGE) for name in "xy")
        file["hard"], file["soft"] = source, h5py.SoftLink("/x")
        layout = h5py.VirtualLayout(IMAGE.shape, IMAGE.dtype)
        layout[...] = h5py.VirtualSource(".", "x", IMAGE.shape)
        file.create_virtual_dataset("virtual", layout)
        file.flush()
        os.symlink("a.h5", "link.h5")
        mapped = np.memmap("a.h5", IMAGE.dtype, "r+", source.id.get_offset(), IMAGE.shape)
        with h5py.File("link.h5", "r+") as again, open("a.h5", "rb") as raw:
            for out in (
                *(file[name] for name in ("x", "hard", "soft", "virtual")),
                again["x"],
                mapped,
            ):
                assert_overwriting_is_refused(source, out)
            with h5py.File(raw) as through_python:
                assert_overwriting_is_refused(through_python["x"], source)
        assert_written(source, other)


def test_xarray_axes_by_name(xarray):
    image = xarray.DataArray(BATCH, dims=("time", "band", "y", "x"))
    named = {"batch_axes": "time", "channel_axis": "band"}
    result = denoise(image, **named)
    assert type(result) is np.ndarray
    assert_matches(result, denoise(BATCH, **AXES))
    assert estimate_sigma(image, batch_axes=["band", "time"]).shape == (2, 3)
    frames = (
        denoise_video(*pair[:1], channel_axis=pair[1]) for pair in ((image, "band"), (BATCH, 0))
    )
    np.testing.assert_array_equal(*map(list, frames))
    with pytest.raises(ValueError, match=r"'t' is not an axis.*'time', 'band', 'y', 'x'"):
        denoise(image, batch_axes="t")


def test_xarray_masks_and_sigmas_line_up_by_name(xarray):
    image = xarray.DataArray(BATCH[:, :2], dims=("time", "band", "y", "x"))
    mask = xarray.DataArray(np.tri(24, dtype=bool), dims=("x", "y"))
    result = denoise(image, xarray.DataArray([5, 20], dims="time"), mask=mask, **AXES)
    assert_matches(result, denoise(BATCH[:, :2], [[5], [20]], mask=mask.values.T, **AXES))


@pytest.mark.parametrize("chunks", [None, {}])
def test_what_a_data_array_wraps_is_no_out(chunks, xarray, folder):
    image = xarray.DataArray(IMAGE.copy(), dims=("y", "x"), name="a")
    assert_overwriting_is_refused(image, image.values)
    assert_overwriting_is_refused(image, image.copy(deep=False))
    image.to_zarr("a.zarr", consolidated=False)
    opened = xarray.open_dataset("a.zarr", consolidated=False, chunks=chunks, cache=False)["a"]
    assert_overwriting_is_refused(opened, zarr.open("a.zarr/a"))
    assert_written(opened, xarray.zeros_like(image))
