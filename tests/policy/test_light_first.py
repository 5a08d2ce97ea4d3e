"""Light services before heavy ones."""

import numpy as np
import pytest

from qgars_agent.policy.pace import Pace
from qgars_agent.policy.reasons import Why
from qgars_agent.policy.tree.model import IDLE, strength
from tests.policy.model import (
    ENDLESS,
    TICK,
    Node,
    changes,
    job,
    lowered_part,
    never_lowered,
    service,
)


def light(load=0.06, **fields):
    return service(100, load, threads=2, **fields)


def heavy(**fields):
    return service(1500, 1.1, threads=2, **fields)


def node_of(*pods, light_first=True, **settings):
    return Node(*pods, spread=1, light_first=light_first, **settings)


def turn(start, seconds, level=1.2):
    return lambda now: level if start <= now < start + seconds else 0.06


def test_a_heavy_service_goes_level_with_the_light_ones_and_stays_there():
    node = node_of(heavy(), light(), light(), light())
    weight, *others = node.run(60)
    assert 2 <= weight <= 3
    assert others == [4, 4, 4]
    assert node.last.why[0] == Why.BEHIND
    assert changes(node.pods[0]) <= 4


def test_with_the_setting_off_it_only_says_who_would_go_behind():
    node = node_of(heavy(), light(), light(), light_first=False)
    node.run(10)
    assert all(map(never_lowered, node.pods))
    assert node.last.behind.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "fields", [{"may_go_behind": False}, {"critical": True}, {"excluded": True}, {"ready": False}]
)
def test_some_pods_never_go_behind(fields):
    node = node_of(heavy(**fields), light(), light())
    node.run(10)
    assert all(map(never_lowered, node.pods))


@pytest.mark.parametrize("fields", [{"critical": True}, {"ready": False}])
def test_a_pod_that_is_never_lowered_can_be_put_ahead(fields):
    assert node_of(heavy(), light(**fields)).run(10)[0] <= 6


@pytest.mark.parametrize("loads", [[0.3] * 5, [0.8, 0.7], [0.9, 0.4, 0.3]])
def test_services_of_about_equal_size_are_left_alone(loads):
    node = node_of(*(service(400, load, threads=2) for load in loads))
    node.run(20)
    assert all(map(never_lowered, node.pods))


def test_a_heavy_service_that_delays_nobody_is_left_alone():
    node = node_of(heavy(), light(), cpus=8)
    node.run(10)
    assert never_lowered(node.pods[0])


def test_a_declared_weight_never_goes_behind_a_lower_one():
    node = node_of(heavy(weight=2), light())
    node.run(10)
    assert never_lowered(node.pods[0])


def test_a_guaranteed_heavy_service_goes_behind_burstable_light_ones():
    assert node_of(heavy(guaranteed=True), light(), light()).run(10)[0] <= 6


def test_the_group_follows_a_heavy_member_behind_a_guaranteed_light_service():
    node = node_of(heavy(), light(guaranteed=True))
    assert node.run(10)[0] <= 6
    assert node.group <= 8


@pytest.mark.parametrize("cpus", [16, 192])
def test_on_a_large_node_it_goes_level_on_each_cpu(cpus):
    large = service(700 * cpus, 0.96 * cpus, threads=cpus)
    weight, _ = node_of(large, light(), cpus=cpus).run(10)
    assert weight / (0.96 * cpus) == pytest.approx(2, rel=0.3)


def test_batch_stays_behind_the_heavy_service():
    node = node_of(heavy(), light(), job(10, threads=2))
    node.run(20)
    heavy_weights, job_weights = (np.array(node.pods[i].weights) for i in (0, 2))
    assert node.weights[0] < node.kubelet[0]
    assert node.weights[2] == IDLE
    assert (heavy_weights >= 4 * strength(job_weights)).all()


def test_it_has_its_weight_back_as_soon_as_a_light_one_turns_heavy():
    node = node_of(heavy(), light(turn(10, 4)), light())
    assert node.run(10)[0] <= 6
    assert node.run(0.3)[0] == 59
    assert node.last.why[0] == Why.CROWDED
    node.run(3.7)
    assert node.policy.trust < 0.5
    assert node.run(30)[0] <= 6
    assert node.policy.trust > 0.9


def test_turns_that_keep_coming_do_not_make_the_weights_follow_them():
    node = node_of(heavy(), light(lambda now: 1.2 if now % 3 > 2.5 else 0.06), light())
    node.run(90)
    assert np.count_nonzero(np.diff(node.pods[0].weights[round(30 / TICK) :])) <= 12


def test_an_agent_that_keeps_running_late_puts_nobody_behind():
    node = node_of(heavy(), light(), light())
    node.run(10)
    node.late = 0.5
    assert node.run(1)[0] <= 6
    assert node.run(3)[0] == 59
    node.late = 0
    assert node.run(15)[0] <= 6


def test_a_worker_that_never_rests_keeps_its_cpu_and_is_never_idle():
    worker = service(1500, ENDLESS, threads=2)
    node = node_of(worker, light(), light())
    assert node.run(20)[0] <= 10
    assert min(worker.weights) > IDLE
    assert node.last.pace is Pace.STEADY
    under_the_kubelet = service(1500, ENDLESS, threads=2)
    node_of(under_the_kubelet, light(), light(), light_first=False).run(20)
    assert sum(worker.cores) >= 0.97 * sum(under_the_kubelet.cores)


def test_light_services_that_wait_half_of_the_time_are_not_taken_for_heavy_ones():
    """These counters are those of nginx and Node.js beside xz, at the kubelet's weights."""
    worker = service(1500, counters=(1.75, 0.14))
    node = node_of(worker, light(counters=(0.06, 0.45)), light(counters=(0.08, 0.55)))
    assert node.run(10)[0] <= 8
    assert node.policy.trust > 0.9


@pytest.mark.parametrize("cpus", [2, 4, 8])
def test_it_goes_behind_again_though_light_services_wait_out_each_long_request(cpus):
    """Beside requests of 100 ms, a light pod is runnable for whole epochs at a time."""
    renderer = service(750 * cpus, threads=cpus, counters=(0.88 * cpus, 0.1))
    lights = [light(counters=(0.06, 0.94)) for _ in range(cpus + 1)]
    node = node_of(renderer, *lights, cpus=cpus, adaptive_epoch=False)
    node.run(5)
    assert node.last.why[0] == Why.CROWDED
    for epoch in range(150):
        rendering = epoch % 4 < 2
        waiting = rendering and node.weights[0] == node.kubelet[0]
        renderer.counters = (0.88 * cpus, 0.1) if rendering else (0.4 * cpus, 0.02)
        for pod in lights:
            pod.counters = (0.06, 0.85 if waiting else 0.05)
        node.run(node.settings.epoch)
    assert lowered_part(renderer, since=13) == 1


def test_it_keeps_its_weight_while_a_pod_of_one_thread_stays_heavy():
    node = node_of(service(1500, 1.5, threads=2), service(100, turn(10, 20, ENDLESS)), light())
    assert node.run(10)[0] <= 8
    node.run(3)
    for _ in range(15):
        assert node.run(1)[0] == 59
        assert node.policy.trust < 0.5


def test_hedge_drops_a_rank_that_puts_the_heavy_one_first_with_nothing_declared():
    reverse = True

    def ranker(urgency, sizes):
        return np.arange(len(urgency))[:: -1 if reverse else 1]

    node = node_of(heavy(), light(), light(), ranker=ranker)
    node.run(6)
    assert node.policy.trust < 0.05
    assert all(map(never_lowered, node.pods))
    reverse = False
    assert node.run(3)[0] <= 6
    assert node.policy.trust > 0.9
