"""Reflects positions beyond the border of an image back into it."""

from nlm_gpu._backends.cpu.jit import helper


@helper
def mirror(index: int, length: int) -> int:
    """Reflect about the first and the last pixel, as often as it takes."""
    if length == 1:
        return 0
    while not 0 <= index < length:
        index = -index if index < 0 else 2 * length - 2 - index
    return index
