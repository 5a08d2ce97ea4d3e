"""The table and the graph of `qgars chains`."""

from collections import defaultdict
from collections.abc import Iterator

from rich.cells import cell_len

from qgars_agent.cli.terminal import printable
from qgars_agent.traces.chains import Chain
from qgars_agent.traces.weights import Plan, Reason

_REASONS = {
    Reason.NAMED: "named with --weight",
    Reason.ON_PATH: "{} waits for it",
    Reason.OFF_PATH: "in the chain of {}, but off the critical path",
    Reason.SHARED: "not lowered with {}: other requests use it",
    Reason.NO_CHAIN: "in no named chain",
}
_WIDEST_COLUMN = 64
_DEEPEST_INDENT = 24


def table_lines(plan: Plan) -> Iterator[str]:
    for chain in plan.chains:
        name, count = printable(chain.service), chain.requests
        if count:
            mean = chain.time.total() / count / 1e6
            yield f"{name}: {count:,} request{'s' * (count > 1)}, {mean:,.1f} ms on average"
        else:
            yield f"{name}: called by others, but it records no spans"
    names = {service: printable(service) for service in plan.verdicts}
    width = min(max(map(cell_len, ["SERVICE", *names.values()])), _WIDEST_COLUMN)
    yield ""
    yield f"{'SERVICE':{width}}  WEIGHT  OF PATH  REASON"
    for service, verdict in plan.verdicts.items():
        name = names[service] + " " * (width - cell_len(names[service]))
        share = f"{verdict.share:.1%}" if verdict.share else "-"
        reason = _REASONS[verdict.reason].format(printable(verdict.chain))
        yield f"{name}  {verdict.weight:6.2f}  {share:>7}  {reason}"


def graph_lines(plan: Plan) -> Iterator[str]:
    for chain in plan.chains:
        yield ""
        yield from _tree(chain, plan)


def _tree(chain: Chain, plan: Plan) -> Iterator[str]:
    """A service with several callers is drawn in full under the first."""
    shares = chain.shares()
    callees: dict[str, list[str]] = defaultdict(list)
    for caller, callee in sorted(chain.calls, key=lambda call: (-shares[call[1]], call)):
        callees[caller].append(callee)
    drawn = set()
    stack = [(chain.service, "", "")]
    while stack:
        service, branch, indent = stack.pop()
        if service in drawn:
            yield f"{branch}{printable(service)}  (see above)"
            continue
        drawn.add(service)
        share = f"{shares[service]:.1%} of the path" if shares[service] else "off the path"
        yield f"{branch}{printable(service)}  {share}, weight {plan.verdicts[service].weight:g}"
        if len(indent) > 4 * _DEEPEST_INDENT:
            indent = "…   " + indent[-4 * (_DEEPEST_INDENT - 1) :]
        for place, callee in enumerate(reversed(callees[service])):
            corner, below = ("├", "│   ") if place else ("└", "    ")
            line = "━━ " if shares[callee] else "╌╌ "
            stack.append((callee, indent + corner + line, indent + below))
