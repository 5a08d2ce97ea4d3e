"""One JSON object a line, on standard error."""

import logging
import os
import sys
import threading
from typing import TextIO

import structlog

log = structlog.get_logger()


def configure_logging(level: str, stream: TextIO | None = None) -> None:
    """Also takes over what libraries, warnings and dying threads would print as plain text."""
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.WriteLoggerFactory(stream or sys.stderr),
    )
    set_log_level(level)
    root = logging.getLogger()
    if not any(isinstance(handler, _LibraryLog) for handler in root.handlers):
        root.addHandler(_LibraryLog(logging.WARNING))
    logging.captureWarnings(True)
    threading.excepthook = lambda failure: _log_failure("a thread failed", failure.exc_value)
    sys.unraisablehook = lambda failure: _log_failure("a clean-up failed", failure.exc_value)
    # gRPC's core writes to the descriptor itself. Its failures reach us as errors anyway.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def set_log_level(name: str) -> None:
    level = logging.getLevelNamesMapping()[name.upper()]
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(level))


def _log_failure(event: str, error: BaseException | None) -> None:
    if not isinstance(error, SystemExit):
        log.error(event, thread=threading.current_thread().name, exc_info=error)


class _LibraryLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # urllib3 quotes the headers that it cannot parse, and a reply may hold secrets.
        quiet = record.name.startswith("urllib3")
        event = str(record.msg) if quiet else record.getMessage()
        write = log.error if record.levelno >= logging.ERROR else log.warning
        write(event, library=record.name, exc_info=None if quiet else record.exc_info)
