"""A DICOM file or series becomes a derived series."""

from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid

from nlm_gpu import denoise
from nlm_gpu._cli import main
from tests.command import run
from tests.files.round_trip import (
    BLOB,
    SIDES,
    TEXT,
    anything,
    noisy,
    one_of,
    start_afresh,
    warning_of,
)

pytestmark = pytest.mark.usefixtures("folder")

NEW = {"SOPInstanceUID", "SeriesInstanceUID", "ImageType", "PixelData"}


def dataset_of(pixels, is_colour=False, bits=None, **elements):
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(
        pixels, "RGB" if is_colour else "MONOCHROME2", bits or 8 * pixels.itemsize
    )
    dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
    dataset.ImageType, dataset.PatientName = ["ORIGINAL", "PRIMARY", "AXIAL"], "Phantom"
    dataset.update(elements)
    return dataset


def write_series(volume, **varying):
    """The names and the numbers are both in another order than the slices."""
    Path("in").mkdir(exist_ok=True)
    names = [f"IM{3 * z % len(volume)}" for z in range(len(volume))]
    for z, (name, plane) in enumerate(zip(names, volume, strict=True)):
        place = {
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "ImagePositionPatient": [0, 0, 2 * z],
        }
        own = {key: values[z] for key, values in varying.items()}
        dataset = dataset_of(plane, InstanceNumber=2 * z % len(volume), **place, **own)
        dataset.save_as(f"in/{name}", enforce_file_format=True)
    return names


@given(
    SIDES,
    one_of((), (5,)),
    one_of(("u1", 8, False), ("u1", 8, True), ("u2", 12, False), ("i2", None, False)),
    one_of(
        uid.ExplicitVRLittleEndian,
        uid.ImplicitVRLittleEndian,
        uid.RLELossless,
        uid.DeflatedExplicitVRLittleEndian,
    ),
    st.lists(st.one_of(TEXT, BLOB), max_size=3),
)
def test_every_element_stays(sides, frames, kind, syntax, private):
    start_afresh()
    dtype, bits, is_colour = kind
    dataset = dataset_of(
        anything((*frames, *sides) + (3,) * is_colour, dtype, bits), is_colour, bits
    )
    block = dataset.private_block(0x19, "Mine", create=True)
    for number, value in enumerate(private):
        block.add_new(number, "LO" if isinstance(value, str) else "OB", value)
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as("in.dcm", enforce_file_format=True)
    assert "cannot hold" not in warning_of("in.dcm", "out.dcm")
    before, after = map(pydicom.dcmread, ("in.dcm", "out.dcm"))
    np.testing.assert_array_equal(after.pixel_array, before.pixel_array, strict=True)
    for element in before:
        assert (after[element.tag] == element) or element.keyword in NEW
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    assert (
        after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID != before.SOPInstanceUID
    )


def test_a_series_is_one_volume(capsys):
    names = write_series(volume := noisy((5, 12, 14), "i2"))
    report = dataset_of(volume[0], SOPClassUID=uid.BasicTextSRStorage)
    del report.Rows, report.PixelData
    report.save_as("in/REPORT", enforce_file_format=True)
    run("in out --sigma 10 --backend numpy")
    assert "1 left out (1 DICOM without an image)" in capsys.readouterr().out
    after = [pydicom.dcmread(f"out/{name}") for name in names]
    expected = denoise(volume, 10, backend="numpy")
    np.testing.assert_array_equal([one.pixel_array for one in after], expected)
    assert len({one.SeriesInstanceUID for one in after} - {"1.2.3"}) == 1
    assert len({one.SOPInstanceUID for one in after}) == 5
    assert list(after[0].ImageType) == ["DERIVED", "PRIMARY", "AXIAL"]
    assert "DICOM elements" in warning_of("in", "one.nii", "--sigma 10")
    np.testing.assert_array_equal(nibabel.load("one.nii").get_fdata().T, expected)


def test_slices_are_compared_by_their_real_values():
    slopes = np.array([1, 0.5, 0.25, 1, 0.125])[:, None, None]
    stored = np.rint(noisy((5, 12, 14), "f4") / slopes).astype("i2")
    names = write_series(stored, RescaleSlope=slopes.ravel().tolist())
    warning_of("in", "out", "--sigma 10")
    after = [pydicom.dcmread(f"out/{name}").pixel_array for name in names]
    np.testing.assert_allclose(
        after * slopes, denoise(stored * slopes, 10, backend="numpy"), atol=0.51
    )


def test_padding_is_missing():
    image = noisy((20, 24), "i2")
    image[:6] = 100
    dataset = dataset_of(image)
    dataset.add_new("PixelPaddingValue", "SS", 100)
    dataset.add_new("PixelPaddingRangeLimit", "SS", 90)
    dataset.save_as("in.dcm", enforce_file_format=True)
    warning_of("in.dcm", "out.dcm", "--sigma 10")
    is_padding = (image >= 90) & (image <= 100)
    expected = np.rint(denoise(np.where(is_padding, np.nan, image), 10, backend="numpy"))
    np.testing.assert_array_equal(
        pydicom.dcmread("out.dcm").pixel_array, np.where(is_padding, image, expected)
    )


def test_a_cut_off_slice_fails_its_whole_series(capsys):
    write_series(noisy((5, 12, 14), "i2"))
    Path("in/IM3").write_bytes(Path("in/IM3").read_bytes()[:-50])
    assert main(["denoise", "in", "out"]) == 1
    assert "IM3 of its series" in capsys.readouterr().err
    assert list(Path("out").iterdir()) == []
