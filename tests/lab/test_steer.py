import numpy as np
import pytest

from qgars_agent.lab.steer import steer
from tests.support.kubelet import pod_json

WEB = pod_json("web", cpu="500m", owner="ReplicaSet", ports=True)
JOB = pod_json("job", cpu="1", owner="Job")
COUNTERS = {"web": (0.3, 0.3), "job": (1.7, 0.3), "other": (0, 0)}


def run(step, *names, epochs=20):
    use, wait = np.array([COUNTERS[name] for name in names]).T
    weights, group, period = [step(0.1, use, wait) for _ in range(epochs)][-1]
    return weights.tolist(), group, period


def test_roles_come_from_the_specs_and_the_pace_from_the_policy():
    assert run(steer([WEB, JOB], 2, {}), "web", "job") == ([20, 0], 59, 0.2)


def test_the_agents_settings_and_rules_apply():
    rules = [{"name": "keep", "match": {"workload": "job"}, "exclude": True}]
    assert run(steer([WEB, JOB], 2, {"rules": rules}), "web", "job")[0] == [20, 39]
    assert run(steer([WEB, JOB], 2, {"cpu_idle": False}), "web", "job")[0] == [20, 1]


def test_a_lowered_pod_stays_lowered_through_a_new_list():
    step = steer([WEB, JOB], 2, {})
    run(step, "web", "job")
    step.follow([JOB, pod_json("other", cpu="100m"), WEB])
    assert run(step, "job", "other", "web", epochs=1)[0] == [0, 4, 20]


def test_a_malformed_pod_is_named():
    with pytest.raises(ValueError, match="pod default/bad"):
        steer([{"metadata": {"name": "bad", "uid": "1"}}], 2, {})
