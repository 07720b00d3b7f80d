"""What ffmpeg, dciodvfy and dcm2niix make of our output."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from scipy.spatial.transform import Rotation

from tests.command import run
from tests.files.round_trip import noisy
from tests.files.series import AXIAL, save, write_enhanced, write_series
from tests.files.test_video_files import stacks_of, write_clip

pytestmark = pytest.mark.usefixtures("folder")

SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"
VOLUMES = noisy((2, 5, 20, 24), "i2")
OBLIQUE = tuple(Rotation.from_euler("xyz", (0.3, -0.2, 0.5)).as_matrix()[:2].ravel())


def shell(command):
    return subprocess.run(command, shell=True, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("pixels", ["yuv420p", "yuv422p10le"])
def test_between_two_ffmpegs_it_gives_the_frames_of_the_file_job(ffmpeg, pixels):
    write_clip("in.mkv", pixels, ticks=range(0, 240, 40))
    run("in.mkv file.mkv --lossless")
    ours = f"{shlex.quote(sys.executable)} -m nlm_gpu denoise - -"
    decoder = f"{ffmpeg} -i in.mkv -f yuv4mpegpipe -strict -1 -"
    shell(f"{decoder} | {ours} | {ffmpeg} -i - -c:v ffv1 pipe.mkv")
    for piped, filed in zip(stacks_of("pipe.mkv"), stacks_of("file.mkv"), strict=True):
        np.testing.assert_array_equal(piped, filed)


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("name", ["h264.mp4", "mpeg2video.ts", "ffv1.mkv"])
def test_the_field_order_stays(ffmpeg, name, order):
    source = f"-f lavfi -i testsrc2=s=64x64:d=0.3 -vf setfield={order} -flags +ildct+ilme"
    shell(f"{ffmpeg} {source} -top {int(order == 'tff')} -c:v {Path(name).stem} {name}")
    run(f"{name} out-{name} --sigma 3")
    for path in (name, f"out-{name}"):
        log = shell(f"{ffmpeg} -i {path} -vf showinfo -f null -").stderr
        assert set(re.findall(r" i:(\w) ", log)) == {order[0].upper()}


@pytest.mark.parametrize("step", [3, -3])
@pytest.mark.parametrize("direction", [AXIAL, (0, 1, 0, 0, 0, -1), OBLIQUE])
def test_the_affine_is_that_of_dcm2niix(dcm2niix, direction, step):
    write_series(VOLUMES, direction=direction, step=step, RescaleSlope=2, RescaleIntercept=-9)
    run("in ours.nii --strength 0 --sigma 1")
    shell(f"{dcm2niix} -f theirs -o . in")
    ours, theirs = (
        nibabel.as_closest_canonical(nibabel.load(f"{n}.nii")) for n in ("ours", "theirs")
    )
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())


def with_icon():
    save("icon.dcm", noisy((16, 16)))
    dataset, icon = pydicom.dcmread(SAMPLES / "CT_small.dcm"), pydicom.dcmread("icon.dcm")
    for one in (dataset, icon):
        one.compress(uid.RLELossless)
    dataset.IconImageSequence = [icon.group_dataset(0x28)]
    dataset.IconImageSequence[0].add(icon["PixelData"])
    dataset.save_as("in.dcm")
    return "in.dcm"


def enhanced():
    write_enhanced("in.dcm", VOLUMES, np.ones((2, 5)), list(np.ndindex(2, 5)))
    return "in.dcm"


NAMES = "CT_small MR_small_RLE MR_small_bigendian examples_palette examples_ybr_color SC_rgb_rle"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", [*NAMES.split(), "examples_overlay", with_icon, enhanced])
def test_dciodvfy_finds_no_new_error(dciodvfy, source):
    def errors(path):
        lines = shell(f"{dciodvfy} {shlex.quote(str(path))}").stderr.splitlines()
        assert lines
        return {line for line in lines if line.startswith("Error")}

    path = source() if callable(source) else SAMPLES / f"{source}.dcm"
    run(f"{path} out.dcm --sigma 3 --strength 0")
    assert errors("out.dcm") <= errors(path)
