"""Writes DICOM series and enhanced files."""

from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

AXIAL = (1, 0, 0, 0, 1, 0)


def item(**elements):
    dataset = Dataset()
    dataset.update(elements)
    return dataset


def save(path, pixels, kind=uid.MRImageStorage, **elements):
    dataset = item(SOPClassUID=kind, StudyInstanceUID="1.2.3", SeriesInstanceUID="1.2.3.4")
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.update({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "M"], **elements})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def write_series(volumes, folder="in", direction=AXIAL, step=3, name="IM{}", **elements):
    """`volumes` is (time, z, y, x), with voxels of 0.5 along x and 0.8 along y."""
    normal = np.cross(direction[:3], direction[3:])
    for number, (time, z) in enumerate(np.ndindex(volumes.shape[:2]), 1):
        place = {
            "ImageOrientationPatient": np.round(direction, 6).tolist(),
            "ImagePositionPatient": np.round((-12, 7, 30) + z * step * normal, 5).tolist(),
            "PixelSpacing": [0.8, 0.5],
            "SliceThickness": abs(step),
            "AcquisitionNumber": time + 1,
        }
        path = Path(folder, name.format(number))
        save(path, volumes[time, z], InstanceNumber=number, SeriesNumber=1, **place | elements)


def write_enhanced(path, volumes, slopes, order):
    """`slopes` is (time, z), and `order` lists the frames as such pairs."""
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 3 * z])],
            FrameContentSequence=[item(StackID="1", TemporalPositionIndex=time + 1)],
            PixelValueTransformationSequence=[
                item(RescaleSlope=float(slopes[time, z]), RescaleIntercept=0, RescaleType="US")
            ],
        )
        for time, z in order
    ]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=list(AXIAL))],
        PixelMeasuresSequence=[item(PixelSpacing=[0.8, 0.5], SliceThickness=3)],
    )
    frames = np.stack([volumes[place] for place in order])
    own = {"PerFrameFunctionalGroupsSequence": groups, "SharedFunctionalGroupsSequence": [shared]}
    save(path, frames, uid.EnhancedMRImageStorage, **own)
