"""Hands an HDR10 video's mastering display and light levels to the encoders that take them."""

import struct
from typing import Any

_PARAMETERS = {  # The option that holds an encoder's own, and its names for the two.
    "libx264": ("x264-params", "mastering-display", "cll"),
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
}
_CHROMATICITY_STEPS, _LUMINANCE_STEPS = 50_000, 10_000  # H.264 and HEVC count in these.


def with_hdr(options: dict[str, str], encoder: str, frame: Any) -> dict[str, str]:
    if encoder not in _PARAMETERS:
        return options
    option, display_name, levels_name = _PARAMETERS[encoder]
    parts = [options[option]] if option in options else []
    if (display := frame.side_data.get("MASTERING_DISPLAY_METADATA")) is not None:
        *fractions, has_primaries, has_luminance = struct.unpack_from("22i", bytes(display))
        if has_primaries and has_luminance:
            values = [a / b for a, b in zip(fractions[::2], fractions[1::2], strict=True)]
            parts.append(f"{display_name}={_display(values, encoder != 'libsvtav1')}")
    if (levels := frame.side_data.get("CONTENT_LIGHT_LEVEL")) is not None:
        parts.append("{}={},{}".format(levels_name, *struct.unpack_from("2I", bytes(levels))))
    return options | {option: ":".join(parts)} if parts else options


def _display(values: list[float], in_steps: bool) -> str:
    """From x and y of red, green, blue and white, and the least and the greatest luminance."""
    if in_steps:
        steps = [_CHROMATICITY_STEPS] * 8 + [_LUMINANCE_STEPS] * 2
        values = [round(value * count) for value, count in zip(values, steps, strict=True)]
    return "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*values)
