"""The pixels nearby."""

from dataclasses import KW_ONLY, dataclass

from nlm_gpu._backends.interface import Advance, Array, Triple, WindowShape
from nlm_gpu._checks import check_number, check_odd_size
from nlm_gpu._filter.part import Search, Task

LARGEST_WINDOW = 2049


@dataclass(frozen=True)
class Window(Search):
    """Compare a pixel with all others in the square, or in a volume the cube, around it.

    The window ends where the image does. Time grows with the number of pixels in it.

    Args:
        size: The full width in pixels; odd.
        rho: The standard deviation, in pixels, of a Gaussian that favours near candidates.
            None favours none.
    """

    size: int = 21
    _: KW_ONLY
    rho: float | None = None

    def __post_init__(self) -> None:
        self._keep(size=check_odd_size("Window size", self.size, LARGEST_WINDOW))
        if self.rho is not None:
            hint = "try a third of the size, or None for a flat window"
            self._keep(rho=check_number("Window rho", self.rho, hint, positive=True))

    def _average(
        self, task: Task, estimate: Array, values: Array, spread: int, advance: Advance | None
    ) -> Array:
        guide = task.describe(estimate)
        window = WindowShape(
            radii=window_radii(self.size, guide.shape),
            falloff=0.0 if self.rho is None else 0.5 / max(self.rho, 1e-3) ** 2,
            spread_radii=(spread // 2 if guide.shape[0] > 1 else 0, spread // 2, spread // 2),
        )
        return task.backend.window_average(guide, values, window, task.weighting, advance)


def window_radii(size: int, shape: Triple) -> Triple:
    z, y, x = (min(size // 2, length - 1) for length in shape)
    return z, y, x
