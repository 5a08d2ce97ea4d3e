"""Which requests count, whom they wait for, and which pods the rules then match."""

import pytest
import yaml

from qgars_agent.traces.chains import find_chain
from qgars_agent.traces.rules import helm_values
from qgars_agent.traces.weights import make_plan
from tests.traces.samples import RICH_FORMATS, call, jaeger, otlp, read, table

SHOP = {"k8s.namespace.name": "shop", "k8s.deployment.name": "web"}


def waited(content):
    """The number of web's requests, and each service's milliseconds on their paths."""
    chain = find_chain(read(content).traces, "web")
    return chain.requests, {service: time / 1e6 for service, time in chain.time.items() if time}


def rules(content, service="web"):
    values, notes = helm_values(make_plan(read(content).traces, {service: 4}))
    matches = [rule["match"] for rule in yaml.safe_load(values)["settings"]["rules"]]
    return {(match.get("namespace"), match["workload"]) for match in matches}, notes


def server(service, start, end, *children, **more):
    return call(service, start, end, *children, kind="server", **more)


def client(service, start, end, *children, **more):
    return call(service, start, end, *children, kind="client", **more)


@pytest.mark.parametrize("form", [*RICH_FORMATS, table])
def test_a_wait_in_the_callees_queue_is_the_callees(form):
    tree = server("web", 0, 100, client("web", 1, 99, server("rates", 97, 98)))
    assert waited(form(tree)) == (1, {"web": 2, "rates": 98})
    guesses = ["spans without a kind, taken for calls to another service: 1"]
    assert read(form(tree)).notes == (guesses if form is table else [])


SHAPES = {
    "retried": (
        call("web", 10, 90, call("b", 20, 25), call("b", 80, 85)),
        {"web": 20, "b": 80},
    ),
    "the callee's clock is behind": (call("web", 10, 90, call("b", -9, -8)), {"web": 20, "b": 80}),
    "work around two callees": (
        call("web", 10, 90, call("b", 20, 25), call("c", 80, 85)),
        {"web": 90, "b": 5, "c": 5},
    ),
    "a message": (call("web", 10, 20, call("b", 15, 70)), {"web": 100}),
    "no span for the call": (call("b", 97, 98), {"web": 99, "b": 1}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_without_kinds_a_call_is_told_by_its_shape(shape):
    child, expected = SHAPES[shape]
    assert waited(table(call("web", 0, 100, child))) == (1, expected)


def test_a_service_that_gives_kinds_is_believed():
    tree = server("web", 0, 100, call("web", 1, 99, server("rates", 97, 98)))
    assert waited(otlp(tree)) == (1, {"web": 99, "rates": 1})


CART = client("web", 20, 500, server("cart", 20, 500))
RETURNS = {
    "a redirect": server("web", 10, 510, CART),
    "to another pod": server("web", 10, 510, CART, resource={"k8s.pod.name": "web-1"}),
    "by way of a login": server("login", 3, 5, server("web", 10, 510, CART)),
    "its own message": call(
        "web", 0, 1, call("web", 10, 510, CART, kind="consumer"), kind="producer"
    ),
    "a worker's callback": call(
        "worker", 5, 600, client("worker", 9, 511, server("web", 10, 510, CART)), kind="consumer"
    ),
}


@pytest.mark.parametrize("form", RICH_FORMATS)
@pytest.mark.parametrize("way", RETURNS)
def test_a_second_request_in_a_trace_counts(way, form):
    assert waited(form(server("web", 0, 1, RETURNS[way]))) == (2, {"web": 21, "cart": 480})


def test_each_of_many_redirects_counts_once():
    tree = server("web", 4000, 4001)
    for start in reversed(range(0, 4000, 2)):
        tree = server("web", start, start + 1, tree)
    assert waited(otlp(tree)) == (2001, {"web": 2001})


def test_without_kinds_a_second_request_is_told_by_its_operation():
    content = table(call("web", 0, 1, call("web", 10, 510, CART)))
    assert waited(content) == (2, {"web": 21, "cart": 480})
    assert waited(content.replace(",op,", ",order,", 1)) == (1, {"web": 1})


def test_an_operation_is_one_however_it_is_spelt():
    names = ["GET /café", "get /cafe\u0301", "ＧET /café.", "GET /tea"]
    traces = read(otlp(*(server("web", 0, 1, name=name) for name in names))).traces
    entries = find_chain(traces, "web").entry_points
    assert {name: e.requests for name, e in entries.items()} == {"GET /café": 3, "GET /tea": 1}


def test_a_callback_that_the_request_waits_for_is_part_of_it():
    back = client("cart", 20, 80, server("web", 20, 80))
    tree = server("web", 0, 100, client("web", 10, 90, server("cart", 10, 90, back)))
    assert waited(otlp(tree)) == (1, {"web": 80, "cart": 20})


def test_work_left_running_is_no_request():
    tree = server("web", 0, 1, call("web", 10, 510, CART))
    assert waited(otlp(tree)) == (1, {"web": 1})
    assert waited(jaeger(tree).replace("CHILD_OF", "FOLLOWS_FROM")) == (1, {"web": 1})


def test_a_low_weight_spares_what_the_request_after_a_redirect_uses():
    own = client("login", 0, 5, server("cart", 0, 5))
    traces = read(otlp(server("login", 0, 6, own, server("web", 10, 510, CART)))).traces
    assert make_plan(traces, {"login": 0.1}).verdicts["cart"].weight == 1


def querying(tags):
    return server("web", 0, 100, client("web", 10, 90, tags=tags, resource=SHOP), resource=SHOP)


@pytest.mark.parametrize("form", RICH_FORMATS)
@pytest.mark.parametrize(
    "tags",
    [
        {"server.address": "pg"},
        {"net.peer.name": "pg"},
        {"peer.hostname": "pg"},
        {"service.peer.name": "pg"},
        {"peer.service": "pg", "server.address": "192.0.2.1"},
        {"upstream_cluster": "outbound|5432||pg.shop.svc.cluster.local"},
    ],
    ids=lambda tags: next(iter(tags)),
)
def test_a_database_is_named_by_its_callers(tags, form):
    assert waited(form(querying(tags))) == (1, {"web": 20, "pg": 80})


@pytest.mark.parametrize(
    ("host", "service", "rule"),
    [
        ("pg", "pg", ("shop", "pg")),
        ("PG.shop:5432", "pg", ("shop", "pg")),
        ("pg.data.svc", "pg", ("data", "pg")),
        ("pg.data.svc.cluster.local.", "pg", ("data", "pg")),
        ("pg-0.pg-headless.data.svc.cluster.local", "pg", ("data", "pg")),
        ("example.com", "example.com", None),
        ("db.example.com", "db.example.com", None),
        ("192.0.2.1", "192.0.2.1", None),
        ("[2001:db8::1]:5432", "2001:db8::1", None),
        *((own, "web", ("shop", "web")) for own in ["localhost:6379", "::1", "/run/pg.sock"]),
    ],
)
def test_only_a_host_in_the_cluster_gets_a_rule(host, service, rule):
    content = otlp(querying({"server.address": host}))
    assert waited(content)[1].keys() == {"web", service}
    found, notes = rules(content)
    assert found == {("shop", "web"), rule} - {None}
    assert any("not known to be in the cluster" in note for note in notes) == (rule is None)


@pytest.mark.parametrize("host", ["192.0.2.1", "basket.shop.svc"])
def test_a_lost_server_span_makes_no_second_service(host):
    tags = {"server.address": host}
    answered = client("web", 10, 90, server("cart", 10, 90), tags=tags, resource=SHOP)
    content = otlp(querying(tags), server("web", 0, 100, answered, resource=SHOP))
    assert waited(content) == (2, {"web": 40, "cart": 160})


def meshed(tags):
    def proxied(make, app, start, end, *children):
        return make(f"{app}.shop", start, end, *children, tags=tags(app))

    cart = proxied(server, "cart", 11, 89)
    return proxied(server, "web", 0, 100, proxied(client, "web", 10, 90, cart))


@pytest.mark.parametrize("form", RICH_FORMATS)
@pytest.mark.parametrize("proxy", ["sidecar", "router"])
def test_istios_proxies_name_their_workloads(proxy, form):
    def tags(app):
        return {"node_id": f"{proxy}~192.0.2.1~{app}-v1-6f89b6c557-sg2bc.shop~shop.svc.test"}

    expected = {("shop", "web-v1"), ("shop", "cart-v1")}
    assert rules(form(meshed(tags)), "web.shop") == (expected, [])


@pytest.mark.parametrize("tags", [{"istio.namespace": "shop"}, {"node_id": "7"}, {}])
def test_a_service_named_with_its_namespace_gets_a_rule_that_can_match(tags):
    found, (note,) = rules(otlp(meshed(lambda app: tags)), "web.shop")
    assert found == {("shop", "web"), ("shop", "cart")}
    assert "name no workload" in note


def test_other_dotted_names_stay_whole():
    content = otlp(call("shop.web", 0, 9, call("shop.cart", 1, 8)))
    assert rules(content, "shop.web")[0] == {(None, "shop.web"), (None, "shop.cart")}
