"""Every failure is counted, and logged once until it clears."""

import structlog

from qgars_agent.telemetry.metrics import Metrics

log = structlog.get_logger()


class Problems:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self.open: dict[str, str] = {}

    def failed(self, kind: str, message: str) -> None:
        self._metrics.count_error(kind)
        if kind not in self.open:
            log.error("failure", kind=kind, cause=message)
        self.open[kind] = message

    def recovered(self, kind: str) -> None:
        if self.open.pop(kind, None) is not None:
            log.info("failure cleared", kind=kind)

    def wrote(self, file: str) -> None:
        self._metrics.writes.labels(file).inc()

    def was_reset(self) -> None:
        self._metrics.external_resets.inc()
