"""NumPy's own format. Nothing is ever unpickled."""

from pathlib import Path

import numpy as np

from nlm_gpu._files.picture import Format, Picture, Private, check_size
from nlm_gpu._layout import ChannelAxis, channels_first, find_channel_axis


def read_npy(path: Path, channel_axis: ChannelAxis = "auto") -> Picture:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    check_size(mapped.nbytes)
    channels_first(mapped, channel_axis)  # Refuses what is no image.
    axis, pixels = find_channel_axis(mapped.shape, channel_axis), np.array(mapped)
    if axis is None:
        return Picture(pixels, "ZYX"[-pixels.ndim :], "grey")
    pixels = np.moveaxis(pixels, axis, -1)
    colours = pixels.shape[-1] == 3
    private = Private("NumPy", None, axis)
    return Picture(pixels, "ZYXS"[-pixels.ndim :], "rgb" if colours else "grey", private=private)


def _write(path: Path, picture: Picture) -> None:
    axis = picture.private_to("NumPy")
    with path.open("wb") as file:
        pixels = picture.pixels if axis is None else np.moveaxis(picture.pixels, -1, axis)
        np.save(file, np.ascontiguousarray(pixels), allow_pickle=False)


NPY = Format("NumPy", (".npy",), b"\x93NUMPY", read_npy, _write, keeps=())
