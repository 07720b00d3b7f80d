"""Holds the searches, which say which pixels are compared with a pixel."""
