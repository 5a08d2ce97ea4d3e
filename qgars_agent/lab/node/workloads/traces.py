"""Arrival traces, sped up to a service's load.

A trace is either one request rate a line, or a CSV with a TIMESTAMP column and, optionally,
columns ending in "Tokens" whose sum stands in for each request's work.
"""

import csv
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.random import Generator

from qgars_agent.config.file import decode_text
from qgars_agent.lab.node.workload import lognormal_work
from qgars_agent.policy.arrays import Floats

_SECONDS_PER_LINE = 0.05


class TraceError(Exception):
    pass


class Trace(Protocol):
    def excerpt(
        self, rng: Generator, rate: float, mean_work: float, end: float
    ) -> tuple[Floats, Floats]:
        """Arrivals and work from a random place on, wrapping round at the trace's end."""


@dataclass(frozen=True)
class RateTrace:
    rates: Floats

    def excerpt(
        self, rng: Generator, rate: float, mean_work: float, end: float
    ) -> tuple[Floats, Floats]:
        lines = np.arange(int(end / _SECONDS_PER_LINE))
        rates = self.rates.take(lines + rng.integers(len(self.rates)), mode="wrap")
        counts = rng.poisson(rates / self.rates.mean() * rate * _SECONDS_PER_LINE)
        starts = np.repeat(lines, counts)
        arrivals = np.sort(starts + rng.random(len(starts))) * _SECONDS_PER_LINE
        return arrivals, lognormal_work(rng, mean_work, len(arrivals))


@dataclass(frozen=True)
class RequestTrace:
    gaps: Floats
    sizes: Floats

    def excerpt(
        self, rng: Generator, rate: float, mean_work: float, end: float
    ) -> tuple[Floats, Floats]:
        rows = np.arange(int(rate * end) + len(self.gaps)) + rng.integers(len(self.gaps))
        arrivals = np.cumsum(self.gaps.take(rows, mode="wrap")) / self.gaps.mean() / rate
        work = self.sizes.take(rows, mode="wrap") / self.sizes.mean() * mean_work
        return arrivals[arrivals < end], work[arrivals < end]


def read_trace(path: Path) -> Trace:
    try:
        lines = decode_text(path.read_bytes()).splitlines()
    except (OSError, ValueError) as error:
        raise TraceError(f"cannot read {path}: {error}") from None
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;")]
    try:
        if numbered and "timestamp" in numbered[0][1].lower():
            return _request_trace(numbered)
        rates = np.array([_amount(number, line) for number, line in numbered])
        if not rates.any():
            raise TraceError("no requests")
        return RateTrace(rates)
    except TraceError as error:
        raise TraceError(f"{path}: {error}") from None


def _request_trace(numbered: list[tuple[int, str]]) -> RequestTrace:
    separator = max(",;\t|", key=numbered[0][1].count)
    header, *rows = csv.reader((line for _, line in numbered), delimiter=separator)
    names = [name.strip().lower() for name in header]
    if "timestamp" not in names:
        raise TraceError(f"line {numbered[0][0]}: no column is named TIMESTAMP")
    tokens = [index for index, name in enumerate(names) if name.endswith("tokens")]
    requests = []
    for (number, _), row in zip(numbered[1:], rows, strict=False):
        if len(row) < len(names):
            raise TraceError(f"line {number}: {len(row)} columns, but the header has {len(names)}")
        size = sum(_amount(number, row[index]) for index in tokens) if tokens else 1.0
        requests.append((_moment(number, row[names.index("timestamp")]), size))
    times, sizes = np.array(sorted(requests)).reshape(-1, 2).T
    if not (np.diff(times).any() and sizes.any()):
        raise TraceError("fewer than two distinct requests")
    return RequestTrace(np.diff(times), sizes[1:])


def _amount(number: int, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise TraceError(f"line {number}: {text[:40]!r} is not a number of 0 or more")
    return value


def _moment(number: int, text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise TraceError(f"line {number}: {text[:40]!r} is not an ISO 8601 time") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
