"""Gives the papers' own methods, as `docs/papers.md` defines them for its readers."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"


def examples_in(page: Path) -> list[str]:
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def literal_methods() -> SimpleNamespace:
    names: dict[str, Any] = {}
    for example in examples_in(DOCS / "papers.md"):
        exec(example, names)
    return SimpleNamespace(**names)
