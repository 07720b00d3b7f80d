"""Finds the items of a batch that are alike."""

from collections.abc import Hashable, Iterable


def group_by(keys: Iterable[Hashable]) -> list[list[int]]:
    """Return the places of equal keys, in the order in which each first occurs."""
    groups: dict[Hashable, list[int]] = {}
    for number, key in enumerate(keys):
        groups.setdefault(key, []).append(number)
    return list(groups.values())
