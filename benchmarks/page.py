"""Holds measured tables, and writes them into the benchmarks page."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TIMES = "\N{MULTIPLICATION SIGN}"

Row = Sequence[str | None]  # None stands for what a peer that is not installed would give.


class Table(NamedTuple):
    """A table of the page, where a comment with its name stands above it."""

    name: str
    header: Sequence[str]
    rows: Sequence[Row]
    keys: int = 1  # So many cells tell a row from the others.

    def __str__(self) -> str:
        lines = [_line(self.header), "|---" * len(self.header) + "|", *map(_line, self.rows)]
        return "\n".join(lines)


def _line(cells: Row) -> str:
    return f"| {' | '.join(cell or '' for cell in cells)} |"


def formatted(numbers: Iterable[float], form: str = ".2f") -> list[str]:
    return [format(number, form).replace("-", "\N{MINUS SIGN}") for number in numbers]


def show(tables: Iterable[Table], write: bool = False) -> None:
    for table in tables:
        print(f"\n{table}", flush=True)
        if write:
            write_table(table)


def write_table(table: Table, page: Path = PAGE) -> None:
    """Replace the table of this name. The rows and cells that were not measured stay."""
    before, marker, rest = page.read_text("utf-8").partition(f"<!-- {table.name} -->\n")
    if not marker:
        raise SystemExit(f"{page} has no place for the table {table.name}")
    old, _, after = rest.partition("\n\n")
    rows: dict[tuple[str | None, ...], Row] = {}
    if old.startswith(_line(table.header)):
        cells = [[one.strip() for one in line.split("|")[1:-1]] for line in old.splitlines()[2:]]
        rows = {tuple(row[: table.keys]): row for row in cells}
    for row in table.rows:
        kept = rows.get(tuple(row[: table.keys]), row)
        rows[tuple(row[: table.keys])] = [new or old for new, old in zip(row, kept, strict=True)]
    merged = table._replace(rows=list(rows.values()))
    page.write_text(f"{before}{marker}{merged}\n\n{after}", "utf-8")
