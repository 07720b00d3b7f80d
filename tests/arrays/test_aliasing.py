"""An `out` that is the input by another name is refused, and one beside it is not."""

import os

import numpy as np
import pytest
import zarr
from zarr.storage import LocalStore, LoggingStore, MemoryStore, ZipStore

from tests.images import assert_overwriting_is_refused, assert_written

IMAGE = np.random.default_rng(0).normal(100, 10, (20, 20)).astype(np.float32)


@pytest.mark.parametrize(
    "reopen",
    [
        lambda: zarr.open(os.path.abspath("a.zarr/x")),
        lambda: zarr.open("a.zarr/../a.zarr/x/"),
        lambda: zarr.open("link")["x"],
        lambda: zarr.open(f"file://{os.getcwd()}/a.zarr", path="x"),
        lambda: zarr.open(LoggingStore(LocalStore("a.zarr"), "ERROR"), path="x"),
    ],
)
def test_a_zarr_array_in_a_folder(reopen, folder):
    group = zarr.open_group("a.zarr")
    source, other = (group.create_array(name, data=IMAGE) for name in ("x", "xx"))
    os.symlink("a.zarr", "link")
    assert_overwriting_is_refused(source, reopen())
    assert_written(source, other)


def test_a_zarr_array_in_memory():
    contents = {}
    source = zarr.create_array(MemoryStore(contents), data=IMAGE)
    assert_overwriting_is_refused(source, zarr.open(MemoryStore(contents)))
    assert_written(source, zarr.zeros_like(source))


def test_a_zarr_array_in_an_archive(folder):
    with ZipStore("a.zip", mode="w") as store:
        zarr.create_array(store, data=IMAGE)
    with ZipStore("a.zip") as first, ZipStore(folder / "a.zip", mode="a") as second:
        assert_overwriting_is_refused(zarr.open_array(first, mode="r"), zarr.open_array(second))


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_mapped_file_under_another_name(link, folder):
    np.save("a.npy", [IMAGE, IMAGE])
    link("a.npy", "b.npy")
    source, out = np.load("a.npy", mmap_mode="r"), np.load("b.npy", mmap_mode="r+")
    assert_overwriting_is_refused(np.asarray(source[1]), out[1])
    assert_written(source[0], out[1])
