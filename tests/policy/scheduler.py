"""A model of the kernel's scheduler, which shares no code with the policy's own.

CPU flows down the tree: siblings split their parent's by weight, and what one cannot use goes to
the others. Guaranteed pods are siblings of the `burstable` and `besteffort` groups.
"""

import numpy as np

from qgars_agent.policy.tree.model import IDLE

# The kernel weighs an idle group as 3, where `cpu.weight` 1 is 10.24.
_IDLE_WEIGHT = 3 / 10.24
_BEST_EFFORT_WEIGHT = 1
_JIFFY = 0.004
# The most seconds that a thread waits for each that it runs, while it still gets all it wants.
_LONGEST_TURN = 4.0


def split(cores, weight, want):
    """Serves the siblings that want least for their weight first."""
    if want.sum() <= cores:
        return want.copy()
    order = np.argsort(want / weight)
    wants, weights = want[order], weight[order]
    levels = (cores - (wants.cumsum() - wants)) / weights[::-1].cumsum()[::-1]
    return np.minimum(want, weight * levels.max())


class Scheduler:
    def __init__(self, cpus, guaranteed, burstable, threads, spread):
        """`spread` is how many CPUs each of a pod's threads visits in an epoch."""
        self.cpus = cpus
        self.threads = np.minimum(threads, cpus)
        self._touched = np.minimum(threads * spread, cpus)
        self._guaranteed = guaranteed
        self._groups = (burstable, ~guaranteed & ~burstable)

    def run(self, weight, burstable_weight, want):
        """The cores that each pod gets."""
        weight = np.where(weight == IDLE, _IDLE_WEIGHT, weight)
        want = np.minimum(want, self.threads)
        top = split(
            self.cpus,
            np.append(weight[self._guaranteed], (burstable_weight, _BEST_EFFORT_WEIGHT)),
            np.append(want[self._guaranteed], [want[group].sum() for group in self._groups]),
        )
        got = np.zeros(len(want))
        got[self._guaranteed] = top[:-2]
        for group, cores in zip(self._groups, top[-2:], strict=True):
            got[group] = split(cores, weight[group], want[group])
        return got

    def pressure(self, weight, want, got, seconds):
        """The part of the time in which a thread waited, as a mean over the CPUs touched."""
        weight = np.where(weight == IDLE, _IDLE_WEIGHT, weight)
        # A thread that wakes to find no CPU free waits longer behind a larger weight.
        none_free = min(got.sum() / self.cpus, 1) ** np.sqrt(2 * self.cpus)
        per_cpu = weight / np.maximum(got, 1)
        rival = (per_cpu @ got - per_cpu * got) / self.cpus
        runnable = got * (1 + none_free * np.minimum(rival / per_cpu, _LONGEST_TURN))
        runnable = np.where(got < want - 1e-9, np.maximum(runnable, want), runnable)
        runnable = np.minimum(runnable, self.threads)
        # Each CPU counts by its whole jiffies of the pod's non-idle time.
        counted = runnable * seconds / self._touched >= _JIFFY
        return np.where(counted, (runnable - got) / self._touched, 0.0)
