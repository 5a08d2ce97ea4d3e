"""What a reader should know about the parts of a file that were repaired or left out."""

from collections import Counter
from enum import Enum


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
