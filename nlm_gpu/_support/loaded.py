"""Looks into libraries that the caller may have imported, without importing them."""

import sys
from typing import Any


def if_loaded(module: str, name: str) -> Any:
    """Return None also while another thread is still importing the module."""
    return getattr(sys.modules.get(module), name, None)
