"""How a request to the cluster can fail."""


class ClusterError(Exception):
    """Its text is for the user. It may quote the cluster, so make it printable first."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, if a reply came."""


class Denied(ClusterError):
    """The credentials are refused, or lack the permission that the text names."""


class NotFound(ClusterError):
    pass
