"""Solver addresses: `unix:PATH` or `HOST:PORT`."""

import os
import re
import sys
from dataclasses import dataclass
from ipaddress import IPv6Address
from pathlib import Path
from urllib.parse import quote

_HOST_PORT = re.compile(r"([A-Za-z0-9_.-]+|\[(?P<ipv6>[^\]]+)\]):(?P<port>[0-9]{1,5})")
_MAX_PATH_BYTES = 107 if sys.platform == "linux" else 103


@dataclass(frozen=True)
class Address:
    text: str
    socket_path: Path | None

    @property
    def target(self) -> str:
        """What gRPC dials. The scheme keeps a host named like one from being taken for it."""
        if self.socket_path is None:
            return f"dns:///{self.text}"
        return f"unix:{quote(os.fsencode(self.socket_path))}"


def parse_address(text: str) -> Address:
    try:
        return Address(text, _socket_path(text))
    except ValueError as error:
        raise ValueError(f"bad solver address {text!r}: {error}") from None


def _socket_path(text: str) -> Path | None:
    if text.startswith("unix:"):
        path = re.sub("^/+", "/", text.removeprefix("unix:"))
        if not path or "\0" in path:
            raise ValueError("a socket path must follow unix:")
        if len(os.fsencode(path)) > _MAX_PATH_BYTES:
            raise ValueError(f"a socket path holds at most {_MAX_PATH_BYTES} bytes")
        return Path(path)
    match = _HOST_PORT.fullmatch(text)
    if match is None:
        raise ValueError("expected unix:PATH or HOST:PORT")
    if not 1 <= int(match["port"]) <= 65535:
        raise ValueError("the port must be from 1 to 65535")
    if match["ipv6"]:
        IPv6Address(match["ipv6"])
    return None
