import errno
import json
import os
import re
import shutil
from types import SimpleNamespace

import pytest
import structlog
from click.testing import CliRunner

from qgars_agent.agent.doctor import kernel, limits, process
from qgars_agent.cli import main
from qgars_agent.solver.address import parse_address
from qgars_agent.solver.server import SolverServer
from tests.operator.bed import TOKEN, Bed
from tests.support.kubelet import SECRET, pod_json, wait_for
from tests.support.plain_node import LAYOUTS, SERVICE
from tests.support.processes import free_address


@pytest.fixture(autouse=True)
def own_logging():
    yield
    structlog.reset_defaults()


@pytest.fixture
def bed(tmp_path):
    with Bed(tmp_path) as bed:
        yield bed


@pytest.fixture
def boot(bed, tmp_path, monkeypatch):
    """Makes the bed's root pass for a cgroup mount of the given kernel."""

    def kernel_of(release="6.12.9", options="rw,memory_recursiveprot", sched_ext=None):
        device, mounts = bed.node.root.stat().st_dev, tmp_path / "mountinfo"
        mounts.write_text(
            "30 25 999:1 / /other rw - cgroup2 cgroup2 rw\n"
            f"36 25 {os.major(device)}:{os.minor(device)} /../.. /host/cgroup rw shared:9 "
            f"- cgroup2 cgroup {options}\n"
        )
        if sched_ext:
            (tmp_path / "sched_ext/root").mkdir(parents=True)
            (tmp_path / "sched_ext/root/ops").write_text(f"{sched_ext}\n")
        monkeypatch.setattr(kernel.platform, "release", lambda: release)
        monkeypatch.setattr(kernel, "_MOUNTS", mounts)
        monkeypatch.setattr(kernel, "_SCHED_EXT", tmp_path / "sched_ext")

    return kernel_of


def examine(bed, *flags, **changes):
    """The exit code, the verdict of each check that is not ok or skipped, and the output."""
    result = CliRunner().invoke(
        main, ["doctor", *flags], env=bed.environment(**changes), catch_exceptions=False
    )
    found = re.findall(r"^(FAIL|warn)  (.{18}) .*\n( +remedy: \S)?", result.output, re.MULTILINE)
    assert all(remedy for _, _, remedy in found)
    assert SECRET not in result.output
    assert TOKEN not in result.output
    return result.exit_code, {name.strip(): verdict for verdict, name, _ in found}, result.output


def files(folder):
    return {p: (p.is_file() and p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*")}


def remove(bed, name):
    for path in bed.node.root.rglob(name):
        path.unlink()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sound_node_passes_untouched(tmp_path, layout):
    with Bed(tmp_path, layout) as bed:
        before = files(tmp_path)
        code, troubles, output = examine(bed, "--strict")
    assert (code, troubles) == (0, {})
    assert "2 of 2 ready pods" in output
    assert "2 pods from the kubelet" in output
    assert files(tmp_path) == before


def cgroup_v1(bed):
    remove(bed, "cgroup.controllers")
    (bed.node.root / "cpu.shares").write_text("1024\n")


def another_nodes_pods(bed):
    bed.kubelet.pods = [pod_json("stranger")]


def another_cgroup_driver(bed, names=("web", "batch")):
    for name in names:
        cgroup = bed.node.pods[name].path
        (cgroup / "cgroup.events").write_text("populated 0\n")
        (bed.node.root / f"system.slice/{cgroup.name}:cri-containerd:1a2b").mkdir(parents=True)


def both_sources_refuse(bed):
    bed.kubelet.fault = 403
    bed.api.denied.add(("list", "pods"))


@pytest.mark.parametrize(
    ("damage", "check", "words"),
    [
        (cgroup_v1, "cgroup version", "cgroup v1"),
        (lambda bed: shutil.rmtree(bed.node.root), "cgroup version", "not a directory"),
        (lambda bed: shutil.rmtree(bed.node.kubepods), "layout", "no kubepods"),
        (another_nodes_pods, "layout", "0 of 1"),
        (another_cgroup_driver, "layout", "cgroup driver"),
        (another_cgroup_driver, "layout", ":cri-containerd:1a2b"),
        (lambda bed: remove(bed, "cpu.weight"), "write access", "cpu controller"),
        (lambda bed: bed.settings["state_dir"].touch(), "state folder", "Not a directory"),
        (lambda bed: bed.kubelet.down(), "pod source", "refused"),
        (both_sources_refuse, "pod source", "`watch` on `pods`"),
        (lambda bed: bed.settings.update(kubelet_url="nonsense"), "pod source", "kubelet_url"),
        (lambda bed: bed.settings.update(ranker="solver"), "sidecar", "no solver"),
        (lambda bed: bed.api.denied.add(("watch", "nodes")), "pause switch", "`nodes`"),
    ],
)
def test_each_failure_is_named_alone(bed, damage, check, words, monkeypatch):
    monkeypatch.setattr(process, "_SOLVER_TIMEOUT", 0.1)
    damage(bed)
    code, troubles, output = examine(bed)
    assert (code, troubles) == (1, {check: "FAIL"})
    assert words in output


@pytest.mark.parametrize(
    ("damage", "check"),
    [
        (lambda bed: remove(bed, "cpu.pressure"), "pressure files"),
        (lambda bed: (bed.batch.path / "cpu.pressure").unlink(), "pressure files"),
        (lambda bed: remove(bed, "cpu.idle"), "cpu idle"),
        (lambda bed: another_cgroup_driver(bed, ["web"]), "layout"),
        (lambda bed: remove(bed, "memory.low"), "memory protection"),
        (lambda bed: bed.node.remove("web"), "layout"),
        (lambda bed: bed.kubelet.pods.append({"metadata": 1}), "pod source"),
        (lambda bed: bed.settings.update(kubelet_skip_verify=True), "pod source"),
        (lambda bed: bed.api.annotate({"qgars/paused": "true"}), "pause switch"),
    ],
)
def test_a_warning_fails_only_when_strict(bed, damage, check):
    damage(bed)
    assert examine(bed)[:2] == (0, {check: "warn"})
    assert examine(bed, "--strict")[0] == 1


def test_a_read_only_mount_matters_only_when_enforcing(bed, monkeypatch):
    real_open = os.open

    def read_only(path, flags, *args, **kwargs):
        if flags & os.O_WRONLY and str(path).startswith(str(bed.node.root)):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real_open(path, flags, *args, **kwargs)

    monkeypatch.setattr(os, "open", read_only)
    assert examine(bed)[:2] == (1, {"write access": "FAIL"})
    assert examine(bed, mode="trial")[:2] == (1, {"write access": "FAIL"})
    assert examine(bed, mode="observe")[:2] == (0, {})


def test_a_trial_needs_the_journal(bed):
    assert examine(bed, "--strict", mode="trial")[:2] == (0, {})
    bed.settings["state_dir"].touch()
    assert examine(bed, mode="trial")[:2] == (1, {"state folder": "FAIL"})


def test_a_trial_needs_pressure_files(bed):
    remove(bed, "cpu.pressure")
    assert "the trial can reach no result" in examine(bed, mode="trial")[2]


def test_what_only_the_running_agent_knows_is_passed_on(bed):
    """It runs with cpu_burst on, and doctor is not told."""
    remove(bed, "cpu.max.burst")
    bed.settings |= {"cpu_burst": True, "mode": "trial"}
    with bed.agent():
        wait_for(lambda: bed.status()["limitations"])
        code, troubles, output = examine(bed, cpu_burst=False)
    assert (code, troubles) == (0, {"running agent": "warn"})
    assert "so cpu_burst does nothing" in output


def test_a_missing_feature_matters_only_when_it_is_on(bed):
    remove(bed, "cpu.idle")
    remove(bed, "cpu.max.burst")
    assert examine(bed, cpu_idle=False)[:2] == (0, {})
    code, troubles, output = examine(bed, cpu_idle=False, cpu_burst=True)
    assert (code, troubles) == (0, {"cpu burst": "warn"})
    assert "this kernel has no cpu.max.burst" in output


def add_limited(bed, name, throttled, role="service", **fields):
    """A pod that has run for an hour, and was `throttled` for that part of it."""
    pod = bed.node.add(name, **SERVICE, role=role, **fields)
    pod.limit(20000, "scope/container")
    pod.throttled = throttled
    bed.node.advance(3600)
    bed.kubelet.pods = bed.node.pod_list()
    return pod


def test_services_that_wait_for_their_limit_are_named(bed, monkeypatch):
    monkeypatch.setattr(limits, "_WATCH_SECONDS", 0)
    add_limited(bed, "held", 0.1)
    add_limited(bed, "roomy", 0)
    add_limited(bed, "slow-starter", 0.0001)
    add_limited(bed, "job", 0.5, role="batch")
    code, troubles, output = examine(bed)
    assert (code, troubles) == (0, {"cpu limits": "warn"})
    assert re.search(r"own limit: default/held\n +remedy: Set cpu_burst to true", output)
    _, troubles, output = examine(bed, cpu_burst=True)
    assert not troubles
    assert "default/held; cpu_burst is on" in output
    assert examine(bed, cpu_burst=True, mode="observe")[1] == {"cpu limits": "warn"}
    add_limited(bed, "portless", 0.1, role=None)
    assert "cover default/portless, set qgars/role" in examine(bed, cpu_burst=True)[2]
    remove(bed, "cpu.max.burst")
    assert "cpu_burst cannot help" in examine(bed)[2]


def test_a_service_that_has_just_begun_to_hit_its_limit_is_named(bed, monkeypatch):
    pod = add_limited(bed, "held", 0)
    pod.throttled = 0.2
    monkeypatch.setattr(limits, "time", SimpleNamespace(sleep=bed.node.advance))
    assert "own limit: default/held" in examine(bed)[2]


def test_a_rule_that_matches_nothing_is_named(bed):
    rules = [
        {"name": "sound", "match": {"namespace": "default"}, "weight": 2},
        {"name": "misspelt", "match": {"namespace": "defualt"}, "weight": 2},
    ]
    assert examine(bed, rules=json.dumps(rules[:1]))[:2] == (0, {})
    code, troubles, output = examine(bed, rules=json.dumps(rules))
    assert (code, troubles) == (0, {"rules": "warn"})
    assert "matches: misspelt\n" in output


@pytest.mark.parametrize(
    ("release", "options", "troubles"),
    [
        ("6.12.9-amd64", "rw,nsdelegate,memory_recursiveprot", {}),
        ("7.0.1", "rw,nsdelegate", {"memory protection": "warn"}),
        ("6.8.0-1021-aws", "rw,memory_recursiveprot", {"cpu idle": "warn"}),
    ],
)
def test_the_kernel_and_its_mount(bed, boot, release, options, troubles):
    boot(release, options)
    assert examine(bed)[1] == troubles


@pytest.mark.parametrize(
    ("kubelet", "troubles"), [("v1.32.3", {}), ("v1.36.2", {"cpu idle": "warn"})]
)
def test_an_old_kernel_matters_only_to_a_kubelet_that_reads_weights(bed, boot, kubelet, troubles):
    boot("6.1.150")
    bed.api.run_kubelet(kubelet)
    assert examine(bed)[1] == troubles


@pytest.mark.parametrize(
    ("name", "troubles"),
    [
        ("lavd_1.0.16_x86_64_unknown_linux_gnu", {"scheduler": "warn"}),
        ("flatcg2", {"scheduler": "warn"}),
        ("flatcg", {}),
    ],
)
def test_a_sched_ext_scheduler_is_named(bed, boot, name, troubles):
    boot(sched_ext=name)
    code, found, output = examine(bed)
    assert (code, found) == (0, troubles)
    assert f"sched_ext runs {name}," in output


def test_protection_that_a_cgroup_namespaces_top_voids_is_named(bed, boot):
    boot()
    (bed.node.root / "memory.low").write_text("0\n")
    code, troubles, output = examine(bed)
    assert (code, troubles) == (0, {"memory protection": "warn"})
    assert "as on kind, and its memory.low is 0: that voids" in output
    assert examine(bed, memory_budget=0)[1] == {}
    (bed.node.root / "memory.low").write_text("max\n")
    assert examine(bed)[1] == {}


def test_a_pod_that_holds_back_help_is_named(bed):
    bed.node.add("gold", **SERVICE, role="service", qos="Guaranteed")
    bed.node.add("vault", **SERVICE, annotations={"qgars/exclude": "true"})
    bed.kubelet.pods = bed.node.pod_list()
    with bed.agent():
        wait_for(lambda: any(pod["in_the_way"] for pod in bed.status()["pods"]))
        code, troubles, output = examine(bed)
    assert (code, troubles) == (0, {"pods in the way": "warn"})
    assert "help for default/gold is held back by default/vault:" in output


def test_the_fallback_is_shown_and_is_no_failure(bed):
    bed.kubelet.fault = 403
    code, troubles, output = examine(bed)
    assert (code, troubles) == (0, {})
    assert re.search("2 pods from the API server .*HTTP 403", output)


def test_a_serving_sidecar(bed, monkeypatch):
    monkeypatch.setattr(process, "_SOLVER_TIMEOUT", 30)
    address = free_address()
    server = SolverServer(parse_address(address))
    server.serve(lambda *args, **kwargs: pytest.fail("doctor asked for a rank"))
    try:
        code, _, output = examine(bed, ranker="solver", solver=address)
    finally:
        server.stop()
    assert code == 0
    assert f"serving on {address}" in output


def test_a_bad_setting_is_a_usage_error(bed):
    assert examine(bed, "--epoch", "9")[0] == 2
