"""The same workload and policy on a model of the scheduler, for machines without cgroups.

Runnable pods split the CPUs by weight, at most one CPU a worker. A real kernel adds time slices and
imperfect balancing, so its latencies differ.
"""

import numpy as np

from qgars_agent.kube.kubelet_weight import kubelet_weight
from qgars_agent.lab.node.arms import Arm
from qgars_agent.lab.node.manifests import manifest
from qgars_agent.lab.node.outcome import STEP, Outcome, Progress
from qgars_agent.lab.node.workload import CPUS, Workload
from qgars_agent.lab.steer import steer
from qgars_agent.policy.arrays import Floats, Ints
from qgars_agent.policy.ranking.window import Ranker
from qgars_agent.policy.settings import PolicySettings
from qgars_agent.policy.tree.model import IDLE
from qgars_agent.solver.batch import rank_batch

_TICK = 0.0005
_IDLE_WEIGHT = 0.3


def share_cpus(weights: Floats, cpus: float) -> Floats:
    """Cores for each pod. A pod that is not runnable has weight 0."""
    cores = np.zeros_like(weights)
    while weights.any():
        fair = weights / weights.sum() * (cpus - cores.sum())
        if fair.max() <= 1:
            return np.asarray(cores + fair)
        cores[fair > 1], weights = 1, np.where(fair > 1, 0, weights)
    return cores


class SimulatedNode:
    def run(self, workload: Workload, arm: Arm, progress: Progress) -> Outcome:
        """Models independent pods in one QoS class."""
        pods, settings = workload.pods, PolicySettings.model_validate(arm.settings or {})
        kubelet = np.array([kubelet_weight(pod.cpu_millis) for pod in pods])
        step = steer(list(map(manifest, pods)), CPUS, arm.settings or {}, _annealer(settings))
        # Each worker has a queue of its own. `owner` is the pod of each.
        queues = [(p, p.worker_of_request == worker) for p in pods for worker in range(p.workers)]
        owner = np.repeat(np.arange(len(pods)), [pod.workers for pod in pods])
        arrivals = [pod.arrivals[own] for pod, own in queues]
        offered = [np.append(0, np.cumsum(pod.work[own])) for pod, own in queues]
        batch = np.array([pod.is_batch for pod in pods])
        ticks = round(settings.epoch / _TICK)
        weights, served = np.where(batch & arm.idle_batch, IDLE, kubelet), np.zeros(len(queues))
        history: list[Floats] = []
        total = np.array([work[-1] for work in offered])

        while (now := len(history) * _TICK) < workload.end or (served < total - 1e-9).any():
            times = now + np.arange(ticks) * _TICK
            due = np.array(
                [w[np.searchsorted(at, times)] for at, w in zip(arrivals, offered, strict=True)]
            )
            due[batch[owner]] = np.inf
            strength = np.where(weights == IDLE, _IDLE_WEIGHT, weights)
            before, wait = served, np.zeros(len(pods))
            for work in due.T:
                runnable = work > served + 1e-12
                threads = np.maximum(np.bincount(owner, runnable), 1)
                cores = share_cpus((strength / threads)[owner] * runnable, CPUS)
                served = np.minimum(served + cores * _TICK, work)
                wait += np.bincount(owner, runnable * (1 - cores)) / threads / ticks
                history.append(served)
            if arm.settings is not None:
                use = np.bincount(owner, served - before) / (ticks * _TICK)
                weights, _, period = step(ticks * _TICK, use, wait)
                ticks = round(period / _TICK)
            trust = None if arm.settings is None else step.policy.trust
            progress(min(now / workload.end, 1), trust)

        curve = np.array([np.zeros(len(queues)), *history])
        latencies = {pod.name: np.zeros(len(pod.arrivals)) for pod in pods}
        for index, (pod, own) in enumerate(queues):
            done = np.searchsorted(curve[:, index], offered[index][1:] - 1e-9) * _TICK
            latencies[pod.name][own] = done - arrivals[index]
        steps = curve[:: round(STEP / _TICK)]
        used = {pod.name: steps[:, owner == index].sum(axis=1) for index, pod in enumerate(pods)}
        return Outcome(latencies, cpu_seconds=used)


def _annealer(settings: PolicySettings) -> Ranker:
    rng = np.random.default_rng(settings.seed)

    def anneal(backlog: Floats, sizes: Ints) -> Ints:
        seeds = rng.integers(2**31, size=1)
        order: Ints = rank_batch(backlog[None], sizes[None], beta=settings.beta, seeds=seeds)[0]
        return order

    return anneal
