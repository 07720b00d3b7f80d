"""Reads the Python examples of a page, which the tests run and `draw.py` illustrates."""

import re
from pathlib import Path


def examples_in(page: Path) -> list[str]:
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
