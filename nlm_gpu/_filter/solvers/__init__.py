"""Holds the solvers, which say what is done with the candidates."""
