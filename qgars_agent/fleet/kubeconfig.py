"""The kubeconfig, read by the `kubernetes` library, mended where it departs from kubectl."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import urllib3
import yaml
from kubernetes.client import ApiClient, Configuration
from kubernetes.config import ConfigException
from kubernetes.config.kube_config import KubeConfigLoader, KubeConfigMerger

from qgars_agent.fleet.errors import ClusterError


class Kubeconfig:
    """One context of it. With no `path`, the files are $KUBECONFIG's, or ~/.kube/config."""

    def __init__(self, path: Path | None, context: str | None) -> None:
        files = _files(path)
        self._source = ", ".join(map(str, files))
        self._lock = threading.Lock()
        self._configuration = Configuration()
        with self._reading():
            merger = KubeConfigMerger(os.pathsep.join(map(str, files)))
            self.context = _choose_context(merger, context)
            # An OIDC refresh token works only once, so its successor must be saved.
            self._loader = KubeConfigLoader(
                merger.config,
                self.context,
                config_base_path=None,
                config_persister=merger.save_changes,
            )
            self.namespace = str(
                self._loader.current_context["context"].get("namespace") or "default"
            )
        self.authorization = self._log_in()
        if not hasattr(self._loader, "host"):  # The library would dial localhost.
            raise ClusterError(f"{self._source}: the cluster of {self.context} has no server")
        self.server: str = self._configuration.host

    def connections(self, most: int) -> urllib3.PoolManager:
        self._configuration.connection_pool_maxsize = most
        # The kubeconfig asked for insecure-skip-tls-verify, and kubectl does not warn either.
        urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)
        with self._reading():
            pool: urllib3.PoolManager = ApiClient(self._configuration).rest_client.pool_manager
        return pool

    def renew(self, refused: str | None) -> bool:
        """Log in again after a 401. Returns whether there is now another token to try.

        The library's own renewal runs the plugin for each request in a token's last five minutes.
        """
        with self._lock:
            if self.authorization == refused:
                self.authorization = self._log_in()
            return self.authorization != refused

    def _log_in(self) -> str | None:
        with self._reading(), _logged_errors() as errors:
            self._loader.load_and_set(self._configuration)
        if errors:
            raise ClusterError(f"the credential plugin of {self.context} failed: {errors[0]}")
        token: str | None = self._configuration.api_key.get("BearerToken")
        return token and token.strip()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except yaml.YAMLError as error:
            # The error's own text would quote the line, which may hold a token.
            mark = getattr(error, "problem_mark", None)
            place = f"{mark.name}, line {mark.line + 1}" if mark else self._source
            raise ClusterError(f"{place}: the kubeconfig is not valid YAML") from None
        except (ConfigException, OSError, ImportError) as error:
            # Some of the library's messages go on to quote a whole entry, with its credentials.
            cause = str(error).partition("/{")[0]
            raise ClusterError(f"cannot use the kubeconfig {self._source}: {cause}") from None
        except (AttributeError, LookupError, TypeError, ValueError):
            raise ClusterError(f"{self._source} is not a valid kubeconfig") from None


def _files(path: Path | None) -> list[Path]:
    named = [str(path)] if path else os.environ.get("KUBECONFIG", "").split(os.pathsep)
    paths = [Path(name).expanduser() for name in named if name] or [Path.home() / ".kube/config"]
    if found := list(filter(_has_text, paths)):
        return found
    raise ClusterError(
        f"no kubeconfig at {', '.join(map(str, paths))}. Give --kubeconfig, or set KUBECONFIG."
    )


def _has_text(path: Path) -> bool:
    # A pipe, as in --kubeconfig <(kind get kubeconfig), has no size.
    return path.is_fifo() or (path.is_file() and path.stat().st_size > 0)


def _choose_context(merger: Any, asked: str | None) -> str:
    # For kubectl the first file that names a context wins. The library takes the last one's,
    # which could aim a pause at another cluster.
    current = (merger.config_files[path].get("current-context") for path in merger.paths)
    chosen = asked or next(filter(None, current), None)
    names = [str(each["name"]) for each in merger.config.value["contexts"]]
    if chosen not in names:
        fault = f"no context named {chosen}" if chosen else "no current context"
        raise ClusterError(
            f"the kubeconfig has {fault}. Give --context one of: {', '.join(names) or '(none)'}"
        )
    return str(chosen)


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """The library only logs a plugin's failure, and then goes on with no credentials."""
    errors: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.append(record.getMessage())

    handler = Collector(logging.ERROR)
    logging.root.addHandler(handler)
    try:
        yield errors
    finally:
        logging.root.removeHandler(handler)
