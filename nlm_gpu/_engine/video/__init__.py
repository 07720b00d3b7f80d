"""Feeds the frames of a video to the filter, each with the frames around it."""
