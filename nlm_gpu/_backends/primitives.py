"""Lists the primitives that a backend must provide, by job. `interface.py` has their data."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Protocol

from nlm_gpu._arrays import Array
from nlm_gpu._backends.block_table import Blocks
from nlm_gpu._backends.interface import (
    JUST_ITSELF,
    BackendName,
    Descriptors,
    Faiss,
    FusedPass,
    Groups,
    Guide,
    KMeans,
    Neighbourhood,
    TapsByAxis,
    Weighting,
    WindowShape,
)
from nlm_gpu._backends.memory import Memory
from nlm_gpu._backends.patch_groups import GroupModel, Matches, Matching
from nlm_gpu._backends.pixels import Prefilter, Units
from nlm_gpu._backends.refinement import Refinement
from nlm_gpu._backends.tree import Selection, TreeLevel
from nlm_gpu._backends.trial_table import Draws
from nlm_gpu._support.progress import Advance


class Measuring(Protocol):
    """Reduces samples of the pixels to the tables that the noise is estimated from."""

    def measure_levels(self, items: Sequence[Array], grid: Sequence[Array]) -> Array:
        """The table of `level_table.py`, for pixels that are alike in shape and type.

        `grid` holds positions along z, y and x, on the host.
        """

    def count_marks(self, pixels: Array, grids: Mapping[int, Sequence[Array]]) -> Array:
        """The table that `_arrays/slices.py` defines."""

    def block_statistics(self, blocks: Blocks, levels: Array) -> tuple[Array, Array]:
        """Return the tables of `block_table.py`, and the figures of the single blocks.

        They are (item, view, partners, channel, bin, column) and (item, view, channel, figure,
        block).
        """

    def draw_samples(self, draws: Draws, probes: Array) -> Array:
        """Return the samples of `trial_table.py`, as (item, version, channel, z, y, x).

        `probes` is two planes of float32 in the shape of every grid, on the host.
        """

    def residual_statistics(
        self, samples: Array, results: Array, probes: Array, cell: tuple[int, int]
    ) -> Array:
        """Return the table of `trial_table.py`, as (item, run, column, channel, cell).

        `results` is (item, run, without and with the probes, channel, z, y, x).
        """


class Converting(Protocol):
    """Converts, smooths and resamples planes."""

    def read_pixels(self, pixels: Array, units: Units) -> Array:
        """Planes in working units."""

    def write_pixels(
        self, filtered: Array, pixels: Array, units: Units, channels: Sequence[int], target: Array
    ) -> None:
        """Take these channels of planes that were made from `pixels` back to their units.

        Integers are rounded and clipped. Unless the units are exact, only the change is added to
        the pixels, which keeps the digits that float32 cannot hold. This may overwrite `filtered`.
        """

    def copy_pixels(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        """All are alike in shape and type."""

    def prefilter(self, planes: Array, prefilter: Prefilter) -> Array:
        """New planes."""

    def correlate(self, planes: Array, taps: TapsByAxis) -> Array:
        """Apply the taps along each of these axes, mirrored at its ends."""

    def mix_channels(self, planes: Array, matrix: Array) -> Array:
        """Multiply each pixel's channels by a square matrix, which is on the host."""

    def resample_patches(self, stack: Array, poses: Array, size: int) -> Array:
        """Planes of the size² samples of each pixel's patch, channel after channel.

        `stack` is (channel, level, y, x). `poses` is three planes: the step from one sample to the
        next along x and y, and the level. Interpolation is linear in all three.
        """


class WindowFiltering(Protocol):
    """Averages over a search window, and refines that average."""

    def run_fused_passes(self, fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
        """Their pixels are alike in shape and type."""

    def prepare_fused_passes(self, fused_passes: Sequence[FusedPass]) -> Callable[[], None]:
        """Return what runs them on the pixels that their arrays hold by then, as often as asked."""

    def window_average(
        self,
        guide: Guide,
        values: Array,
        window: WindowShape,
        weighting: Weighting,
        advance: Advance | None,
        totals: Array | None = None,
    ) -> Array:
        """Average `values` over each pixel's window, weighted by likeness in `guide`.

        `totals`, two planes, receives the sum and the largest of each pixel's candidates' weights.
        """

    def refine(self, pilot: Array, others: Sequence[Array], refinement: Refinement) -> Array:
        """Return new planes. The others are the noisy planes, and perhaps a second opinion."""


class Searching(Protocol):
    """Finds candidates beyond a window: clusters, samples and nearest neighbours."""

    def two_means(
        self, descriptors: Descriptors, members: Array, starts: Array, sizes: Array
    ) -> Array:
        """For each run of members: a left centre, a right centre and the mean; 0 if it is empty.

        The starts and sizes are on the host.
        """

    def mark_members(
        self,
        descriptors: Descriptors,
        level: TreeLevel,
        stretches: Array,
        centres: Array,
        limits: tuple[float, float],
    ) -> tuple[Array, Array]:
        """The marks and tallies of `tree.py`. The limits are those for FAR and for NEAR."""

    def select_members(
        self, members: Array, marks: Array, selection: Selection
    ) -> tuple[Array, Array]:
        """The members that are kept, and whether each is at home."""

    def least_scores(
        self, descriptors: Descriptors, origin: Array, directions: Array, biases: Array
    ) -> Array:
        """For each pixel the int64 n for which (it - origin) @ directions[n] + biases[n] is least.

        The three are on the host, and all is computed in float64.
        """

    def nearest(self, descriptors: Descriptors, groups: Groups, count: int) -> Array:
        """For each of the groups' pixels a row of its nearest candidates, in any order.

        Rows are int32, and filled up with -1 if there are too few.
        """

    def faiss(self, engine: str) -> Faiss | None:
        """Return FAISS if it is to search instead. `engine` is that of `Nearest`."""

    def library_kmeans(self, choice: str) -> KMeans | None:
        """Return cuML's k-means if it is to be used. `choice` is the `kmeans` of `ClusterTree`."""


class CandidateAveraging(Protocol):
    """Averages over the candidates that a search has found."""

    def group_average(
        self,
        descriptors: Descriptors,
        groups: Groups,
        values: Array,
        weighting: Weighting,
        advance: Advance | None,
        totals: Array | None = None,
        skipped: Neighbourhood = JUST_ITSELF,
    ) -> Array:
        """Average (channel, pixel) `values` over groups of all pixels. `totals` is as above.

        A pixel skips the candidates in its surroundings.
        """

    def list_distances(self, descriptors: Descriptors, pixels: Array, candidates: Array) -> Array:
        """From each pixel to its row of candidates; infinite where a candidate is -1."""

    def list_average(
        self,
        pixels: Array,
        candidates: Array,
        distances: Array,
        values: Array,
        weighting: Weighting,
    ) -> Array:
        """Average `values`, which are (channel, pixel), over each row; gives (channel, row)."""


class MotionEstimating(Protocol):
    """Estimates and compensates the motion between frames."""

    def shrink(self, planes: Array, levels: int) -> list[Array]:
        """The pyramid of `motion.py`, as 2-D images from the finest on."""

    def match_blocks(
        self, image: Array, others: Sequence[Array], above: Array | None, noise: float
    ) -> Array:
        """One level of the search. `above` is what the coarser one found, if any."""

    def settle_moves(self, found: Sequence[Array]) -> Array:
        """The finest level's findings at full resolution, with all blocks lost at a cut."""

    def move_blocks(
        self, frames: Sequence[Array], moves: Sequence[Array | None], keeps_lost: bool, stack: Array
    ) -> None:
        """Fill each z of `stack` from a frame's planes, each block from where its move points.

        A lost block is filled with FAR_AWAY, unless it is to be kept.
        """


class GroupFiltering(Protocol):
    """Matches patches, and filters each group of them together."""

    def match_patches(self, planes: Array, matching: Matching) -> Iterator[Matches]:
        """The group of each reference patch, a batch at a time."""

    def filter_groups(
        self,
        pilot: Array,
        noisy: Array,
        batches: Iterable[Matches],
        model: GroupModel,
        advance: Advance | None,
    ) -> Array:
        """The noisy planes that the model names, with all these groups filtered and put back."""


class Backend(
    Memory,
    Measuring,
    Converting,
    WindowFiltering,
    Searching,
    CandidateAveraging,
    MotionEstimating,
    GroupFiltering,
    Protocol,
):
    """A backend provides the primitives. Only `totals`, `target` and `stack` are written to."""

    name: BackendName
    xp: ModuleType
    dtype: type

    def describe(self) -> str:
        """The hardware and the libraries, for a bug report."""
