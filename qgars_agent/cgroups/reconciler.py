"""The one loop that writes to cgroups: compare with `desired`, record the intent, write.

Recovery after a crash, `qgars restore`, a pause, standing down and a stop are this same loop
with no wishes.
"""

import random
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from qgars_agent.cgroups import attributes
from qgars_agent.cgroups.backoff import Backoff, Reporter
from qgars_agent.cgroups.comparison import Comparison, compare
from qgars_agent.cgroups.desired import Spec
from qgars_agent.cgroups.entry import Entry, cgroup_name
from qgars_agent.cgroups.journal import Journal
from qgars_agent.cgroups.knobs import CPU, KNOBS, Knob
from qgars_agent.cgroups.leftovers import still_in_force, unrecorded_weights

Wishes = Mapping[Knob, Mapping[Path, int]]

_RETRY_SECONDS = 1.0
# A pod may have been resized, or have ended, just before we restored its weight. The restored
# value is then out of date. So its entry is kept until the pod list has had time to show that.
_POD_LIST_LAG = 15.0
# The longest wait for the journal before a write, where a cgroup refuses attributes.
_JOURNAL_WAIT_SECONDS = 0.1
# The longest wait for it at a stop, when everything has been restored already.
_CLOSING_WAIT_SECONDS = 5.0
_AT_ONCE = float("-inf")


class Reconciler:
    def __init__(self, root: Path, journal: Journal, reporter: Reporter) -> None:
        """What `journal` has loaded is undone by the first pass that does not wish for it."""
        self._root = root
        self._journal = journal
        self._reporter = reporter
        self._specs: Mapping[Path, Spec] | None = None
        knobs = KNOBS.values()
        self._wishes: dict[Knob, Mapping[Path, int]] = {knob: {} for knob in knobs}
        self._check_at: dict[Knob, dict[Path, float]] = {knob: {} for knob in knobs}
        self._restored_at: dict[Path, float] = {}
        self._backoff = {knob: Backoff(knob.file, reporter) for knob in knobs}
        self._journal_backoff = Backoff("journal", reporter)
        self.in_force: dict[Knob, dict[Path, int]] = {knob: {} for knob in knobs}
        """The values that are ours at the moment."""
        self.unrestored: dict[tuple[Knob, Path], str] = {}
        """What should be undone and could not be, and why."""
        self._check_soon(journal.entries.values())

    def reconcile(self, wishes: Wishes, now: float) -> list[Path]:
        """Put the wishes in force and undo all else. Returns the files that it wrote."""
        if self._journal_backoff.failing and not self._journal_backoff.waiting(now):
            self._journal.record([])
        self._check_journal(now)
        written = []
        for knob in KNOBS.values():
            if not self._waiting(knob, now):
                written += self._pass(knob, wishes.get(knob, {}), now)
            # Not `else`: the pass above may just have failed, and then all is undone at once.
            if self._waiting(knob, now):
                written += self._pass(knob, {}, now)
            self._backoff[knob].end_if_over(now)
        self._journal_backoff.end_if_over(now)
        if not self.unrestored:
            self._reporter.recovered("restore")
        return written

    def restore(self, now: float) -> list[Path]:
        """Undo everything now, even what failed a moment ago. `unrestored` says how it went."""
        self._check_soon(self._journal.entries.values())
        return self.reconcile({}, now)

    def close(self) -> None:
        """Call after the last restore.

        Once the journal lists the weights that the next start must check, their attributes can go.
        """
        if self._journal.writer.wait(_CLOSING_WAIT_SECONDS):
            for cgroup in self._restored_at.keys() - self.in_force[CPU].keys():
                if (CPU, cgroup) not in self.unrestored:
                    attributes.remove(self._root, cgroup, CPU)
        self._journal.close()

    def _pass(self, knob: Knob, wishes: Mapping[Path, int], now: float) -> list[Path]:
        if not (wishes or self._wishes[knob] or self._check_at[knob]):
            return []
        if not (due := self._due(knob, wishes, now)):
            return []
        compared = (self._compare(knob, cgroup, wishes.get(cgroup), now) for cgroup in due)
        files = sorted(filter(None, compared), key=Comparison.write_order)
        if intents := [file.intent() for file in files if file.differs]:
            self._record(intents, now)
        written, outcomes = [], []
        for file in files:
            if file.differs:
                # Undoing goes ahead whatever has failed, the journal included.
                if (self._waiting(knob, now) and not file.undoes) or not self._write(file, now):
                    continue
                written.append(knob.path(file.cgroup))
            outcomes += self._conclude(file, now)
        if outcomes:
            self._record(outcomes, now)
        return written

    def _due(self, knob: Knob, wishes: Mapping[Path, int], now: float) -> list[Path]:
        """The cgroups whose wish has changed, and those whose turn it is to be read back."""
        turns = [cgroup for cgroup, at in self._check_at[knob].items() if now >= at]
        due = {cgroup for cgroup in turns if not self._still_holds(knob, cgroup, now)}
        if wishes is not (old := self._wishes[knob]) and wishes != old:
            due.update(cgroup for cgroup, _ in wishes.items() ^ old.items())
        self._wishes[knob] = wishes
        # A set's order differs between processes, and it would decide who draws which jitter.
        return sorted(due, key=str)

    def _still_holds(self, knob: Knob, cgroup: Path, now: float) -> bool:
        """Whether a routine read finds our wish in force. Most do, and need no comparison."""
        wish = self._wishes[knob].get(cgroup)
        if wish is None or self._check_at[knob][cgroup] == _AT_ONCE:
            return False
        with suppress(OSError, ValueError):
            if wish == self.in_force[knob].get(cgroup) == knob.read(cgroup):
                self._check_later(knob, cgroup, now)
                return True
        return False

    def _compare(self, knob: Knob, cgroup: Path, wish: int | None, now: float) -> Comparison | None:
        entry = self._entry(knob, cgroup)
        self.unrestored.pop((knob, cgroup), None)
        if entry is None and wish is None:
            self._check_at[knob].pop(cgroup, None)
            return None
        self._check_later(knob, cgroup, now)
        spec = None if self._specs is None else self._specs.get(cgroup, Spec())
        try:
            file = compare(self._root, cgroup, knob, entry, spec, wish)
        except (OSError, ValueError) as error:
            if entry and isinstance(error, OSError) and knob.is_gone(error):
                self._record([self._end(knob, cgroup, entry)], now)
            elif entry and wish is None:
                self._not_restored(knob, cgroup, f"cannot read {knob.path(cgroup)}: {error}", now)
            return None
        if entry and not file.ours:
            if cgroup in self.in_force[knob]:
                self._reporter.was_reset()
            self._record([self._end(knob, cgroup, entry)], now)
        elif entry and self.in_force[knob].get(cgroup) == file.current and file.matches(entry):
            return None
        return file

    def _write(self, file: Comparison, now: float) -> bool:
        knob, cgroup = file.knob, file.cgroup
        saved = attributes.save(self._root, cgroup, file.intent())
        # Only an undo may go ahead without a record that would outlive a SIGKILL.
        if not (saved or file.undoes or self._journal_has_caught_up(now)):
            return False
        try:
            knob.write(cgroup, file.current, file.wanted.value)
        except OSError as error:
            message = f"cannot write {knob.path(cgroup)}: {error.strerror}"
            if knob.is_gone(error):
                self._check_at[knob][cgroup] = _AT_ONCE
            elif file.undoes:
                self.in_force[knob][cgroup] = file.current
                self._not_restored(knob, cgroup, message, now)
            else:
                self._backoff[knob].fail(message, now)
            return False
        self._reporter.wrote(knob.file)
        return True

    def _conclude(self, file: Comparison, now: float) -> list[Entry]:
        """The file holds the wanted value. Returns the line that the journal needs, if any."""
        knob, cgroup, outcome = file.knob, file.cgroup, file.outcome()
        entry = self._entry(knob, cgroup)
        if not file.undoes:
            self.in_force[knob][cgroup] = file.wanted.value
        elif entry is None:
            return []
        elif knob is not CPU or self._pod_list_has_caught_up(file, now):
            return [self._end(knob, cgroup, entry)]
        else:
            self.in_force[knob].pop(cgroup, None)
        if outcome == entry:
            return []
        attributes.save(self._root, cgroup, outcome)
        return [outcome]

    def _pod_list_has_caught_up(self, file: Comparison, now: float) -> bool:
        if file.differs or self._specs is None or file.cgroup in self.in_force[CPU]:
            self._restored_at[file.cgroup] = now
        return now - self._restored_at.setdefault(file.cgroup, now) >= _POD_LIST_LAG

    def _end(self, knob: Knob, cgroup: Path, entry: Entry) -> Entry:
        """Nothing in this file is ours any more. Returns the journal's line that says so."""
        self.in_force[knob].pop(cgroup, None)
        if knob is CPU:
            self._restored_at.pop(cgroup, None)
        attributes.remove(self._root, cgroup, knob)
        return entry.ended()

    @property
    def failing(self) -> bool:
        """Whether a failure keeps it from setting weights."""
        return self._backoff[CPU].failing or self._journal_backoff.failing

    @property
    def journal_is_complete(self) -> bool:
        return self._journal.complete

    def original(self, knob: Knob, cgroup: Path) -> int | None:
        """The kubelet's value, or None if the cgroup lacks the file."""
        if cgroup in self.in_force[knob] and (entry := self._entry(knob, cgroup)):
            return entry.original
        with suppress(OSError, ValueError):
            return knob.read(cgroup)
        return None

    def set_specs(self, specs: Mapping[Path, Spec]) -> None:
        old, self._specs = self._specs, specs
        for cgroup in self._check_at[CPU]:
            if old is None or old.get(cgroup) != specs.get(cgroup):
                self._check_at[CPU][cgroup] = _AT_ONCE

    def complete_journal(self, pods: Iterable[Path], now: float) -> None:
        """After a lost journal, take these pods' weights for ours if they are below the spec's."""
        entries = [
            entry
            for entry in unrecorded_weights(self._root, pods, self._specs or {})
            if (entry.cgroup, entry.file) not in self._journal.entries
        ]
        self._journal.complete = True
        self._record(entries, now)
        self._check_soon(entries)

    def read_back(self, pods: Iterable[Path]) -> list[Path]:
        """The files that lack the kubelet's value, read afresh.

        These pods' weights are checked against their specs too, in case a record was lost.
        """
        lowered = unrecorded_weights(self._root, pods, self._specs or {})
        files = {CPU.path(self._root / entry.cgroup) for entry in lowered}
        files.update(still_in_force(self._root, self._journal))
        files.update(knob.path(cgroup) for knob, cgroup in self.unrestored)
        return sorted(files)

    def _not_restored(self, knob: Knob, cgroup: Path, message: str, now: float) -> None:
        self.unrestored[knob, cgroup] = message
        self._check_at[knob][cgroup] = now + _RETRY_SECONDS
        self._reporter.failed("restore", message)

    def _record(self, entries: list[Entry], now: float) -> None:
        self._journal.record(entries)
        self._check_journal(now)

    def _journal_has_caught_up(self, now: float) -> bool:
        caught_up = self._journal.writer.wait(_JOURNAL_WAIT_SECONDS)
        self._check_journal(now)
        return caught_up

    def _check_journal(self, now: float) -> None:
        if problem := self._journal.writer.problem:
            self._journal_backoff.fail(problem, now)

    def _waiting(self, knob: Knob, now: float) -> bool:
        return self._backoff[knob].waiting(now) or self._journal_backoff.waiting(now)

    def _check_later(self, knob: Knob, cgroup: Path, now: float) -> None:
        self._check_at[knob][cgroup] = now + knob.recheck_seconds(cgroup) * random.uniform(0.5, 1)

    def _check_soon(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._check_at[KNOBS[entry.file]][self._root / entry.cgroup] = _AT_ONCE

    def _entry(self, knob: Knob, cgroup: Path) -> Entry | None:
        return self._journal.entries.get((cgroup_name(self._root, cgroup, knob), knob.file))
