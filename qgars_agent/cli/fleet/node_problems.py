"""Nodes that a command had to leave out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from qgars_agent.cli.fleet.output import some


def by_problem(title: str, problems: Mapping[str, str], most: int | None = 5) -> Iterator[str]:
    """A sentence for each problem, which names up to `most` of its nodes."""
    nodes = defaultdict(list)
    for node, problem in sorted(problems.items()):
        nodes[problem].append(node)
    for problem, names in nodes.items():
        yield f"{title} {some(names, most)}: {problem.rstrip('.')}."
