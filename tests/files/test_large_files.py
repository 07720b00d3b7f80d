"""Files that are read and written piece by piece."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from nlm_gpu import denoise
from nlm_gpu._cli import main
from tests.command import run
from tests.images import add_noise, assert_matches


@pytest.fixture(autouse=True)
def small_limits(folder, monkeypatch):
    monkeypatch.setattr("nlm_gpu._files.mapping.LARGEST_IN_MEMORY", 10**4)
    monkeypatch.setattr("nlm_gpu._files.tiff.series.BUFFER_BYTES", 10**5)
    monkeypatch.setattr("nlm_gpu._engine.sampling._VALUES_AT_ONCE", 10**5)


def noise(shape, dtype="f4"):
    return add_noise(np.full(shape, 100), 10).astype(dtype)


@pytest.mark.parametrize(
    "layout", [{}, {"byteorder": ">"}, {"compression": "zstd"}, {"tile": (128, 128)}], ids=str
)
def test_a_tiff_is_never_in_memory_whole(layout):
    image = noise((1500, 1500))
    tifffile.imwrite("in.tif", image, **layout)
    expected = denoise(image, 10)
    tracemalloc.start()
    try:
        run("in.tif out.tif --sigma 10 --memory 2MB --threads 1 --backend cpu")
        assert tracemalloc.get_traced_memory()[1] < image.nbytes * 0.7
    finally:
        tracemalloc.stop()
    assert_matches(tifffile.imread("out.tif"), expected)
    assert sorted(path.name for path in Path().iterdir()) == ["in.tif", "out.tif"]


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_planar_tiff_with_alpha(compression):
    image = noise((4, 90, 80))
    layout = {"photometric": "rgb", "planarconfig": "separate", "extrasamples": ["unassalpha"]}
    tifffile.imwrite("in.tif", image, compression=compression, **layout)
    run("in.tif out.tif --memory 400kB")
    expected = np.concatenate([denoise(image[:3], channel_axis=0), image[3:]])
    assert_matches(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize(
    "layout", [{"zarr_format": 2}, {"shards": (3, 32, 64)}, {"compressors": None}], ids=str
)
def test_a_zarr_array_keeps_its_layout(layout):
    image, about = noise((3, 90, 80)), {"unit": "nm"}
    before = zarr.create_array(
        "in.zarr", data=image, chunks=(1, 16, 32), attributes=about, **layout
    )
    for _ in range(2):
        run("in.zarr out.zarr --channel-axis 0 --memory 400kB --overwrite --preview look.png")
    after = zarr.open_array("out.zarr")
    assert after.metadata == before.metadata
    assert_matches(after[...], denoise(image, channel_axis=0))
    assert sorted(path.name for path in Path().iterdir()) == ["in.zarr", "look.png", "out.zarr"]


def test_times_and_channels_of_a_zarr_array_are_separate(capsys):
    image = noise((2, 2, 6, 20, 20))
    zarr.open_group("scan.zarr").create_array("0", data=image)
    assert main(["denoise", "scan.zarr", "out.zarr"]) == 1
    assert "such as scan.zarr/0" in capsys.readouterr().err
    assert main(["denoise", "scan.zarr/0", "scan.zarr", "--overwrite"]) == 1
    run("scan.zarr/0 out.tif")
    run("out.tif again.zarr --strength 0")
    assert_matches(zarr.open_array("again.zarr")[1, 0], denoise(image[1, 0]))
