"""How the fleet's commands all put lists, counts, times and parts into words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

# Each unit, with its seconds and the count from which the next one reads better.
_UNITS = (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48))
_DAY_SECONDS = 86400


def some(names: Sequence[str], most: int | None = 5) -> str:
    """`a, b and 7 more`."""
    shown = names[:most]
    more = f" and {len(names) - len(shown)} more" if len(shown) < len(names) else ""
    return ", ".join(shown) + more


def by_cause(causes: Mapping[str, str], most_names: int | None = None) -> list[str]:
    """From each node's cause, a line such as `a, b: no answer` for each cause, commonest first."""
    names = defaultdict(list)
    for name, cause in sorted(causes.items()):
        names[cause].append(name)
    return [
        some(names[cause], most_names) + (f": {cause}" if cause else "")
        for cause in sorted(names, key=lambda cause: -len(names[cause]))
    ]


def sentences_by_cause(
    opening: str, causes: Mapping[str, str], most_names: int | None = 5
) -> list[str]:
    """`Could not read a, b: no answer.`"""
    return [f"{opening} {line.rstrip('.')}." for line in by_cause(causes, most_names)]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """`7.5 s`, `40 min`, `24 h` or `3 days`."""
    for unit, size, limit in _UNITS:
        if seconds < limit * size:
            return f"{_rounded(seconds / size)} {unit}"
    return f"{_rounded(seconds / _DAY_SECONDS)} days"


def percent(part: float) -> str:
    return f"{_rounded(100 * part)}%"


def _rounded(number: float) -> str:
    return f"{number:.{1 if number < 10 else 0}f}".removesuffix(".0")
