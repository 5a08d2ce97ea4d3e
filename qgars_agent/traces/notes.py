"""What a reader should know about the parts of a file that were repaired or left out."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import Enum

from qgars_agent.traces.span import folded

_LOOK_ALIKES_SHOWN = 5


class Note(Enum):
    CUT = "the export is cut short; only its whole traces are used"
    UNSURE = "the export is cut short, and its traces are interleaved, so any may lack spans"
    PARTIAL = "traces left out because their root or their end is missing: {}"
    OUTSIDE_CALLER = "traces whose first caller is not in the export, used from there down: {}"
    ADOPTED = "spans whose parent is missing, placed under the span around them: {}"
    CALLS = "spans without a kind, taken for calls to another service: {}"
    REPEATED = "repeated spans, counted once: {}"
    NOT_UTF8 = "some text is not UTF-8, so names may show escapes; save the file as UTF-8"
    UNTIMED = "spans left out because they have no time or no service: {}"


def describe(notes: Counter[Note]) -> list[str]:
    return [note.value.format(f"{notes[note]:,}") for note in Note if notes[note]]


def look_alikes(services: Iterable[str]) -> list[str]:
    """Such names may be one service or two, and only the reader can tell."""
    spellings = defaultdict(list)
    for service in sorted(services):
        spellings[folded(service)].append(service)
    alike = [names for names in spellings.values() if len(names) > 1]
    return [
        f"{names[0]!a} and {names[1]!a} look alike, but count as two services"
        for names in alike[:_LOOK_ALIKES_SHOWN]
    ]
