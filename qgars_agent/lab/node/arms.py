"""The policies that are compared."""

from dataclasses import dataclass

PAPER_SETTINGS = {
    "light_first": "true",
    "backlog_signal": "pressure",
    "window": "16",
    "beta": "0.5",
    "rank_scale": "0.1",
    "gamma": "1.5",
    "epsilon": "0.01",
    "hedge": "plain",
    "eta": "0.1",
    "cpu_idle": "false",
    "adaptive_epoch": "false",
    "solve_period": "0.1",
}
"""A copy of the `settings` in the chart's values-paper.yaml, which the wheel does not hold."""


@dataclass(frozen=True)
class Arm:
    label: str
    settings: dict[str, str] | None = None
    """The agent's settings, or None to run without it."""
    other_command: bool = False
    """The agent and sidecar are those of another installation, such as an earlier release."""
    anneals: bool = False
    """The sidecar loads its annealer before the run."""
    idle_batch: bool = False
    drop_batch: bool = False
    full_burst: bool = False
    """Every quota has the largest burst from the start. Runs only on workloads with limits."""
    entry_only: bool = False
    """Gives a chain's weight to its first service alone. Runs only where chains are weighed."""
    ablation: bool = False
    needs_batch: bool | None = None
    """Runs only on workloads with, or only on those without, batch pods."""


ARMS = {
    "kubelet": Arm("Kubelet's weights"),
    # This shows what noise alone does to each ratio.
    "repeat": Arm("Kubelet's, repeated", needs_batch=False),
    "hand": Arm("Hand-tuned", idle_batch=True, needs_batch=True),
    # The most that `cpu.max.burst` can give, whoever sets it and however early.
    "hand-burst": Arm("Burst set by hand", full_burst=True),
    "no-jobs": Arm("No jobs at all", drop_batch=True, needs_batch=True),
    "other": Arm("The other qgars", {}, other_command=True),
    "other-light-first": Arm(
        "The other qgars, light first", {"light_first": "true"}, other_command=True
    ),
    "paper": Arm("Paper, literally", PAPER_SETTINGS, anneals=True, ablation=True),
    "qgars": Arm("Q-GARS", {}),
    "light-first": Arm("Q-GARS, light first", {"light_first": "true"}),
    # What a node gets where `cpu.idle` is not safe to use.
    "no-idle": Arm("Q-GARS, no cpu.idle", {"cpu_idle": "false"}),
    "entry-only": Arm("Q-GARS, entry point only", {}, entry_only=True),
    "sort": Arm("Q-GARS, sort", {"ranker": "sort"}, ablation=True),
    "no-hedge": Arm("Q-GARS, no Hedge", {"hedge": "off"}, ablation=True),
}
