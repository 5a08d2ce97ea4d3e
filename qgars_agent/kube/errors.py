"""The one failure type of this package."""

from collections.abc import Callable

OnError = Callable[[str], None]
"""Counts a failure. The argument is one of a few fixed words, fit for a metric label."""


class SourceError(Exception):
    """A failed request. Its text never quotes the reply, which may hold secrets.

    `kind` is one of: unreachable, timeout, tls, token, unauthorized, forbidden, http_status,
    bad_reply, too_large.
    """

    def __init__(self, kind: str, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.kind = kind
        self.remedy = remedy


class UnknownIssuerError(SourceError):
    """The server's certificate is self-signed, or signed by a CA that the agent was not given."""
