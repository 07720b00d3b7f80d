import os
from pathlib import Path

# Here, before anything imports Numba, which reads them once.
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / "build" / "numba")
os.environ.setdefault("NUMBA_OPT", "1")  # Compiles a third faster. test_parity.py also tries 3.
