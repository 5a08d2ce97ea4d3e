"""What `qgars fleet why` is asked about, and for when."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import click

from qgars_agent.cli.terminal import printable
from qgars_agent.history.query import POD

_SHORT_NAMES = {
    POD: "po",
    "deployment": "deploy",
    "replicaset": "rs",
    "statefulset": "sts",
    "daemonset": "ds",
    "job": "job",
    "cronjob": "cj",
    "replicationcontroller": "rc",
    "rollout": "ro",
}
_KINDS = {word: kind for kind, short in _SHORT_NAMES.items() for word in (short, f"{kind}s")}
_MOMENT = re.compile(
    r"(?:(?P<date>\d{4}-\d\d-\d\d)[T ])?(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)
# A time of day that lies this little ahead is taken for today's, on a clock that is slightly fast.
_AHEAD_SECONDS = 60


def subject(words: Sequence[str]) -> tuple[str, str]:
    """The kind and the name, from `NAME`, `KIND/NAME` or `KIND NAME`, as kubectl takes them."""
    parts = "/".join(words).split("/")
    if len(parts) > 2 or not all(parts):
        raise click.UsageError(
            f"{printable(' '.join(words))} is not one pod or KIND/NAME. Give a namespace with -n."
        )
    kind = parts[0].partition(".")[0].lower() if len(parts) == 2 else POD
    return _KINDS.get(kind, kind), parts[-1]


def is_known_kind(kind: str) -> bool:
    return kind in _SHORT_NAMES


def moment(text: str) -> float:
    """Unix time. A time of day is the latest such, and is local unless it has a zone."""
    if found := _MOMENT.fullmatch(text.strip().upper()):
        with suppress(ValueError, OverflowError):
            return _unix_time(found, time.time())
    example = "14:05, 14:05:30Z or 2026-03-01T14:05+01:00"
    raise click.BadParameter(f"{printable(text)} is not a time such as {example}")


def _unix_time(found: re.Match[str], now: float) -> float:
    zone = (found["zone"] or "").replace("UTC", "Z")
    time_of_day = f"{found['hour']:0>2}{found['rest']}{zone}"
    if found["date"]:
        return datetime.fromisoformat(f"{found['date']}T{time_of_day}").timestamp()
    # In another zone it may be tomorrow already, or still yesterday.
    days = (datetime.fromtimestamp(now).date() + timedelta(days) for days in range(-2, 3))
    moments = (datetime.fromisoformat(f"{day}T{time_of_day}").timestamp() for day in days)
    return max(moment for moment in moments if moment <= now + _AHEAD_SECONDS)
