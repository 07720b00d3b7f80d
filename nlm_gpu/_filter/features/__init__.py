"""Holds the features, which say what a pixel looks like."""
