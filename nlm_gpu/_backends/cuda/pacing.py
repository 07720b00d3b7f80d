"""Paces long work: it bounds each launch, and reports the progress of what was queued."""

import cupy

from nlm_gpu._support.progress import Advance

# Of all the pairs of descriptors that one launch compares. This keeps clear of the watchdog that
# ends a kernel after a few seconds on a card with a display.
ENTRIES_PER_LAUNCH = 10**11


def report_when_done(advance: Advance | None, share: float) -> None:
    """Wait for the queued work only if somebody is watching it."""
    if advance:
        cupy.cuda.get_current_stream().synchronize()
        advance(share)
