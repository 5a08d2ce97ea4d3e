"""`qgars config check`."""

from collections.abc import Iterator
from pathlib import Path

import click

from qgars_agent.cli.terminal import printable
from qgars_agent.config.file import SettingsError
from qgars_agent.config.lists import ALL_NAMESPACES
from qgars_agent.config.model import Settings
from qgars_agent.config.values import read_any_settings
from qgars_agent.kube.endpoint import split_url
from qgars_agent.solver.address import parse_address


@click.group("config")
def command() -> None:
    """Check settings before they reach an agent."""


@command.command("check")
@click.argument("file", type=click.Path(path_type=Path, readable=False, allow_dash=True))
def check(file: Path) -> None:
    """Say whether the agent accepts the settings in FILE, and exit with 1 if not.

    FILE is a values file of the Helm chart, or a settings file; - is standard input. QGARS_*
    variables are not read, and no cluster is needed.
    """
    try:
        settings = read_any_settings(Path("/dev/stdin") if str(file) == "-" else file)
        _check_addresses(settings)
    except (SettingsError, ValueError) as error:
        raise click.ClickException("\n".join(map(printable, str(error).splitlines()))) from None
    click.echo(printable(f"{file}: the agent accepts these settings"))
    for pool in settings.pools:
        labels = ",".join(f"{key}={value}" for key, value in pool.node_labels.items())
        click.echo(f"pool {pool.name} ({labels}): {_summary(settings.in_pool(pool))}")
    click.echo(f"{'other' if settings.pools else 'all'} nodes: {_summary(settings)}")
    for note in _notes(settings):
        click.echo(f"note: {note}")


def _check_addresses(settings: Settings) -> None:
    """The agent reads these as it starts, after the other settings."""
    for name in ("kubelet_url", "api_url"):
        if url := getattr(settings, name):
            split_url(name, url)
    if settings.ranker == "solver":
        parse_address(settings.solver)


def _summary(settings: Settings) -> str:
    facts = [f"mode {settings.mode}"]
    for feature, on, namespaces in _features(settings):
        ruled = [f"rule {rule.name}" for rule in settings.rules if getattr(rule, feature)]
        scope = "everybody" if ALL_NAMESPACES in namespaces else ", ".join([*namespaces, *ruled])
        if on:
            facts.append(f"{feature} for {scope or 'nobody'}")
    return "; ".join(facts)


def _notes(settings: Settings) -> Iterator[str]:
    """What is allowed, and is seldom meant."""
    everywhere = [settings, *map(settings.in_pool, settings.pools)]
    features = [feature for each in everywhere for feature in _features(each)]
    scoped = {name for name, _, namespaces in features if ALL_NAMESPACES not in namespaces}
    for name in sorted(scoped - {name for name, on, _ in features if on}):
        yield f"{name}_namespaces does nothing until {name} is true"
    for index, pool in enumerate(settings.pools):
        if first := next((p for p in settings.pools[:index] if p.has_node(pool.node_labels)), None):
            yield f"pool {pool.name} gets no node, since pool {first.name} matches them first"
    if any(each.trusts(ALL_NAMESPACES) for each in everywhere):
        yield "every namespace is trusted; on a shared cluster, set strict_tenants to true"


def _features(settings: Settings) -> list[tuple[str, bool, tuple[str, ...]]]:
    return [
        ("light_first", settings.light_first, settings.light_first_namespaces),
        ("cpu_burst", settings.cpu_burst, settings.cpu_burst_namespaces),
    ]
