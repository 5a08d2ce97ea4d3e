"""The last good settings, in a file in memory that the watchdog hands to each new loop.

So a loop that starts afresh while the settings file is bad goes on as the last one did. A loop can
be killed as it saves. It therefore writes the slot that is not in use, and then the first byte,
which names the slot that is.
"""

import os
import pickle

from qgars_agent.config.load import Sources
from qgars_agent.config.model import Settings

# Far more than the largest settings take. The gap between the slots uses no memory.
_SLOT_BYTES = 1 << 30


class Handover:
    settings: Settings
    """As they were when this process began."""
    sources: Sources

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        with os.fdopen(descriptor, "rb", closefd=False) as file:
            file.seek(1 + _SLOT_BYTES * os.pread(descriptor, 1, 0)[0])
            self.settings, self.sources = pickle.load(file)

    @classmethod
    def holding(cls, settings: Settings, sources: Sources) -> "Handover":
        descriptor = os.memfd_create("settings", 0)
        _save(descriptor, settings, sources)
        return cls(descriptor)

    def keep(self, settings: Settings) -> None:
        """For the next loop."""
        _save(self.descriptor, settings, self.sources)


def _save(descriptor: int, settings: Settings, sources: Sources) -> None:
    slot = int(os.pread(descriptor, 1, 0) == b"\0")
    with os.fdopen(descriptor, "wb", closefd=False) as file:
        file.seek(1 + _SLOT_BYTES * slot)
        pickle.dump((settings, sources), file)
    os.pwrite(descriptor, bytes([slot]), 0)
