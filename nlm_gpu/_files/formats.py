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
_SHORT = (*_WORDS, "int8", "int16")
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
    can_compress: bool = False  # It may lie within gzip or bzip2.
    is_linear: bool = False  # Its values are light, without a tone curve.

    @property
    def is_for_display(self) -> bool:
        """Whether the largest value of its type means white."""
        return self.pixel_kinds is not None

    @property
    def alpha(self) -> str | None:
        """The one kind that it has, if it cannot say which."""
        if not self.is_for_display:
            return None
        return "premultiplied" if self.is_linear else "straight"

    def matches(self, head: bytes) -> bool:
        return bool(re.match(self.signature, head, flags=re.S))

    @property
    def all_suffixes(self) -> tuple[str, ...]:
        ends = ("", ".gz", ".bz2") if self.can_compress else ("",)
        return tuple(one + end for end in ends for one in self.suffixes)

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
    can_compress=True,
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
    Format("PGM", "netpbm", (".pgm", ".pnm"), rb"P[1245]\s", (), _WORDS, ("grey",)),
    Format("PPM", "netpbm", (".ppm", ".pnm"), rb"P[36]\s", (), _WORDS, ("rgb",)),
    Format("PAM", "netpbm", (".pam", ".pnm"), rb"P7\s", (), _WORDS, _FLAT),
    Format(
        "PFM", "netpbm", (".pfm",), rb"P[Ff]\s", (), ("float32",), ("grey", "rgb"), is_linear=True
    ),
    Format("JPEG 2000", "jpeg2000", (".jp2", ".jpf", ".jpx"), b"\0\0\0\x0cjP  ", (), _SHORT, _FLAT),
    Format("J2K", "jpeg2000", (".j2k", ".j2c"), b"\xff\x4f\xff\x51", (), _SHORT, _FLAT),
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
        is_linear=True,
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
        can_compress=True,
    ),
    MRC,
    Format(
        "NIfTI",
        "nifti",
        (".nii",),
        rb"\x5c\x01\0\0|\0\0\x01\x5c|\x1c\x02\0\0|\0\0\x02\x1c",  # The size of its header.
        ("placement", "scaling"),
        library=("nibabel", "nifti"),
        can_compress=True,
    ),
    NPY,
    ZARR,
)
PICTURE_SUFFIXES = tuple(dict.fromkeys(one for kind in FORMATS for one in kind.all_suffixes))
# Other programs use these too.
SHARED_SUFFIXES = tuple(
    f"{one}{end}"
    for one in (".map", ".rec", ".st", ".ali", ".fit", ".fz", ".stk", ".pfm", ".ima")
    for end in ("", ".gz", ".bz2")
)
# These suffixes promise more than their format. Each has a name, and the plain suffix.
VARIANTS = {
    ".ome.tif": ("OME-TIFF", ".tif"),
    ".ome.tiff": ("OME-TIFF", ".tif"),
    ".btf": ("BigTIFF", ".tif"),
    ".tf8": ("BigTIFF", ".tif"),
    ".lsm": ("Zeiss LSM", ".tif"),
    ".stk": ("MetaMorph STK", ".tif"),
    ".mpo": ("MPO", ".jpg"),
    ".fz": ("tile-compressed FITS", ".fits"),
}


def formats_named(name: str) -> list[Format]:
    """By the suffix of a file's name."""
    return [kind for kind in FORMATS if name.lower().endswith(kind.all_suffixes)]


def format_named(name: str) -> Format | None:
    return next(iter(formats_named(name)), None)
