"""Checks on the paths that a user gives."""

from pathlib import Path


def is_same_file(one: Path, other: Path) -> bool:
    """By any link. False if either cannot be reached: opening it will name the cause."""
    try:
        return one.samefile(other)
    except OSError:
        return False
