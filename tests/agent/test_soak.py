"""A long life on a virtual clock. `SOAK_EPOCHS=100000` makes it the full run."""

import gc
import os
import random
import sys
from pathlib import Path

import pytest

from tests.support.plain_node import HOG, SERVICE
from tests.support.rig import Rig

EPOCHS = int(os.environ.get("SOAK_EPOCHS", 4000))
EPOCHS_PER_POD = 20
JOB, WEB = HOG | {"role": "batch"}, SERVICE | {"role": "service"}


@pytest.mark.timeout(3600)
def test_memory_descriptors_and_series_stay_flat(node):
    rng = random.Random(0)
    node.add_contenders()
    names = [f"pod-{index}" for index in range(EPOCHS // EPOCHS_PER_POD + 3)]
    for name in names[:3]:
        node.add(name, **JOB)
    rig, samples = Rig(node, adaptive_epoch=False).run(3), []
    for index, name in enumerate(names[3:]):
        node.remove(names[index])
        node.add(name, qos=rng.choice(["Burstable", "Guaranteed"]), **rng.choice([JOB, WEB]))
        rig.relist()
        rig.run(EPOCHS_PER_POD * rig.settings.epoch - 1e-3)
        if (index + 1) % ((len(names) - 3) // 4) == 0:
            # First, because the first scrape imports modules.
            page = rig.scrape()
            # Only lowered pods have this series, so its count varies with the mix of pods.
            lowered = page.count("qgars_pod_lowered_weight{")
            assert lowered < len(node.pods)
            series = len(page.splitlines()) - lowered
            # CPython's method cache keeps up to 4,096 dead strings, which would look like a leak.
            getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
            gc.collect()
            descriptors = len(list(Path("/proc/self/fd").iterdir()))
            samples.append((sys.getallocatedblocks(), descriptors, series))
    blocks, descriptors, series = zip(*samples, strict=True)
    print(f"blocks {blocks}, descriptors {descriptors}, series {series}")
    assert rig.metric("backlog_count") >= 5 * EPOCHS
    assert rig.writes() > EPOCHS / EPOCHS_PER_POD
    # Room for bounded caches to fill, but not for a few objects kept of each departed pod.
    assert blocks[-1] - blocks[0] < 450
    # Fewer is no fault: what an earlier test left open may close at any moment.
    assert sorted(descriptors, reverse=True) == list(descriptors)
    assert len(set(series)) == 1
    assert rig.journal.path.stat().st_size < 2**21
