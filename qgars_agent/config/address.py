"""HOST:PORT."""

import re

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([^\s:/\[\]]*)):([0-9]{1,5})")


def host_and_port(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match[3]) > 65535:
        raise ValueError("expected HOST:PORT with a port up to 65535, such as 127.0.0.1:9477")
    return match[1] or match[2], int(match[3])
