import re
from pathlib import Path

import numpy as np
import pytest

from qgars_agent.lab.node.arms import ARMS
from qgars_agent.lab.node.outcome import Moment, Outcome
from qgars_agent.lab.node.overhead import overhead
from qgars_agent.lab.node.simulated import SimulatedNode, share_cpus
from qgars_agent.lab.node.workload import LabPod, Workload, bursty_arrivals
from qgars_agent.lab.node.workloads.traces import TraceError, read_trace
from tests.support.processes import qgars

TRACES = Path(__file__).parents[3] / "shared/data/workloads"


def test_bursts_keep_the_mean_rate():
    assert len(bursty_arrivals(np.random.default_rng(0), 50, 4000)) == pytest.approx(2e5, rel=0.05)


def test_the_model_shares_by_weight_up_to_one_cpu_each():
    assert share_cpus(np.array([8.0, 1, 3, 0]), 2) == pytest.approx([1, 0.25, 0.75, 0])


def test_latency_counts_from_the_intended_arrival():
    pod = LabPod("web", 100, arrivals=np.array([4.0, 4.01]), work=np.array([0.05, 0.05]))
    outcome = SimulatedNode().run(Workload((pod,), 5), ARMS["kubelet"], lambda *_: None)
    assert outcome.latencies["web"] == pytest.approx([0.05, 0.09], abs=0.001)


def test_without_cgroups_the_demo_simulates_and_says_so(tmp_path):
    result = qgars("demo", "--seconds", 6, "--cgroup-root", tmp_path)
    assert "SIMULATED NODE" in result.stdout, result.stderr
    assert "λ = " in result.stdout
    beside_jobs, among_services = map(float, re.findall(r"p99 .* (\d+\.\d\d) ", result.stdout))
    assert beside_jobs < 0.6
    assert among_services < 0.9


def test_distrust_counts_only_measured_moments_that_have_a_trust():
    trust = {1: 0.02, 3: 0.02, 4: None, 5: 0.5, 6: 1.0, 7: 1.0}
    outcome = Outcome({}, timeline=[Moment(at, each, {}, {}) for at, each in trust.items()])

    assert outcome.distrusted_part(Workload((), 8, 3)) == 0.25


def test_epoch_percentiles_interpolate_the_histogram():
    buckets = {"0.001": 0, "0.002": 98, "0.004": 100, "+Inf": 100}
    figures = {f"qgars_epoch_seconds_bucket:{bound}": n for bound, n in buckets.items()}
    figures |= {"qgars_epoch_seconds_count": 100, "qgars_epoch_seconds_sum": 0.15}
    figures |= {
        name.replace("epoch", other): value
        for name, value in figures.items()
        for other in ("epoch_cpu", "epoch_late")
    }
    figures |= {"qgars_epoch_cpu_seconds_sum": 0.12, "cores": 0, "resident_mib": 0}
    figures |= {"qgars_epoch_late_seconds_sum": 0.4, "watchdog_mib": 0}
    result = overhead(3, Outcome({}, figures))
    assert (result.epoch_ms.mean, result.epoch_ms.p99) == pytest.approx((1.5, 3))
    assert (result.epoch_cpu_ms.mean, result.epoch_late_ms.mean) == pytest.approx((1.2, 4))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_request_trace_however_it_was_saved(tmp_path, encoding, separator):
    text = "Timestamp,InTokens\r\n2026-01-01 00:00:00,9\r\n\r\n2026-01-01 00:00:01,1\r\n"
    text += "2026-01-01 00:00:04,3\r\n"
    (tmp_path / "t").write_bytes(text.replace(",", separator).encode(encoding))
    trace = read_trace(tmp_path / "t")
    assert (trace.gaps.tolist(), trace.sizes.tolist()) == ([1, 3], [1, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no requests"),
        ("5\n-1\n", "line 2"),
        ("TIMESTAMP\nyesterday\n", "line 2: 'yesterday'"),
        ("TIMESTAMP,Tokens\n2026-01-01\n", "line 2: 1 columns"),
        ("TIMESTAMP\n", "fewer than two"),
    ],
)
def test_a_bad_trace_names_the_cause(tmp_path, text, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(TraceError, match=message):
        read_trace(tmp_path / "t")


@pytest.mark.skipif(not TRACES.is_dir(), reason="the public traces are not beside the checkout")
@pytest.mark.parametrize("name", ["azure_llm_conv.csv", "autothrottle_bursty.txt"])
def test_public_traces_scale_to_the_asked_load(name):
    _, work = read_trace(TRACES / name).excerpt(np.random.default_rng(0), 100, 0.002, 1000)
    assert work.sum() / 1000 == pytest.approx(0.2, rel=0.05)
