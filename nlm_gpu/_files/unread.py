"""Knows the formats that we do not read, and how to convert each."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

_BIO_FORMATS = "convert it with Bio-Formats: bfconvert {} converted.ome.tif"
_NIBABEL = "convert it with nibabel: nib-convert {} converted.nii"
_MAGICK = "convert it with ImageMagick: magick {} converted.tif"
_SIMPLE_ITK = "save it as NIfTI with 3D Slicer or SimpleITK"
_RAW_SUFFIXES = "3fr arw cr2 cr3 crw dng erf iiq kdc mrw nef nrw orf pef raf rw2 rwl sr2 srw x3f"


class Unread(NamedTuple):
    """A format that is known by its suffixes or its first bytes, but is not read."""

    name: str
    suffixes: str
    remedy: str
    signature: bytes = b"(?!)"

    def explanation(self, path: Path) -> str:
        remedy = self.remedy.format(shlex.quote(str(path)))
        return f"it is {self.name}, which nlm-gpu does not read; {remedy}"


CAMERA_RAW = Unread(
    "camera raw",
    _RAW_SUFFIXES,
    "develop it to a 16-bit TIFF, as with darktable or: dcraw -T -6 -w {}",
    rb"FUJIFILMCCD-RAW|II\*\0....CR|IIR[OS]|IIU\0|....ftypcrx ",
)
_UNREAD = (
    CAMERA_RAW,
    Unread("Zeiss CZI", "czi", _BIO_FORMATS, b"ZISRAWFILE"),
    Unread("Nikon ND2", "nd2", _BIO_FORMATS, b"\xda\xce\xbe\x0a"),
    Unread("Leica LIF", "lif lof", _BIO_FORMATS),
    Unread("Olympus OIB, OIF, OIR or VSI", "oib oif oir vsi", _BIO_FORMATS),
    Unread("Imaris", "ims", _BIO_FORMATS),
    Unread("Gatan DigitalMicrograph", "dm3 dm4", _BIO_FORMATS),
    Unread("MINC", "mnc mnc.gz", _NIBABEL),
    Unread("FreeSurfer MGH", "mgh mgz", _NIBABEL),
    Unread("Philips PAR/REC", "par", _NIBABEL),
    Unread("AFNI", "head brik brik.gz", _NIBABEL),
    Unread("Analyze or a NIfTI pair", "hdr img", _NIBABEL),
    Unread("NRRD", "nrrd nhdr", _SIMPLE_ITK, b"NRRD000"),
    Unread("MetaImage", "mha mhd", _SIMPLE_ITK),
    Unread("XISF", "xisf", "save it as FITS with PixInsight or Siril", b"XISF0100"),
    Unread("JPEG XL", "jxl", "convert it with libjxl: djxl {} converted.png", b"\xff\x0a|....JXL "),
    Unread("Photoshop", "psd psb", _MAGICK, b"8BPS"),
    Unread("Radiance HDR", "", _MAGICK, rb"#\?(?:RADIANCE|RGBE)"),
    Unread("Targa", "tga", _MAGICK),
    Unread(
        "HDF5 or netCDF",
        "h5 hdf5 nc",
        "open it in Python, and pass the dataset to nlm_gpu.denoise",
        b"\x89HDF|CDF[\x01\x02]",
    ),
)


def unread_format(path: Path, head: bytes = b"") -> Unread | None:
    """MINC is a kind of HDF5, so a suffix counts for more. Two formats end in .hdr, though."""
    name = path.name.lower()
    named = [one for one in _UNREAD if name.endswith(tuple(f".{s}" for s in one.suffixes.split()))]
    signed = [one for one in _UNREAD if re.match(one.signature, head, flags=re.S)]
    return next(iter(signed + named if name.endswith(".hdr") else named + signed), None)
