"""From made-up outcomes to the figures in the tables."""

import json
from dataclasses import replace

import numpy as np
import pytest

from qgars_agent.lab.node import report
from qgars_agent.lab.node.bench import Bench
from qgars_agent.lab.node.outcome import STEP, Moment, Outcome
from qgars_agent.lab.node.plan import plan
from qgars_agent.lab.node.records import Turn, long_turns, reaction_times
from qgars_agent.lab.node.scenarios import SCENARIOS
from qgars_agent.lab.node.summary import paired_ratio, summarise
from qgars_agent.lab.node.workload import LabPod, Workload

AGENT = {"cores": 0.01, "writes": 2, "weight_writes": 1, "weight_writes_a_minute": 12}


def outcome(workload, latency=lambda arrivals: 0.1, cores=0.2, **more):
    latencies = {p.name: np.zeros(len(p.arrivals)) + latency(p.arrivals) for p in workload.pods}
    used = np.arange(round(workload.end / STEP) + 1) * STEP * cores
    return Outcome(latencies, cpu_seconds={pod.name: used for pod in workload.pods}, **more)


def rows(name, measure, out, arms=("kubelet", "qgars"), seeds=1, **changes):
    jobs = plan({name: replace(SCENARIOS[name], **changes)}, arms, range(seeds))
    bench = Bench(measure, out)
    return summarise([run for job in jobs for run in bench.run(job)])


def test_paired_ratio_against_a_worked_interval():
    # The logs are -1, 0 and 1: mean 0, standard error 1/√3, and t = 4.303.
    ratio = paired_ratio([(1, np.e), (5, 5), (np.e, 1)])
    assert (ratio.value, ratio.high) == pytest.approx((1, np.exp(4.303 / 3**0.5)))


def test_a_reaction_needs_a_change_of_weight():
    pods = (LabPod("a", 100, shifts=((5, 8),)), LabPod("never", 100, shifts=((6, 9),)))
    timeline = [(4.9, ""), (5.1, ""), (7.25, "a"), (8.25, "a"), (8.5, ""), (9.5, "")]
    seen = Outcome(
        {},
        timeline=[Moment(at, None, {"a": 1 if low else 4, "never": 4}, {}) for at, low in timeline],
    )
    assert reaction_times(Workload(pods, 10), seen) == [2.25, None, 0.5, None]


def test_a_hog_is_judged_from_its_lowering_on_in_both_arms(tmp_path):
    def measure(workload, arm):
        if arm.settings is None:
            return outcome(workload, lambda at: np.where(at < 11, 2, 0.4), cores=1)
        lowered = [Moment(at, None, {"hog": w}, {}) for at, w in [(11.2, 0), (21, 30), (23, 0)]]
        latency = lambda at: np.where(at < 11, 2, 0.1)  # noqa: E731
        return outcome(workload, latency, cores=0.6, timeline=lowered, agent=AGENT)

    both = _, ours = rows("hog", measure, tmp_path, warm_up=3, seconds=25)
    assert ours.p99_to_kubelet.value == pytest.approx(1)
    assert ours.hog_lowered_at == [11.2]
    assert ours.least_of_floor == pytest.approx(0.6 / 0.75)
    assert "| all, once it is lowered | 0.25 |" in report.markdown(both)


def test_use_is_held_against_the_limit_plus_one_burst(tmp_path):
    *_, ours = rows(
        "limits", lambda workload, arm: outcome(workload, cores=0.6), tmp_path, seconds=10
    )
    assert ours.most_of_limit == pytest.approx(6 / (5 + 0.05))


def test_a_chains_weights_come_from_the_traces_of_the_kubelets_run(tmp_path):
    def span(service, number, start, duration):
        parent = {"parentId": f"{number - 1:016x}"} if number > 1 else {}
        ids = {"traceId": f"{1:016x}", "id": f"{number:016x}", **parent}
        times = {"timestamp": 10**15 + start, "duration": duration}
        return {**ids, **times, "localEndpoint": {"serviceName": service}}

    spans = [span("checkout", 1, 0, 1000), span("cart", 2, 100, 800)]

    def measure(workload, arm):
        return outcome(workload, spans=spans if arm.settings is None else [])

    ours, entry_only = rows("two-chains", measure, tmp_path, ["qgars", "entry-only"])
    assert (ours.weights, entry_only.weights) == ({"checkout": 4, "cart": 4}, {"checkout": 4})
    assert json.loads((tmp_path / "node-traces-0.json").read_text()) == spans


def test_light_is_the_geometric_mean_of_the_light_services_ratios(tmp_path):
    def measure(workload, arm):
        if arm.settings is None:
            return outcome(workload, cores=1)
        made = outcome(workload, cores=0.9, agent=AGENT)
        for name, ratio in {"nginx": 0.1, "redis": 0.2, "node": 0.4, "heavy": 1.5}.items():
            made.latencies[name] *= ratio
        return made

    text = report.markdown(rows("light-long", measure, tmp_path, ["kubelet", "light-first"]))
    assert "light first | 20.0 | 0.20 | 150.0 | 1.50 | 150 | 1.50 | 0.90 |" in text
    assert "| 1.50 | 12 | 1.0 |" in text


def test_hits_and_misses_are_timed_apart(tmp_path):
    def measure(workload, arm):
        made = outcome(workload)
        made.latencies["gateway"] = 0.01 + workload.pods[-1].work
        return made

    (row,) = rows("figure-1", measure, tmp_path, ["kubelet"])
    assert (row.light_p99_ms, row.heavy_mean_ms) == pytest.approx((10, 110))


def test_trust_is_followed_through_each_long_turn_and_after_it():
    workload = Workload((LabPod("a", 100, turns=((1, 1.5), (3, 5), (8, 12))),), 13)
    trust = {1.2: 0.0, 3.1: 1.0, 4: 0.3, 4.5: None, 6: 0.9, 7: 0.95, 9: 0.6, 20: 0.7}
    seen = Outcome({}, timeline=[Moment(at, value, {}, {}) for at, value in trust.items()])
    assert long_turns(workload, seen) == [Turn(2, 0.3, 2), Turn(4, 0.6, None)]


def test_seeds_that_share_a_run_each_get_their_own_time(tmp_path):
    def measure(workload, arm):
        # The second seed is measured from 8 s on.
        return outcome(workload, lambda at: np.where(at < 8, 0.1, 0.4), agent=AGENT)

    (row,) = rows("tier-none", measure, tmp_path, ["qgars"], seeds=2)
    assert (row.seeds, row.p99_ms, row.weight_writes) == pytest.approx((2, 200, 0.5))
