"""Holds small tools that know nothing of images: checks, progress, threads and memory."""
