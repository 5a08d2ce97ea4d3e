"""Other values, upgrades and the uninstall. Neighbours share a rollout; each also runs alone."""

import pytest

from qgars_agent.policy.reasons import Why
from tests.deploy.tools import CHART, RELEASED_CHARTS
from tests.e2e.batch import UNTOUCHED
from tests.e2e.cluster import until
from tests.e2e.pods import SPIN_ON_ALL_CPUS_BUT_ONE, busy_server, controller_of
from tests.e2e.release import AGENTS, NO_SIDECAR

pytestmark = pytest.mark.timeout(2400)


def test_an_agent_with_idle_search_starts_with_debugfs_or_without(release):
    """In observe mode, since the nodes may share their kernel with the machine that tests them."""
    release.apply(mode="observe", settings={"idle_search": True, **NO_SIDECAR})

    (line,) = (row for row in release.run("qgars", "doctor").splitlines() if "idle search" in row)
    limited = release.metric("qgars_limitation", limitation="no_idle_search")
    assert line.split()[0] == ("warn" if limited else "ok")


@pytest.fixture
def with_options(release, node):
    """The kubelet as the only pod source, no sidecar, `cpu_burst` and `light_first`."""
    authority = node.self_signed_certificate()
    settings = {"cpu_burst": True, "light_first": True, **NO_SIDECAR}
    release.apply(podSource="kubelet", kubelet={"ca": authority}, settings=settings)


def test_kubelet_alone_is_enough(with_options, release, batch):
    assert release.metric("qgars_pod_source", source="kubelet") == 1
    batch.await_lowered()


def test_a_throttled_service_gets_a_burst_and_its_limit_still_shrinks(with_options, cluster, node):
    resources = {"requests": {"cpu": "50m"}, "limits": {"cpu": "160m"}}
    with cluster.running(busy_server("limited", "50m", resources=resources)) as pod:

        def of_pod_and_container(file):
            groups = node.cgroup_of(pod), node.cgroup_of(pod, "work")
            return list(node.read(*(f"{group}/{file}" for group in groups)).values())

        until(lambda: of_pod_and_container("cpu.max.burst") == ["16000"] * 2, "it has a burst")
        # The kernel refuses a quota below the burst, and systemd hides the refusal.
        cluster.resize(pod, "limits", "80m")

        until(lambda: of_pod_and_container("cpu.max") == ["8000 100000"] * 2, "the quota follows")
        assert all(int(burst) <= 8000 for burst in of_pod_and_container("cpu.max.burst"))


def test_light_first_puts_a_heavy_deployment_behind_and_undoes_it(
    with_options, release, cluster, node
):
    light = cluster.ready_pod("app=service")
    # A pod that wanted every CPU would lose some by going behind, and the agent would refuse.
    manifest = controller_of(busy_server("heavy", "1", SPIN_ON_ALL_CPUS_BUT_ONE))
    requested = UNTOUCHED | {"cpu.weight": 39}

    with cluster.running(manifest) as heavy:

        def is_behind():
            values = node.values_of(heavy)
            assert values["cpu.idle"] == 0
            # An emulated service is slow, and may itself be heavy beside the sleeping pods.
            return values["cpu.weight"] <= node.values_of(light)["cpu.weight"]

        until(is_behind, "the heavy pod weighs no more than the light one")
        until(lambda: Why.BEHIND in release.reason_for(heavy), "the agent says why")

        node.freeze(heavy)
        try:
            until(lambda: node.values_of(heavy) == requested, "the resting pod has its weight back")
        finally:
            node.freeze(heavy, False)


def test_uninstall_leaves_every_cgroup_as_the_kubelet_wants_it(with_options, release, batch, node):
    batch.await_lowered()
    release.uninstall()

    assert batch.values() == UNTOUCHED
    node.await_nothing_left()


def test_upgrade_from_the_first_chart_to_observe_mode(release, cluster, node, batch):
    release.uninstall()
    release.install(RELEASED_CHARTS["0.1.0"], podSource="api", settings=NO_SIDECAR)
    batch.await_lowered()
    on_the_node = f"--field-selector=spec.nodeName={node.name}"
    (old,) = cluster.get("pods", "--selector", AGENTS, on_the_node)["items"]
    assert old["spec"]["priorityClassName"] == "system-node-critical"

    batch.rest()
    release.upgrade(CHART, "--reset-then-reuse-values", "--set=mode=observe")
    cluster.await_rollout("daemonset/qgars")
    batch.run()

    assert release.pod()["spec"]["preemptionPolicy"] == "Never"
    assert release.metric("qgars_pod_source", source="api") == 1
    until(lambda: release.metric("qgars_lowered_pods"), "the agent would lower a pod")
    assert batch.values() == UNTOUCHED
    assert release.metric("qgars_cgroup_writes_total") == 0
