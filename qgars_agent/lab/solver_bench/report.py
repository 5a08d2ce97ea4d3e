"""The results as Markdown tables."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from qgars_agent.lab.solver_bench.contenders import CLASSICAL, OUTSIDE_SAMPLERS, SORT, SQA
from qgars_agent.lab.solver_bench.measure import Row

Cell = tuple[int, float, dict[str, Row]]  # size, scale and each solver's row


def markdown(results: Row) -> str:
    cells = [
        (size, scale, {row["solver"]: row for row in rows})
        for (size, scale), rows in groupby(results["comparison"], lambda r: (r["size"], r["scale"]))
    ]
    machine, trip = results["machine"], results["round_trip"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    parts = [
        f"{machine['cores']} cores ({machine['cpu']}), compiled for {machine['compiled_for']}; "
        f"{versions}.",
        _ours(cells),
        _outside(cells),
        *(f"{name} was not run: {reason}." for name, reason in results["not_run"].items()),
        _brute_force(results["brute_force"]),
        _qaplib(results["qaplib"]),
        f"gRPC round trip at K = {trip['size']}, {trip['calls']:,} calls: "
        f"{_spread(trip['rank'])}. An empty health check: {_spread(trip['health_check'])}.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _ours(cells: list[Cell]) -> str:
    header = ["K", "Largest backlog", SORT, SQA, CLASSICAL, "SQA's gap to its long run"]
    return _table(
        [*header, "SQA against classical: won, lost"],
        (
            [
                str(size),
                f"{scale:g}",
                *(_time_and_gap(rows[name]) for name in [SORT, SQA, CLASSICAL]),
                _percent(rows[SQA]["mean_gap_to_long_run"]),
                f"{rows[CLASSICAL]['higher_than_sqa']}, {rows[CLASSICAL]['lower_than_sqa']}",
            ]
            for size, scale, rows in cells
        ),
    )


def _outside(cells: list[Cell]) -> str:
    names = [name for name in OUTSIDE_SAMPLERS if any(name in rows for _, _, rows in cells)]
    return _table(
        ["K", "Largest backlog", SORT, SQA, *names],
        (
            [str(size), f"{scale:g}", *(_time_and_gap(rows[name]) for name in [SORT, SQA])]
            + [
                f"{_time_and_gap(rows[n])}, {rows[n]['valid']}/{rows[n]['instances']}"
                for n in names
            ]
            for size, scale, rows in cells
            if names and names[0] in rows
        ),
    )


def _brute_force(rows: list[Row]) -> str:
    return _table(
        ["Largest backlog", "Sort optimal at K = 8", "SQA optimal at K = 8"],
        (
            [f"{row['scale']:g}"]
            + [f"{row['optimal'][name]} of {row['instances']}" for name in [SORT, SQA]]
            for row in rows
        ),
    )


def _qaplib(rows: list[Row]) -> str:
    def line(row: Row) -> list[str]:
        gaps = [energy / row["optimum"] - 1 for energy in row["energies"]]
        return [
            re.sub(r"[^\w.+-]", "?", row["instance"]),
            row["solver"],
            _percent(sum(gaps) / len(gaps)),
            _percent(max(gaps)),
            f"{sum(gap <= 0 for gap in gaps)} of {len(gaps)}",
        ]

    header = ["QAPLIB, one second", "Solver", "Mean gap", "Worst gap", "Optimal"]
    return _table(header, map(line, rows))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    lines = [header, ["---"] * len(header), *body] if body else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _time_and_gap(row: Row) -> str:
    return f"{_time(row['median_seconds'])}, {_percent(row['mean_gap'])}"


def _spread(row: Row) -> str:
    return f"p50 {_time(row['p50_seconds'])}, p99 {_time(row['p99_seconds'])}"


def _time(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.999 else f"{seconds:.1f} s"


def _percent(share: float) -> str:
    if abs(share) < 1e-9:
        return "0%"
    return f"{share:.3%}" if share < 0.01 else f"{share:.1%}"
