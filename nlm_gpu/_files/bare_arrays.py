"""Makes a picture of an array whose file does not say what its axes are, and an array again."""

from dataclasses import replace

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.advice import FLAGS
from nlm_gpu._arrays.axes import axis_names, find_axes
from nlm_gpu._arrays.kinds import check_contents
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._files.picture import Colours, Picture, Reading, channels_last


def as_picture(array: Array, reading: Reading) -> Picture:
    """The channels go last, and the other axes keep their order."""
    check_contents(array)
    axes = find_axes(
        array.shape, reading.channel_axis, reading.batch_axes, axis_names(array), FLAGS
    )
    letters = dict(zip(reversed(axes.space), "XYZ", strict=False)) | dict.fromkeys(axes.batch, "Q")
    order = channels_last(len(array.shape), axes.channel)
    colours: Colours = "rgb" if axes.lengths([axes.channel]) == (3,) else "grey"
    picture = Picture(
        rearranged(array, order), "".join(letters.get(n, "S") for n in order), colours
    )
    return replace(picture, array_axes=axes)


def array_order(picture: Picture, is_own_format: bool) -> list[int]:
    """The axes of the array to write, in the order that gives the picture's pixels.

    The channels return to their place in the format that they came from, and in a batch.
    """
    axes = picture.array_axes
    returns = axes and (axes.batch or is_own_format)
    return channels_last(len(picture.axes), axes.channel if axes and returns else None)
