import re

import pytest

from benchmarks import page
from benchmarks.page import Table, write_table


def test_a_table_replaces_only_the_rows_and_cells_that_were_measured(tmp_path):
    old = Table("b", ["Set", "Ours", "Theirs"], [["one", "1", "2"], ["two", "3", "4"]])
    path, other = tmp_path / "page.md", f"<!-- a -->\n{old}\n\n"
    path.write_text(f"{other}<!-- b -->\n{old}\n\nAfter\n", "utf-8")
    write_table(old._replace(rows=[["one", "5", None], ["new", "6", None]]), path)
    rows = "| one | 5 | 2 |\n| two | 3 | 4 |\n| new | 6 |  |"
    expected = f"{other}<!-- b -->\n| Set | Ours | Theirs |\n|---|---|---|\n{rows}\n\nAfter\n"
    assert path.read_text("utf-8") == expected
    with pytest.raises(SystemExit, match="no place for the table c"):
        write_table(old._replace(name="c"), path)


def test_the_readme_claims_no_ratio_or_score_that_the_benchmarks_lack():
    readme = (page.PAGE.parents[1] / "README.md").read_text("utf-8")
    figures = re.findall(r"[\d.]+\u00d7(?!\d)|\b\d\d\.\d\d\b", readme)
    assert len(figures) > 10
    assert [one for one in figures if f" {one}" not in page.PAGE.read_text("utf-8")] == []
