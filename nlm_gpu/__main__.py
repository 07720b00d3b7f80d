"""Starts the command, as `nlm-gpu` or as `python -m nlm_gpu`."""

import gc
import sys


def start() -> None:
    # Modules are never garbage, yet searching them for it would take a tenth of a short run.
    gc.disable()
    from nlm_gpu._cli import main

    gc.freeze()
    gc.enable()
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    start()
