"""Images that are filtered in pieces: on this machine, or by Dask."""
