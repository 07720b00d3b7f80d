"""A job with a series knows all its outputs, and obeys what each frame says."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import uid

from nlm_gpu import denoise
from nlm_gpu._cli import main
from tests.command import refusal, run
from tests.files.round_trip import noisy
from tests.files.series import item, save, write_enhanced, write_series

pytestmark = pytest.mark.usefixtures("folder")

VOLUMES = noisy((2, 5, 20, 24), "u2")
EXPECTED = denoise(VOLUMES, 10, batch_axes=0, channel_axis=None)


def read_series(folder, count=10):
    return np.stack([pydicom.dcmread(f"{folder}/IM{n + 1}").pixel_array for n in range(count)])


def test_no_file_of_another_series_is_replaced(capsys):
    write_series(VOLUMES)
    save("out/IM7", VOLUMES[0, 0], PatientID="another")
    assert "out/IM7 exists; pass --overwrite" in refusal("in out", capsys)
    run("in out --sigma 10 --overwrite")
    np.testing.assert_array_equal(read_series("out"), EXPECTED.reshape(10, 20, 24))
    run("in out --sigma 10")
    assert "1 skipped as finished" in capsys.readouterr().out


def test_a_series_becomes_a_picture_for_each_slice_or_one_volume():
    write_series(VOLUMES)
    run("in flat --sigma 10 --format png")
    np.testing.assert_array_equal(Image.open("flat/IM8.png"), EXPECTED[1, 2])
    run("in whole --sigma 10 --format nii.gz")
    assert os.listdir("whole") == ["IM1.nii.gz"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_job_leaves_nothing_behind(number):
    write_series(noisy((1, 200, 8, 8), "u2"))
    arguments = ["denoise", "in", "out", "--sigma", "10", "--backend", "numpy", "--strength", "0"]
    with subprocess.Popen([sys.executable, "-m", "nlm_gpu", *arguments]) as process:
        while process.poll() is None and len(list(Path().glob("out/.*"))) < 3:
            time.sleep(0.001)
        process.send_signal(number)
    if number == signal.SIGKILL:
        assert (process.returncode, main(arguments)) == (-number, 0)
    assert process.returncode != 0
    assert not list(Path().glob("out/.*"))


def test_a_converted_series_has_its_geometry_time_and_values():
    write_series(VOLUMES, RescaleSlope=2, RescaleIntercept=-1024, RepetitionTime=1500)
    run("in out.nii --sigma 10")
    image = nibabel.load("out.nii")
    np.testing.assert_array_equal(image.get_fdata().T, 2.0 * EXPECTED - 1024)
    expected = [[-0.5, 0, 0, 12], [0, -0.8, 0, -7], [0, 0, 3, 30], [0, 0, 0, 1]]
    np.testing.assert_allclose([image.get_sform(), image.get_qform()], [expected] * 2, atol=1e-5)
    assert (image.header.get_zooms()[3], image.header.get_xyzt_units()) == (1.5, ("mm", "sec"))


@pytest.mark.parametrize("is_rescaled", [False, True])
def test_the_frames_of_an_enhanced_file_are_sorted_by_what_they_say(is_rescaled):
    slopes = 1 + is_rescaled * np.arange(10).reshape(2, 5) % 2
    order = [divmod(int(n), 5) for n in np.random.default_rng(0).permutation(10)]
    write_enhanced("in/IM1", VOLUMES // slopes[..., None, None].astype("u2"), slopes, order)
    run("in/IM1 out.dcm --sigma 10")
    run("in out.nii --sigma 10")
    frames = zip(pydicom.dcmread("out.dcm").pixel_array, order, strict=True)
    assert (
        max(np.abs(frame * slopes[at] - EXPECTED[at]).max() for frame, at in frames)
        <= 3 * is_rescaled
    )
    assert np.abs(nibabel.load("out.nii").get_fdata().T - EXPECTED).max() <= 3 * is_rescaled


def test_a_missing_or_empty_slice_and_a_scout_are_named(capsys):
    write_series(VOLUMES[:1])
    Path("in/IM3").write_bytes(b"")
    run("in out.nii --sigma 10")
    warnings = capsys.readouterr().err
    assert "IM3 beside in/IM1 is empty" in warnings
    assert "uneven spacing of slices" in warnings
    os.remove("in/IM3")
    save("in/SCOUT", VOLUMES[0, 0], SeriesInstanceUID="1.2.9")
    assert "2 series" in refusal("in two.nii", capsys)


def test_ordinary_exports_open():
    write_series(VOLUMES, name="{}.img")
    extra = item(SOPClassUID="1.3.46.670589.11.0.0.12.2", SOPInstanceUID="1.5", Rows=20, Columns=24)
    extra.SeriesInstanceUID = "1.2.3.4"
    extra.file_meta = pydicom.FileMetaDataset(item(TransferSyntaxUID=uid.ExplicitVRLittleEndian))
    extra.save_as("in/XX_0011", enforce_file_format=True)
    bare = pydicom.dcmread("in/4.img")
    bare.preamble, bare.file_meta = None, pydicom.FileMetaDataset()
    pydicom.dcmwrite("in/4.img", bare, implicit_vr=True, little_endian=True, force_encoding=True)
    run("in out.npy --sigma 10")
    np.testing.assert_array_equal(np.load("out.npy"), EXPECTED)


def test_memory_grows_by_little_more_than_a_series_and_its_result():
    def peak(depth):
        write_series(noisy((1, depth, 256, 256), "u2"), f"in{depth}")
        tracemalloc.start()
        run(f"in{depth} out{depth} --sigma 10 --strength 0 --memory 2MB")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    _, small, large = map(peak, (3, 30, 90))
    assert large - small < 2.5 * 60 * 256 * 256 * 2
