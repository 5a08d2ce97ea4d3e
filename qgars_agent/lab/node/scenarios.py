"""The benchmark's scenarios: a workload, how long it runs, and under which arms."""

from dataclasses import dataclass, field, replace

import numpy as np

from qgars_agent.lab.node.workload import WARM_UP, Pods, Workload
from qgars_agent.lab.node.workloads import light, synthetic
from qgars_agent.lab.node.workloads import programs as real


@dataclass(frozen=True)
class Scenario:
    pods: Pods
    title: str = ""
    arms: tuple[str, ...] = ("kubelet", "qgars")
    """Those that run unless others are named. `other` needs its command to be given."""
    seconds: float = 8
    warm_up: float = WARM_UP
    settings: dict[str, str] = field(default_factory=dict)
    """For the agent, in every arm that has one."""
    subject: str | None = None
    """The service whose latency the scenario is about. None for all requests together."""
    weighs_chains: bool = False
    """Whether the agent gets the weights that `qgars chains` finds in the kubelet's run."""
    shares_runs: bool = False
    """Whether several seeds are played back to back in one run, after one warm-up."""

    def build(self, seed: int, seconds: float | None = None) -> Workload:
        end = self.warm_up + (seconds or self.seconds)
        return Workload(tuple(self.pods(np.random.default_rng(seed), end)), end, self.warm_up)


def synthetic_scenario(pods: Pods) -> Scenario:
    return Scenario(pods, arms=("kubelet", "repeat", "hand", "qgars"))


_LIGHT_FIRST = ("kubelet", "light-first", "other-light-first")


def _among_services(pods: Pods, title: str, seconds: float, *more_arms: str) -> Scenario:
    return Scenario(pods, title, (*_LIGHT_FIRST, *more_arms), seconds)


def _brief(pods: Pods, title: str, *more_arms: str, subject: str | None = None) -> Scenario:
    """There are so many of these runs that seeds share them."""
    arms = ("kubelet", "qgars", *more_arms)
    return Scenario(pods, title, arms, seconds=5, subject=subject, shares_runs=True)


_TRIAL = Scenario(
    real.steady_jobs, arms=("qgars",), seconds=70, settings={"mode": "trial", "trial_period": "5"}
)

SCENARIOS = {
    "light-long": _among_services(
        light.long_requests, "Three light services beside one of 100 ms requests", 13
    ),
    "light-bursty": _among_services(light.bursty_light, "The same, with bursty light services", 13),
    "light-short": _among_services(light.short_requests, "The heavy one's requests take 3 ms", 10),
    "light-turns": _among_services(
        light.turning_heavy, "A light one turns heavy, again and again", light.TURNS_SECONDS
    ),
    "light-worker": _among_services(
        light.restless_worker, "Light services beside a worker with a port", 8
    ),
    "figure-1": _among_services(
        light.figure_one, "Gateway, authentication, cache and a slow stage", 12, "paper"
    ),
    "light-together": replace(
        _brief(
            light.bursting_together, "Eight light services that burst together", subject="heavy"
        ),
        arms=_LIGHT_FIRST,
    ),
    "light-full": replace(
        _brief(light.full_node, "Bursty light services on a nearly full node", subject="heavy"),
        arms=_LIGHT_FIRST,
    ),
    "steady-jobs": _brief(
        real.steady_jobs, "Three services beside steady Jobs", "other", "hand", "paper"
    ),
    "unequal-jobs": _brief(
        real.unequal_jobs, "Three services beside Jobs of unequal requests", "other", "hand"
    ),
    "pausing-jobs": _brief(real.pausing_jobs, "Three services beside pausing Jobs", "other"),
    "on-off-jobs": _brief(real.on_and_off_jobs, "Three services beside on-and-off Jobs", "other"),
    # A pod that declares nothing is lowered after 10 s.
    "hog": replace(
        _brief(real.hog, "Three services beside a hog in a Deployment", "other"), warm_up=11
    ),
    "busy-service": _brief(
        real.busy_service, "nginx past its request, beside Jobs", "other", subject="nginx"
    ),
    "busy-no-port": _brief(
        real.busy_service_without_port,
        "nginx past its request, with no port or probe",
        "other",
        subject="nginx",
    ),
    "busy-jump": _brief(
        real.jumping_service, "nginx jumping from 0.2 to 1 core", "other", subject="nginx"
    ),
    "limits": replace(
        _brief(real.limited_services, "Three services held by their limits, with `cpu_burst`"),
        settings={"cpu_burst": "true"},
    ),
    "tier-weight": _brief(
        real.one_favoured, "Five services, one of weight 4", "other", subject=real.FAVOURED
    ),
    "tier-gauges": _brief(real.five_with_gauges, "Five services with gauges", "other", "repeat"),
    "tier-none": _brief(real.five_services, "Five services of equal size", "repeat"),
    "two-chains": replace(
        _brief(real.two_chains, "Two chains, one of weight 4", "other", subject=real.FAVOURED),
        weighs_chains=True,
    ),
    "guaranteed-jobs": _brief(
        real.guaranteed_beside_jobs, "Guaranteed services beside Burstable Jobs", "other"
    ),
    "trial-jobs": replace(_TRIAL, title="`mode: trial` beside steady Jobs"),
    "trial-no-jobs": replace(_TRIAL, pods=real.three_services, title="`mode: trial` with no jobs"),
    "batch": synthetic_scenario(synthetic.beside_batch),
    "guaranteed-services": synthetic_scenario(synthetic.guaranteed_services),
    "guaranteed-batch": synthetic_scenario(synthetic.guaranteed_batch),
    "services": synthetic_scenario(synthetic.services_only),
    "gauges": synthetic_scenario(synthetic.services_with_gauges),
    "chain": synthetic_scenario(synthetic.chain),
    "shock": replace(synthetic_scenario(synthetic.shock), seconds=36),
    "heavy": synthetic_scenario(synthetic.heavy_service),
    "light": _among_services(light.long_requests_synthetic, "", 13),
    "calm": synthetic_scenario(synthetic.calm),
}

PUBLISHED = {
    name: SCENARIOS[name]
    for name in (
        *("steady-jobs", "unequal-jobs", "pausing-jobs", "hog", "busy-service", "guaranteed-jobs"),
        *("light-long", "light-full", "tier-weight", "tier-gauges", "limits"),
    )
}
"""What runs when no scenario is named."""
