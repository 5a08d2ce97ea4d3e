import errno
import os
import re
import shutil

import pytest
import structlog
from click.testing import CliRunner

from qgars_agent.agent import doctor
from qgars_agent.cli import main
from qgars_agent.solver.address import parse_address
from qgars_agent.solver.server import SolverServer
from tests.operator.bed import TOKEN, Bed
from tests.support.kubelet import SECRET, pod_json
from tests.support.plain_node import LAYOUTS
from tests.support.processes import free_address


@pytest.fixture(autouse=True)
def own_logging():
    yield
    structlog.reset_defaults()


@pytest.fixture
def bed(tmp_path):
    with Bed(tmp_path) as bed:
        yield bed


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
    monkeypatch.setattr(doctor, "_SOLVER_TIMEOUT", 0.1)
    damage(bed)
    code, troubles, output = examine(bed)
    assert (code, troubles) == (1, {check: "FAIL"})
    assert words in output


@pytest.mark.parametrize(
    ("damage", "check"),
    [
        (lambda bed: remove(bed, "cpu.pressure"), "pressure files"),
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
    assert examine(bed, mode="observe")[:2] == (0, {})


@pytest.mark.parametrize(
    ("options", "troubles"),
    [("rw,nsdelegate,memory_recursiveprot", {}), ("rw,nsdelegate", {"memory protection": "warn"})],
)
def test_the_mount_option(bed, tmp_path, monkeypatch, options, troubles):
    device, mounts = bed.node.root.stat().st_dev, tmp_path / "mountinfo"
    mounts.write_text(
        "30 25 999:1 / /other rw - cgroup2 cgroup2 rw\n"
        f"36 25 {os.major(device)}:{os.minor(device)} /../.. /host/cgroup rw shared:9 "
        f"- cgroup2 cgroup {options}\n"
    )
    monkeypatch.setattr(doctor, "_MOUNTS", mounts)
    assert examine(bed)[1] == troubles


def test_the_fallback_is_shown_and_is_no_failure(bed):
    bed.kubelet.fault = 403
    code, troubles, output = examine(bed)
    assert (code, troubles) == (0, {})
    assert re.search("2 pods from the API server .*HTTP 403", output)


def test_a_serving_sidecar(bed, monkeypatch):
    monkeypatch.setattr(doctor, "_SOLVER_TIMEOUT", 30)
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
