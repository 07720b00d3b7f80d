"""Reports the progress of work that is queued long before it is done."""

import cupy

from nlm_gpu._support.progress import Advance


def report_when_done(advance: Advance | None, share: float) -> None:
    """Wait for the queued work only if somebody is watching it."""
    if advance:
        cupy.cuda.get_current_stream().synchronize()
        advance(share)
