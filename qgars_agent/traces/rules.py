"""A plan as Helm values that hold the operator's rules."""

import hashlib
from collections import Counter, defaultdict
from typing import Any

import yaml
from pydantic import ValidationError

from qgars_agent.config.rules import Match
from qgars_agent.traces.span import Origin
from qgars_agent.traces.weights import Plan

_LONGEST_RULE_NAME, _DIGEST = 63, 8


class _Quoted(str):
    """YAML parsers disagree on what `y`, `1e3` or `0o7` is unless it is quoted."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def helm_values(plan: Plan) -> tuple[str, list[str]]:
    """The YAML, and notes on the rules that need a look."""
    origins: dict[str, set[Origin]] = defaultdict(set)
    for chain in plan.chains:
        for origin in chain.origins:
            origins[origin.service].add(origin)
    suffixes = _shared_suffixes(origins)

    weights: dict[tuple[str, str], float] = {}
    guessed, anywhere, impossible, external = [], [], [], []
    for service, verdict in plan.verdicts.items():
        if verdict.weight == 1:
            continue
        targets = {(o.namespace, o.workload) for o in origins[service] if not o.external}
        if not targets:
            external.append(service)
            continue
        for namespace, named in _best_known(targets):
            workload = named or service
            name, _, suffix = service.rpartition(".")
            if name and not named and suffix in ([namespace] if namespace else suffixes):
                namespace, workload = suffix, name
            try:
                Match.model_validate(_match(namespace, workload))
            except ValidationError:
                impossible.append(service)
                continue
            # Two services may run in one workload. The heavier comes first, and counts.
            weights.setdefault((namespace, workload), verdict.weight)
            guessed += [] if named else [service]
            anywhere += [] if namespace else [service]

    # The first rule that matches counts, so those with a namespace go first.
    rules = [_rule(*target, weights[target]) for target in sorted(weights, key=lambda t: not t[0])]
    notes = [
        f"{problem}: {', '.join(map(repr, dict.fromkeys(services)))}"
        for problem, services in {
            "the traces name no workload, so the rule assumes it has the service's name": guessed,
            "the traces name no namespace, so the rule holds in all of them": anywhere,
            "no rule, because no Kubernetes workload can have this name": impossible,
            "no rule, because this host is not known to be in the cluster": external,
        }.items()
        if services
    ]
    return yaml.dump({"settings": {"rules": rules}}, Dumper=_Dumper, sort_keys=False), notes


def _shared_suffixes(origins: dict[str, set[Origin]]) -> set[str]:
    """Istio names a service APP.NAMESPACE, so a suffix that several share is taken for one."""
    dotted = (s for s in origins if s.count(".") == 1 and not all(o.external for o in origins[s]))
    counts = Counter(service.partition(".")[2] for service in dotted)
    return {suffix for suffix, count in counts.items() if count > 1}


def _best_known(targets: set[tuple[str, str]]) -> list[tuple[str, str]]:
    """Spans without k8s.* attributes must not widen a rule that others make exact."""
    most = max((bool(namespace), bool(workload)) for namespace, workload in targets)
    return sorted(target for target in targets if (bool(target[0]), bool(target[1])) == most)


def _match(namespace: str, workload: str) -> dict[str, str]:
    return {"namespace": namespace, "workload": workload} if namespace else {"workload": workload}


def _rule(namespace: str, workload: str, weight: float) -> dict[str, Any]:
    match = _match(namespace, workload)
    name = "_".join(match.values())  # Neither part can hold `_`, so no two rules share a name.
    if len(name) > _LONGEST_RULE_NAME:
        digest = hashlib.sha256(name.encode()).hexdigest()[:_DIGEST]
        name = f"{name[: _LONGEST_RULE_NAME - _DIGEST - 1]}_{digest}"
    quoted = {key: _Quoted(value) for key, value in match.items()}
    return {"name": _Quoted(name), "match": quoted, "weight": weight}
