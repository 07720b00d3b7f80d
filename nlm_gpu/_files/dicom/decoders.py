"""Lends pydicom the decoders of imagecodecs, so that compressed files need no more packages."""

import functools
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder

LABEL = "imagecodecs"
_DECODERS = {
    uid.JPEGExtended12Bit: "jpeg8_decode",
    uid.JPEGLossless: "jpeg_decode",
    uid.JPEGLosslessSV1: "jpeg_decode",
    uid.JPEGLSLossless: "jpegls_decode",
    uid.JPEGLSNearLossless: "jpegls_decode",
    uid.JPEG2000Lossless: "jpeg2k_decode",
    uid.JPEG2000: "jpeg2k_decode",
    uid.HTJ2KLossless: "jpeg2k_decode",
    uid.HTJ2KLosslessRPCL: "jpeg2k_decode",
    uid.HTJ2K: "jpeg2k_decode",
}
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, (LABEL,))  # pydicom asks for this and the next.


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


@functools.cache  # Once a process.
def register() -> None:
    for syntax in _DECODERS:
        get_decoder(syntax).add_plugin(LABEL, (__name__, "decode"))


def decode(data: bytes, runner: Any) -> bytes:
    name = _DECODERS[runner.transfer_syntax]
    # pydicom converts the colours itself, as the dataset names them.
    is_jpeg_colour = name in ("jpeg_decode", "jpeg8_decode") and runner.samples_per_pixel == 3
    as_stored = {"colorspace": "RGB", "outcolorspace": "RGB"} if is_jpeg_colour else {}
    pixels = getattr(imagecodecs, name)(bytes(data), **as_stored)
    runner.set_option("planar_configuration", 0)
    if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
        runner.set_option("photometric_interpretation", "RGB")
    return bytes(
        np.ascontiguousarray(pixels, f"<{pixels.dtype.kind}{runner.bits_allocated // 8}").data
    )
