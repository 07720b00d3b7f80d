"""Takes an array through the five steps of `pipeline.py`: whole, in tiles or by Dask."""
