"""Fits the networks of the noise estimate. `make fit` runs it."""
