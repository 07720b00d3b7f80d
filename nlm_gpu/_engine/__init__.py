"""Takes an array down the road of five steps that `road.py` shows: whole, in tiles or by Dask."""
