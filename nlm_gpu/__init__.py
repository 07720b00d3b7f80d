"""Fast non-local means denoising of images, volumes and video, on the GPU or the CPU."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nlm_gpu._public import *  # noqa: F403

__version__ = "0.2.0"


if not TYPE_CHECKING:  # So that a misspelt name stays an error to a type checker.

    def __getattr__(name: str) -> Any:
        """NumPy and the rest are loaded at the first use of a name."""
        if name == "papers":
            return importlib.import_module("nlm_gpu.papers")
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("nlm_gpu._public")
            if name == "__all__" or name in public.__all__:
                return globals().setdefault(name, getattr(public, name))
        raise AttributeError(f"module 'nlm_gpu' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
