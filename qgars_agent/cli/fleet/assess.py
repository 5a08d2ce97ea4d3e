"""`qgars fleet assess`."""

import re
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qgars_agent.cli.fleet.options import Duration, output_option, selector_option, with_cluster
from qgars_agent.cli.fleet.output import progress_bar, say_json
from qgars_agent.cli.terminal import printable

if TYPE_CHECKING:
    from qgars_agent.config.model import Settings
    from qgars_agent.fleet.assess.prometheus import Prometheus
    from qgars_agent.fleet.cluster import Cluster

# The kubelet takes new figures of a cgroup at least this often.
_KUBELET_SECONDS = 30.0
_PROMETHEUS_SECONDS = 86400.0
_HEADER = re.compile(r"([A-Za-z0-9-]+):\s*([ -~]+)")


@click.command("assess")
@click.option("--prometheus", metavar="URL", help="Read the past from here, and ask no kubelet.")
@click.option(
    "--prometheus-header",
    "headers",
    metavar="'NAME: VALUE'",
    multiple=True,
    help="Sent with each query, such as Authorization or X-Scope-OrgID.",
)
@click.option(
    "--duration",
    type=Duration(),
    help="How long to measure. By default 30s, or with --prometheus the last 24h.",
)
@click.option(
    "--pool-label", metavar="KEY", help="The node label that names a pool, if not the provider's."
)
@click.option(
    "--nodes-per-pool",
    type=click.IntRange(min=1),
    default=25,
    show_default=True,
    metavar="N",
    help="Measure at most this many nodes of each pool.",
)
@click.option(
    "-f",
    "--values",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Your values or settings file, whose rules then decide the roles.",
)
@selector_option
@output_option("wide", "values")
@with_cluster(node_timeout="20s")
def command(
    cluster: "Cluster",
    prometheus: str | None,
    headers: tuple[str, ...],
    duration: float | None,
    pool_label: str | None,
    nodes_per_pool: int,
    values: Path | None,
    selector: str | None,
    output: str | None,
) -> None:
    """Say whether Q-GARS would help, before it is installed.

    For each node pool: which services wait for a CPU, behind whom, and what would help. It writes
    nothing. Exits with 1 if a node could not be read.
    """
    from qgars_agent.cli.fleet.assess_view import show_assessment, show_unanswered, show_values
    from qgars_agent.fleet.assess.assessor import Assessor
    from qgars_agent.fleet.assess.document import pool_document
    from qgars_agent.fleet.assess.values import chart_values
    from qgars_agent.fleet.node_pools import POOL_LABELS

    if headers and prometheus is None:
        raise click.UsageError("--prometheus-header needs --prometheus")
    seconds = duration or (_KUBELET_SECONDS if prometheus is None else _PROMETHEUS_SECONDS)
    source = None if prometheus is None else _prometheus(prometheus, headers, seconds)
    assessor = Assessor(cluster, _settings(values), progress_bar)
    assessor.choose_nodes(selector, (pool_label,) if pool_label else POOL_LABELS, nodes_per_pool)
    if source:
        assessor.measure_by_prometheus(source)
    else:
        assessor.measure_by_kubelets(seconds)

    assessment = {
        "context": cluster.context,
        "selector": selector,
        "source": source.url if source else "kubelets",
        "seconds": seconds,
        "installed": assessor.has_agents,
        "unreadable_pods": assessor.unreadable_pods,
        "pools": list(map(pool_document, assessor.pools)),
        "values": chart_values(assessor.pools, whole_cluster=not selector),
    }
    if output == "json":
        say_json(assessment)
    elif output == "values":
        show_values(assessment)
        show_unanswered(assessment)
    else:
        show_assessment(assessment, wide=output == "wide")
    if any(pool.unanswered for pool in assessor.pools):
        raise SystemExit(1)


def _prometheus(url: str, headers: tuple[str, ...], seconds: float) -> "Prometheus":
    from qgars_agent.fleet.assess.prometheus import Prometheus

    found = [match for header in headers if (match := _HEADER.fullmatch(header.strip()))]
    # Neither a header nor the URL is quoted, since each may hold a secret.
    if len(found) < len(headers):
        raise click.BadParameter("expected NAME: VALUE", param_hint="--prometheus-header")
    try:
        return Prometheus(url.strip(), {each[1]: each[2] for each in found}, seconds, time.time())
    except ValueError:
        expected = "expected an address such as http://localhost:9090"
        raise click.BadParameter(expected, param_hint="--prometheus") from None


def _settings(file: Path | None) -> "Settings":
    from qgars_agent.config.file import SettingsError
    from qgars_agent.config.values import read_any_settings
    from qgars_agent.kube.parse import DEFAULT_SETTINGS

    try:
        return read_any_settings(file) if file else DEFAULT_SETTINGS
    except SettingsError as error:
        raise click.UsageError("\n".join(map(printable, str(error).split("\n")))) from None
