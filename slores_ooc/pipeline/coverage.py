"""Extend the certificates from the working set to every column, in one scan for all pending λ of all problems."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from slores_ooc import memory
from slores_ooc.certify.ledger import Ledger
from slores_ooc.certify.probe import Bounds, Panel, Probe
from slores_ooc.pipeline.column_scans import TIE, Checked, ColumnScans
from slores_ooc.pipeline.group_scans import GroupScans
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.study import Study
from slores_ooc.pipeline.working import WorkingSet
from slores_ooc.scan.scanner import Scanner

#: A pass that reads less than this share of the data is a spot check, and does not count as a scan.
_SPOT_CHECK = 0.1
#: Reading a column on its own reads about this much besides: the rest of its first and last pages.
SEEK_BYTES = 1500
#: Exact checks end once they have read this share of the data; another round costs little more.
_CHECKED_SHARE = 0.5
#: An exact check takes in more λ as long as that at most doubles its suspects, or adds no more than this many.
_FEW_SUSPECTS = 32
#: A scan that reads this share of the columns in question may as well read them all.
_NEARLY_ALL = 0.9
#: No anchor, and no bound on how far the dual points have moved.
_UNKNOWN = None, np.inf


class Coverage:
    def __init__(self, scanner: Scanner, study: Study, ledger: Ledger, plan: Plan) -> None:
        self._scanner = scanner
        self._ledger = ledger
        self._plan = plan
        self._n_lambdas = plan.sizes.n_lambdas
        self._scans = (GroupScans if study.groups else ColumnScans)(scanner, study, plan)
        #: The last scan's probes, to which the ledger's slack refers, and the λ indices that they cover.
        self._probes: list[Probe] = []
        self._probed = range(0)

    def extend(self, working: WorkingSet, indices: range, scouted: Sequence[int] = ()) -> int:
        """Cover these λ up to the first at which a column outside the working set is needed, and return that index.

        The scan also ranks the columns for the rough models at the later indices `scouted`.
        """
        ledger = self._ledger
        anchor, moved = self._movement(working, indices) if self._may_spare(working, indices, scouted) else _UNKNOWN
        undecided = ledger.undecided(anchor, moved)
        undecided[working.columns] = False
        np.minimum(ledger.priority, 1, out=ledger.priority)  # doubts from earlier scans are void
        if not undecided.any():
            return self._settle(working, indices)
        self._probes = []
        self._probed = range(0)
        found = working.team.probes([*indices, *scouted], self._n_lambdas - indices.start)
        self._probes = [probe for own, _ in found for probe in own]
        self._probed = indices
        ledger.spend_slack(moved + max(probe.remainder.max() for probe in self._probes))
        memory.release()
        self._scan(undecided)
        ledger.priority[working.columns] = 0
        covered = self._settle(working, indices)
        inside = reduce(Bounds.worst, (bounds for _, bounds in found))
        ledger.priority[working.columns], ledger.slack[working.columns] = inside
        return covered

    def _may_spare(self, working: WorkingSet, indices: range, scouted: Sequence[int]) -> bool:
        """Whether looking at every dual point may spare columns the scan. The last has usually moved furthest."""
        if scouted:
            return False
        undecided = self._ledger.undecided(*self._movement(working, indices[-1:]))
        undecided[working.columns] = False
        others = self._ledger.priority >= 0
        others[working.columns] = False
        return self._cost(undecided) <= _NEARLY_ALL * self._cost(others)

    def _movement(self, working: WorkingSet, indices: range) -> tuple[tuple[float, float] | None, float]:
        """The largest anchor terms of the dual points, and their largest distance from the last scan's."""
        probed = indices.start >= self._probed.start and indices.stop <= self._probed.stop
        if not probed and self._ledger.anchor is None:
            return _UNKNOWN
        anchor = self._ledger.anchor
        probes = self._probes if probed else []
        multiple, rest, moved = working.team.movement(indices, anchor, probes, self._probed.start)
        return (multiple, rest) if anchor else None, moved if probed else np.inf

    def _cost(self, wanted: np.ndarray) -> float:
        """The bytes that reading these columns takes."""
        entries = self._ledger.entries.sum(where=wanted, dtype=float)
        return (
            entries * self._plan.sizes.entry_bytes + SEEK_BYTES * np.count_nonzero(wanted) * self._scanner.data.portable
        )

    def _kind(self, wanted: np.ndarray) -> str:
        return "check" if self._cost(wanted) < _SPOT_CHECK * self._scanner.data.nbytes else "scan"

    def _scan(self, undecided: np.ndarray) -> None:
        ledger = self._ledger

        def record(columns: np.ndarray, bounds: Bounds) -> None:
            ledger.slack[columns] = bounds.slack
            own = np.where(undecided[columns], bounds.priority, np.minimum(bounds.priority, 1))
            ledger.priority[columns] = np.where(ledger.priority[columns] < 0, -1, own)

        self._scans.bound(self._kind(undecided), Panel.of(self._probes, self._scanner.data.sparse), record, undecided)

    def _settle(self, working: WorkingSet, indices: range) -> int:
        """Cover the λ that no suspect is left for, checking the suspects exactly for as long as they prove harmless.

        A bound cannot clear a copy of an active column, which lies exactly on its limit.
        """
        priority = self._ledger.priority
        certificates = working.certificates
        suspects = np.flatnonzero(priority > 1)
        first_doubt = (self._n_lambdas + 1 - np.floor(priority[suspects])).astype(np.int16)
        #: By λ index, the suspects so far.
        counts = np.cumsum(np.bincount(first_doubt, minlength=indices.stop))
        at = indices.start
        spent = 0.0
        while at < indices.stop and spent <= _CHECKED_SHARE * self._scanner.data.nbytes:
            most = counts[at] + max(counts[at], _FEW_SUSPECTS) if counts[at] else 0
            batch = range(at, min(int(counts.searchsorted(most, side="right")), indices.stop))
            worst = np.zeros((len(certificates), len(batch)))
            if counts[at]:
                batch = batch[: self._scans.points_at_a_time]
                wanted = np.zeros(len(priority), bool)
                wanted[suspects[first_doubt < batch.stop]] = True
                wanted = self._ledger.with_their_groups(wanted)
                worst = self._check(working.team.duals(batch), batch, wanted)
                spent += self._cost(wanted)
            for index, shares in zip(batch, worst.T.tolist(), strict=True):
                pairs = list(zip(certificates, shares, strict=True))
                if not all(certificate.tolerates(index, share) for certificate, share in pairs):
                    return index
                for certificate, share in pairs:
                    certificate.cover(index, share)
            at = batch.stop
        return at

    def _check(self, duals: np.ndarray, batch: range, wanted: np.ndarray) -> np.ndarray:
        """Objectives x λ: the largest share of a limit among the wanted columns. Their priorities become exact."""
        worst = np.zeros(duals.shape[:2])

        def record(columns: np.ndarray, found: Checked) -> None:
            shares, largest, first_breach = found
            np.maximum(worst, shares, out=worst)
            # One that is within its limit so far stays in doubt from the next λ on, unless it is a copy.
            urgency = self._n_lambdas - batch.start - first_breach
            priority = 1 + urgency + 0.98 * (1 - 1 / (1 + largest))
            self._ledger.priority[columns] = np.where(np.abs(largest - 1) <= TIE, 0, priority)

        self._scans.check(self._kind(wanted), duals, record, wanted)
        return worst
