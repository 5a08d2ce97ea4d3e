"""The table of `qgars top`. The agent may be of another version, so any key may be missing."""

from typing import Any

from qgars_agent.cli.terminal import printable

Json = dict[str, Any]

_SHORTEST_NAME = 20


def table(pods: list[Json], width: int | None = None) -> list[str]:
    """The heading, then the pods. To fit `width`, names shrink or reasons get their own line."""
    cells = [_cells(pod) for pod in sorted(pods, key=_order)]
    headings = list(_cells({}))
    if all(row["LIMIT"] == "-" for row in cells):
        headings.remove("LIMIT")
    rows = [headings, *([row[heading] for heading in headings] for row in cells)]
    names, *middle, why = (max(map(len, column)) for column in zip(*rows, strict=True))
    stacked = False
    if width is not None:
        room = width - sum(middle) - len(middle) - 1
        stacked = room - why < min(names, _SHORTEST_NAME)
        names = min(names, max(_SHORTEST_NAME, room if stacked else room - why))
    lines = []
    for name, *values, reason in rows:
        line = " ".join([_fit(name, names), *map(str.rjust, values, middle)])
        lines += [line, f"  {reason}"] if stacked else [f"{line} {reason}"]
    if stacked:
        del lines[1]  # The heading's WHY.
    return lines


def number(value: object, form: str) -> str:
    return format(value, form) if isinstance(value, int | float) else "-"


def pod_name(pod: Json) -> str:
    return printable(f"{pod.get('namespace')}/{pod.get('name')}")


def _order(pod: Json) -> tuple[bool, bool, float, str]:
    """Lowered pods first, so that a full node never pushes them off the screen."""
    lowered = str(pod.get("reason")).startswith(("lowered", "would be lowered"))
    rank = pod["rank"] if isinstance(pod.get("rank"), int) else float("inf")
    return not lowered, not pod.get("managed"), rank, pod_name(pod)


def _cells(pod: Json) -> dict[str, str]:
    evidence = f" [{pod['role_evidence']}]" if pod.get("role_evidence") else ""
    return {
        "POD": pod_name(pod),
        "BACKLOG": number(pod.get("backlog"), ".2f"),
        "RANK": number(pod.get("rank"), ".0f"),
        "SHARE": number(pod.get("share"), ".1%"),
        "KUBELET": number(pod.get("kubelet_weight"), ".0f"),
        "WEIGHT": "idle" if pod.get("idle") else number(pod.get("weight"), ".0f"),
        "SLA": number(pod.get("sla_weight"), "g"),
        "LIMIT": ",".join(key for key in ("throttled", "burst") if pod.get(key)) or "-",
        "ROLE": printable(pod.get("role", "-")),
        "WHY": printable(f"{pod.get('reason', '')}{evidence}"),
    }


def _fit(name: str, width: int) -> str:
    # The end of a name tells one replica from another.
    return name.ljust(width) if len(name) <= width else f"{name[: width - 6]}…{name[-5:]}"
