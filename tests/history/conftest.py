import pytest

from tests.support.fixtures import errors, logs, running
from tests.support.history_rig import HistoryRig

__all__ = ["errors", "logs", "running"]


@pytest.fixture
def start(node):
    rigs = []

    def started(**settings):
        rigs.append(HistoryRig(node, **settings))
        return rigs[-1]

    yield started
    for rig in rigs:
        rig.crash()
