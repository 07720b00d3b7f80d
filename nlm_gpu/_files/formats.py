"""Lists the formats, with what each can hold. A format's module is loaded with its first file.

That module has `read(path, reading)`, which gives a `Document`, and `create(pictures)`, which gives
a `Rewrite` for pictures from another format. It may also have `objection(picture)`, which names
what it cannot hold of the pixels, and `dropped(picture)`, which names metadata that it cannot.
"""

import importlib
import importlib.util
import re
import threading
from dataclasses import dataclass
from typing import Any

_PHOTOGRAPH = ("icc_profile", "exif", "xmp")
_BYTES, _WORDS = ("uint8",), ("uint8", "uint16")
_FLAT = ("grey", "grey+alpha", "rgb", "rgb+alpha")
_NO_GREY_ALPHA = ("grey", "rgb", "rgb+alpha")

# Threads that import a library with circular imports at once may see it half made.
_IMPORTING = threading.RLock()


@dataclass(frozen=True)
class Format:
    """A format is a kind of file, with what it can hold. None stands for anything."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression for the first bytes.
    keeps: tuple[str, ...] = ()  # The fields of a `Picture` that it has a place for.
    dtypes: tuple[str, ...] | None = None
    pixel_kinds: tuple[str, ...] | None = None  # Of single 2-D images, such as "rgb+alpha".
    largest_side: int | None = None
    library: tuple[str, str] | None = None  # An optional one, and the extra that installs it.
    can_gzip: bool = False

    def matches(self, head: bytes) -> bool:
        return bool(re.match(self.signature, head, flags=re.S))

    @property
    def all_suffixes(self) -> tuple[str, ...]:
        return (*self.suffixes, *(f"{one}.gz" for one in self.suffixes if self.can_gzip))

    @property
    def absence(self) -> str | None:
        """What to do, if its library is not installed."""
        if self.library and importlib.util.find_spec(self.library[0]) is None:
            return f"{self.name} takes {self.library[0]}; install nlm-gpu's extra {self.library[1]}"
        return None

    @property
    def module(self) -> Any:
        if self.absence:
            raise ValueError(self.absence)
        with _IMPORTING:
            return importlib.import_module(f"nlm_gpu._files.{self.module_name}")


TIFF = Format(
    "TIFF",
    "tiff",
    (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"),
    rb"II[*+]\x00|MM\x00[*+]",
    (*_PHOTOGRAPH, "dpi", "no_data"),
)
NPY = Format("NumPy", "npy", (".npy",), b"\x93NUMPY")
ZARR = Format("Zarr", "zarr", (".zarr",), b"(?!)", library=("zarr", "dask"))
DICOM = Format(
    "DICOM", "dicom", (".dcm", ".dicom", ".ima"), b".{128}DICM", library=("pydicom", "dicom")
)
MRC = Format(
    "MRC",
    "mrc",
    (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
    rb".{208}MAP[ \x00]",
    dtypes=("uint8", "int8", "int16", "uint16", "float16", "float32", "complex64"),
    library=("mrcfile", "mrc"),
    can_gzip=True,
)
GIF = Format("GIF", "gif", (".gif",), b"GIF8[79]a", (), _BYTES, _FLAT, 65535)

FORMATS = (
    DICOM,  # Its first 128 bytes may be those of a TIFF.
    Format("PNG", "png", (".png",), b"\x89PNG\r\n\x1a\n", (*_PHOTOGRAPH, "dpi"), _WORDS, _FLAT),
    Format(
        "JPEG",
        "jpeg",
        (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
        b"\xff\xd8\xff",
        (*_PHOTOGRAPH, "dpi"),
        _BYTES,
        ("grey", "rgb", "cmyk"),
        65500,
    ),
    TIFF,
    Format("WebP", "webp", (".webp",), b"RIFF....WEBP", _PHOTOGRAPH, _BYTES, _NO_GREY_ALPHA, 16383),
    Format("BMP", "bmp", (".bmp",), b"BM", ("dpi",), _BYTES, ("grey", "rgb")),
    GIF,
    Format(
        "Netpbm",
        "netpbm",
        (".pgm", ".ppm", ".pnm", ".pam", ".pfm"),
        rb"P[1-7Ff]\s",
        dtypes=(*_WORDS, "float32"),
        pixel_kinds=_FLAT,
    ),
    Format(
        "JPEG 2000",
        "jpeg2000",
        (".jp2", ".j2k", ".j2c", ".jpf", ".jpx"),
        b"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
        dtypes=(*_WORDS, "int8", "int16"),
        pixel_kinds=_FLAT,
    ),
    Format(
        "AVIF",
        "avif",
        (".avif",),
        b"....ftyp(?:....){0,8}avi[fs]",
        _PHOTOGRAPH,
        _BYTES,
        _NO_GREY_ALPHA,
    ),
    Format(
        "HEIC",
        "heic",
        (".heic", ".heif", ".hif"),
        b"....ftyp(?:hei[cxms]|mif1)",
        _PHOTOGRAPH,
        _BYTES,
        _NO_GREY_ALPHA,
        library=("pillow_heif", "heic"),
    ),
    Format(
        "OpenEXR",
        "exr",
        (".exr",),
        b"v/1\x01",
        dtypes=("float16", "float32"),
        pixel_kinds=_FLAT,
        library=("OpenEXR", "exr"),
    ),
    Format(
        "FITS",
        "fits",
        (".fits", ".fit", ".fts", ".fz"),
        b"SIMPLE  =",
        ("no_data",),
        (
            *(f"{sign}int{bits}" for sign in ("u", "") for bits in (8, 16, 32, 64)),
            "float32",
            "float64",
        ),
        library=("astropy", "fits"),
        can_gzip=True,
    ),
    MRC,
    Format(
        "NIfTI",
        "nifti",
        (".nii",),
        rb"\x5c\x01\0\0|\0\0\x01\x5c|\x1c\x02\0\0|\0\0\x02\x1c",  # The size of its header.
        library=("nibabel", "nifti"),
        can_gzip=True,
    ),
    NPY,
    ZARR,
)
PICTURE_SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.all_suffixes)
# Other programs use these too.
SHARED_SUFFIXES = tuple(
    f"{one}{end}"
    for one in (".map", ".rec", ".st", ".ali", ".fit", ".fz", ".stk", ".pfm", ".ima")
    for end in ("", ".gz")
)


def format_named(name: str) -> Format | None:
    """By the suffix of a file's name."""
    return next((kind for kind in FORMATS if name.lower().endswith(kind.all_suffixes)), None)
