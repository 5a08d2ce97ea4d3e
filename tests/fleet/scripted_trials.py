"""Trials of a known true effect, as their agents would report them."""

import json
import random

import numpy as np

from qgars_agent.trial.comparison import Comparison
from qgars_agent.trial.document import trial_document
from qgars_agent.trial.period import Period
from qgars_agent.trial.trial import Phase, Progress, TrialStatus
from tests.fleet.scripted_nodes import POOL_LABEL
from tests.support.stub_cluster import agent_status

OLD_KEYS = "phase period_seconds periods verdict wait_ratio wait_ratio_interval batch_ratio"


def _period(waits, batch):
    period, count = Period(), len(waits)
    rates = np.array([*waits.values()]), np.ones(count)
    period.add(300, [*waits], np.ones(count, bool), *rates, batch)
    return period


def trial(seed, pairs=20, effect=1.0, batch=0.0, cost=1.0, victim=None, load=None):
    """`batch` is cores while off, and `cost` their ratio. `load` has a factor for each period."""
    chance, comparison = random.Random(seed), Comparison()
    for pair in range(pairs):
        sides, first = {}, chance.random() < 0.5
        for half, on in enumerate((first, not first)):
            level = (load[2 * pair + half] if load else 1) * chance.lognormvariate(-2, 0.3)
            waits = {"shop/web": level * (effect if on else 1)}
            if victim:
                waits[victim] = chance.lognormvariate(-4, 0.1) * (2 if on else 1)
            sides[on] = _period(waits, batch * chance.uniform(0.9, 1.1) * (cost if on else 1))
        comparison = comparison.with_pair(sides[True], sides[False], 1)
    progress = Progress("digest", 1_790_000_000, 1_790_090_000, comparison)
    return json.loads(json.dumps(trial_document(TrialStatus(True, Phase.ON, 300, progress))))


def as_of_0_2_0(document):
    loss = document["lost_most"]
    loss = loss and {key: loss[key] for key in loss if key not in ("log_wait_ratio", "among")}
    return {key: document[key] for key in OLD_KEYS.split()} | {"lost_most": loss}


def add_trial(api, node, document, label="general", **status):
    api.add_node(node, {POOL_LABEL: label})
    status = {"mode": "trial", "trial": document} | status
    api.add_agent(node, {"/status": agent_status(node, **status)})
