"""Ctrl-C, held back until a point from which every process and cgroup can be cleaned up."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_received: set[int] = set()


def checkpoint() -> None:
    if _received:
        raise KeyboardInterrupt


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    _received.clear()
    previous = [signal.signal(number, lambda got, _: _received.add(got)) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, handler)
    checkpoint()
