"""Writes measured rows into the table of peers in the benchmarks page."""

from pathlib import Path
from typing import NamedTuple

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
HEADER = (
    "| Benchmark | Peer | Seconds | Our megapixels a second | We are faster by "
    "| PSNR | Memory | Scaling |\n|---|---|---|---|---|---|---|---|\n"
)


class Result(NamedTuple):
    seconds: float
    ratio: float  # To our time.
    psnr: float
    megabytes: float
    scaling: float


def row(title: str, peer: str, megapixels: float, ours: Result, theirs: Result) -> str:
    cells = (
        title,
        peer,
        f"{ours.seconds:.3g}, {theirs.seconds:.3g}",
        f"{megapixels / ours.seconds:.1f}",
        f"{theirs.ratio:.{0 if theirs.ratio >= 10 else 1}f}×",  # noqa: RUF001
        f"{ours.psnr:.2f}, {theirs.psnr:.2f}",
        f"{ours.megabytes:.0f}, {theirs.megabytes:.0f}",
        f"{ours.scaling:.1f}, {theirs.scaling:.1f}",
    )
    return f"| {' | '.join(cells)} |"


def write_rows(rows: list[str], page: Path = PAGE) -> None:
    """A row replaces that of the same benchmark and peer. The rows of absent peers stay."""
    before, rest = page.read_text("utf-8").split(HEADER)
    table, _, after = rest.partition("\n\n")
    by_key = {(line.split("`")[1], line.split("|")[2]): line for line in table.splitlines() + rows}
    page.write_text(before + HEADER + "\n".join(by_key.values()) + "\n\n" + after, "utf-8")
