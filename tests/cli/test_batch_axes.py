"""`--batch-axis`, and the files whose axes make a batch by themselves."""

import re

import numpy as np
import pytest
import tifffile
import zarr

from nlm_gpu import denoise, estimate_sigma
from nlm_gpu._cli import main
from tests.arrays.test_axes import photographs
from tests.command import refusal, run
from tests.engine.test_batches import COLOUR, GREY, LEVELS, MAPS, TRIANGLES, batch_of
from tests.images import assert_matches

pytestmark = pytest.mark.usefixtures("folder")

SAVE = {"npy": np.save, "zarr": lambda name, array: zarr.create_array(name, data=array)}
LOAD = {"npy": np.load, "zarr": lambda name: zarr.open(name)[...]}


@pytest.mark.parametrize("source", SAVE)
@pytest.mark.parametrize("output", LOAD)
@pytest.mark.parametrize(
    ("batch", "flags", "axes"),
    [
        (COLOUR.transpose(0, 3, 1, 2), "--batch-axis 0 --channel-axis 1", (0, 1)),
        (batch_of((6, 8, 9)).T, "--batch-axis -1", (3, None)),
        (COLOUR.reshape(2, 2, 20, 24, 3), "--batch-axis 0,1", ((0, 1), 4)),
        (GREY.reshape(2, 2, 20, 24) * 1j, "--batch-axis 0 --batch-axis 1", ((0, 1), None)),
    ],
)
def test_a_batch_keeps_its_shape(source, output, batch, flags, axes, capsys):
    SAVE[source](f"in.{source}", batch)
    options = dict(zip(("batch_axes", "channel_axis"), axes, strict=True))
    run(f"in.{source} out.{output} {flags} --preview look.png")
    assert_matches(LOAD[output](f"out.{output}"), denoise(batch, **options))
    capsys.readouterr()
    assert main(["estimate", f"in.{source}", *flags.split()]) == 0
    printed = np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",")
    np.testing.assert_allclose(printed.ravel(), estimate_sigma(batch, **options).ravel(), rtol=1e-3)


def test_the_pages_of_a_tiff_are_the_items():
    np.save("in.npy", np.moveaxis(GREY, 0, -1))
    run("in.npy out.tif --batch-axis 2")
    assert_matches(tifffile.imread("out.tif", key=3), denoise(GREY[3]))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--sigma 4,9,18,25", {"sigma": LEVELS}),
        ("--sigma 4,9,18", {"sigma": LEVELS[:3]}),
        ("--sigma maps.npy --mask one.npy", {"sigma": MAPS, "mask": TRIANGLES[0]}),
    ],
)
def test_sigmas_and_masks(flags, options):
    for name, array in {"in": COLOUR, "maps": MAPS, "one": TRIANGLES[0]}.items():
        np.save(name, array)
    run(f"in.npy out.npy --batch-axis 0 {flags}")
    assert_matches(np.load("out.npy"), denoise(COLOUR, batch_axes=0, **options))


@pytest.mark.parametrize("shape", [(5, 3, 9, 9), (9, 9, 8, 5), (3, 9, 9)])
def test_advice_is_in_flags_that_work(shape, capsys):
    np.save("in.npy", np.zeros(shape))
    advice = re.findall(r"(--[^;]*?) for ", refusal("in.npy out.npy", capsys))
    assert len(advice) > 1
    for flags in advice:
        run(f"in.npy out.npy --overwrite {flags}")


@pytest.mark.parametrize("name", ["in.npy", "in.tif", "in.zarr"])
def test_unrelated_slices_get_a_warning_whose_advice_works(name, capsys):
    batch = photographs(96).astype(np.float32)
    np.save("in.npy", batch)
    tifffile.imwrite("in.tif", batch)
    zarr.create_array("in.zarr", data=batch, dimension_names=list("zyx"))
    run(f"{name} volume.npy --strength 0")
    (flags,) = re.findall(r"pass (--batch-axis.*) \(", capsys.readouterr().err)
    run(f"{name} out.npy {flags}")
    assert not capsys.readouterr().err
    assert_matches(np.load("out.npy"), denoise(batch, batch_axes=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flat.tif out.tif --batch-axis 0", "leave out --batch-axis"),
        ("pages.tif out.tif --batch-axis 0", "pass --batch-axis z"),
        ("in.npy out.npy --batch-axis 3", "--batch-axis"),
        ("in.npy out.png --batch-axis 0", "write a .tif"),
        ("in.npy out.npy --batch-axis 0 --sigma 1,2", "each of its 4 items"),
    ],
)
def test_refusals(arguments, message, capsys):
    np.save("in.npy", GREY)
    tifffile.imwrite("flat.tif", GREY[0])
    tifffile.imwrite("pages.tif", GREY, photometric="minisblack")
    assert message in refusal(arguments, capsys)
