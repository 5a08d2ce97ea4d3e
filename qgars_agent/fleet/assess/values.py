"""The chart's values for an assessed cluster: a trial where it may gain, and otherwise observe."""

import re
from collections.abc import Container
from itertools import count

from qgars_agent.fleet.assess.pool import Help, Pool, PoolVerdict
from qgars_agent.fleet.cluster import Json

_OBSERVE: Json = {"mode": "observe"}
# With room for a number, within the 63 characters of a pool's name.
_LONGEST_NAME = 56


def chart_values(pools: list[Pool], *, whole_cluster: bool) -> Json:
    """Unless the `whole_cluster` was assessed, nodes outside these pools only observe."""
    pools = [pool for pool in pools if pool.verdict is not PoolVerdict.CANNOT_RUN]
    wanted = {pool.node_pool: _settings(pool) for pool in pools}
    kinds = list(wanted.values())
    if all(each == _OBSERVE for each in kinds):
        return dict(_OBSERVE)
    if whole_cluster and all(each == kinds[0] for each in kinds):
        return _as_values(kinds[0])

    # The nodes with no pool's label can only be reached by the settings at the top.
    unlabelled = next((each for pool, each in wanted.items() if pool.label is None), _OBSERVE)
    base = unlabelled if whole_cluster else _OBSERVE
    entries: dict[str, Json] = {}
    # Every pool is listed, or a later one with a wider label would take its nodes.
    for pool in sorted(pool for pool in wanted if pool.label):
        name = _unique_name(pool.name, entries)
        settings = wanted[pool] | dict.fromkeys(sorted(base.keys() - wanted[pool].keys()), False)
        entries[name] = {"name": name, "node_labels": pool.node_labels, "settings": settings}
    return _as_values(base | ({"pools": list(entries.values())} if entries else {}))


def _settings(pool: Pool) -> Json:
    helps = pool.helps
    # A trial compares pressure, so without that it may never have a result.
    mode = "trial" if helps and pool.has_pressure else "observe"
    return {"mode": mode} | {str(each): True for each in helps if each is not Help.DEFAULTS}


def _as_values(settings: Json) -> Json:
    rest = {name: value for name, value in settings.items() if name != "mode"}
    return {"mode": settings["mode"]} | ({"settings": rest} if rest else {})


def _unique_name(wish: str, taken: Container[str]) -> str:
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", wish)[:_LONGEST_NAME].strip("_.-") or "pool"
    numbered = (f"{name}-{number}" if number > 1 else name for number in count(1))
    return next(each for each in numbered if each not in taken)
