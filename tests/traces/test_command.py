import gzip
import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.cli import main
from qgars_agent.config.load import load_settings
from qgars_agent.traces.weights import make_plan
from tests.deploy.render import render, settings_of
from tests.traces.samples import any_tree, call, otlp, quick, read, table, zipkin

NEZHA = Path(__file__).parents[3] / "shared/data/workloads/nezha_trainticket_spans.csv"
CHECKOUT = call(
    "checkout",
    0,
    100,
    call("cart", 5, 20),
    call("pay", 20, 95, call("bank", 30, 90)),
    call("ads", 21, 30),
)
SHOP = [
    call("web", -1, 101, CHECKOUT),
    call("search", 0, 50, call("cart", 5, 20), call("index", 20, 45)),
]


def chains(content, *words):
    return CliRunner().invoke(main, ["chains", "-", *words], input=content)


def weights(trees, **asked):
    flags = [f"--weight={service}={weight}" for service, weight in asked.items()]
    return json.loads(chains(zipkin(*trees), "--json", *flags).stdout)["weights"]


def test_the_weight_follows_the_critical_path():
    answer = json.loads(chains(zipkin(*SHOP), "--weight", "checkout=4", "--json").stdout)
    at_one = dict.fromkeys(["ads", "web", "search", "index"], 1)
    assert answer["weights"] == {"checkout": 4, "bank": 4, "cart": 3, "pay": 3} | at_one
    assert answer["paths"] == [
        {"service": "checkout", "operation": "op", "requests": 1, "mean_ms": 100}
        | {"path": ["checkout", "cart", "pay", "bank"]}
        | {"shares": {"bank": 0.6, "cart": 0.15, "pay": 0.15, "checkout": 0.1}}
    ]


def test_a_long_chain_is_not_diluted():
    tree = call("a", 0, 40, call("b", 10, 40, call("c", 20, 40, call("d", 30, 40))))
    assert weights([tree], a=4) == dict.fromkeys("abcd", 4)


def test_a_shared_service_takes_the_higher_weight_unless_it_is_held_down():
    assert weights(SHOP, checkout=4, search=2)["cart"] == 3
    assert weights(SHOP, checkout=4, cart=2)["cart"] == 3
    assert weights(SHOP, checkout=4, cart=1)["cart"] == 1


def test_a_low_weight_spares_what_other_requests_use():
    lowered = {service: w for service, w in weights(SHOP, search=0.1).items() if w != 1}
    assert lowered == {"search": 0.1, "index": 0.1}


@quick
@given(st.lists(any_tree, min_size=1, max_size=3), st.floats(0.1, 10))
def test_weights_lie_between_one_and_the_given_one_in_order_of_share(trees, weight):
    named = trees[0].service
    verdicts = make_plan(read(zipkin(*trees)).traces, {named: weight}).verdicts
    assert verdicts.pop(named).weight == weight
    by_share = [v.weight for v in sorted(verdicts.values(), key=lambda v: v.share)]
    assert all(min(1, weight) <= each <= max(1, weight) for each in by_share)
    assert all(v.weight == 1 for v in verdicts.values() if not v.share)
    assert weight < 1 or by_share == sorted(by_share)


def test_the_table_and_the_graph_from_a_gzipped_pipe():
    command = [sys.executable, "-m", "qgars_agent", "chains", "-", "--weight=checkout=4", "--graph"]
    result = subprocess.run(command, input=gzip.compress(otlp(*SHOP).encode()), capture_output=True)
    lines = result.stdout.decode().splitlines()
    assert lines[0] == "checkout: 1 request, 100.0 ms on average"
    assert "bank        4.00    60.0%  checkout waits for it" in lines
    assert lines[-5:] == [
        "checkout  10.0% of the path, weight 4",
        "├━━ cart  15.0% of the path, weight 3",
        "├━━ pay  15.0% of the path, weight 3",
        "│   └━━ bank  60.0% of the path, weight 4",
        "└╌╌ ads  off the path, weight 1",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["--weight=chekout=4"],
            "no service 'chekout' in these traces; the nearest names are 'checkout',",
        ),
        (["--weight=checkout"], "is not SERVICE=W"),
        *(([f"--weight=checkout={w}"], "from 0.1 to 10") for w in ["0", "11", "nan", "", "4x"]),
        (["--weight=cart=2", "--weight=cart=3"], "two weights"),
        (["--weight=cart=2", "--json", "--graph"], "only one of"),
        ([], "Missing option '--weight'"),
    ],
)
def test_a_bad_request_is_refused(words, message):
    result = chains(zipkin(*SHOP), *words)
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not result.stdout


LIMITED = """
import resource, sys
from qgars_agent.cli import main
from qgars_agent.cli.lab import chains
with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (int(sys.argv[1]) << 20),) * 2)
main(["chains", "-", "--weight=a=4"])
"""


@pytest.mark.parametrize("spare_mib", [2, 20])
def test_running_out_of_memory_is_one_line(spare_mib):
    rows = "".join(f"{n},1,,a,op,1000,2000\n" for n in range(300_000))
    command = [sys.executable, "-c", LIMITED, str(spare_mib)]
    result = subprocess.run(command, input=table() + rows, capture_output=True, text=True)
    message = "Error: <stdin>: out of memory; export fewer traces, or allow more memory\n"
    assert (result.returncode, result.stdout, result.stderr) == (1, "", message)


def test_a_terminal_that_lacks_the_characters_still_gets_the_graph():
    words = ["chains", "-", "--weight=checkout=4", "--graph"]
    result = CliRunner(charset="latin-1").invoke(main, words, input=zipkin(*SHOP))
    assert result.stdout.endswith("ads  off the path, weight 1\n")


def test_names_stay_text():
    names = ["\x1b[2J[red]x", "a\nb: {{ c }}", "\ud800=\u202e"]
    content = zipkin(
        call("top", 0, 30, *(call(n, 10 * i, 10 * i + 10) for i, n in enumerate(names)))
    )
    for flag in ["--graph", "--json", "--helm-values"]:
        result = chains(content, "--weight=top=4", flag)
        assert result.exit_code == 0
        assert result.output.replace("\n", "").isprintable()
        assert r"a\nb: {{ c }}" in result.output
    assert [rule["name"] for rule in yaml.safe_load(result.stdout)["settings"]["rules"]] == ["top"]
    assert "no rule, because" in result.stderr


def placed(service, start, namespace, kind, name):
    resource = {"k8s.namespace.name": namespace, f"k8s.{kind}.name": name}
    return call(service, start, start + 10, resource=resource)


PLACED = otlp(
    call(
        "1e3",
        0,
        40,
        placed("Cart API", 0, "shop", "deployment", "cart"),
        placed("db", 10, "no", "pod", "pg-0"),
        placed("long", 20, "n" * 63, "statefulset", "x"),
    ),
    placed("Cart API", 0, "staging", "deployment", "cart"),
)
MATCHES = {("shop", "cart"), ("no", "pg"), ("n" * 63, "x"), (None, "1e3")}


def assert_rules(settings):
    found = {(rule.match.namespace, rule.match.workload): rule.weight for rule in settings.rules}
    assert found == dict.fromkeys(MATCHES, 4)


def test_helm_values_load_as_settings(tmp_path):
    result = chains(PLACED, "--weight=1e3=4", "--helm-values")
    (tmp_path / "settings.yaml").write_text(result.stdout.removeprefix("settings:\n"))
    assert_rules(load_settings(tmp_path / "settings.yaml", {}, {}))
    assert "no namespace, so the rule holds in all of them: '1e3'\n" in result.stderr


def test_helm_values_reach_the_agent_through_the_chart(tmp_path):
    (tmp_path / "values.yaml").write_text(chains(PLACED, "--weight=1e3=4", "--helm-values").stdout)
    assert_rules(settings_of(render("-f", tmp_path / "values.yaml")))


@pytest.mark.skipif(not NEZHA.exists(), reason="the Nezha spans are not beside the checkout")
def test_real_spans():
    result = chains(NEZHA.read_bytes(), "--weight=ts-preserve-service=4", "--json")
    found = json.loads(result.stdout)["weights"]
    assert len(found) == 28
    # Booking waits longest for seats, and hands the delivery to a queue.
    assert (found["ts-seat-service"], found["ts-delivery-service"]) == (4, 1)
