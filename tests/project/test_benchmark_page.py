import re

from benchmarks import page


def test_a_new_row_replaces_only_that_of_its_benchmark_and_peer(tmp_path):
    ours, slow, slower = (page.Result(s, s / 0.5, 30, 10, 9) for s in (0.5, 1, 20))
    old = [page.row("`a`: old", peer, 2, ours, slow) for peer in ("one", "two")]
    path = tmp_path / "page.md"
    path.write_text("Before\n\n" + page.HEADER + "\n".join(old) + "\n\nAfter\n", "utf-8")
    page.write_rows([page.row("`a`: new", "one", 2, ours, slower)], path)
    new = "| `a`: new | one | 0.5, 20 | 4.0 | 40\u00d7 | 30.00, 30.00 | 10, 10 | 9.0, 9.0 |"
    assert path.read_text("utf-8") == f"Before\n\n{page.HEADER}{new}\n{old[1]}\n\nAfter\n"


def test_the_readme_claims_no_ratio_or_score_that_the_benchmarks_lack():
    readme = (page.PAGE.parents[1] / "README.md").read_text("utf-8")
    figures = re.findall(r"[\d.]+\u00d7(?!\d)|\b\d\d\.\d\d\b", readme)
    assert len(figures) > 10
    assert [one for one in figures if f" {one}" not in page.PAGE.read_text("utf-8")] == []
