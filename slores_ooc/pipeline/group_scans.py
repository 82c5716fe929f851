"""The passes of `column_scans.py`, for groups.

A task settles the groups that lie within its range. For the others it sends its part of their sums to the driver.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slores_ooc.certify.gap import shares_of
from slores_ooc.certify.pooled import N_SUMMARIES, Tally, bounds_of, probed_squares, tallies, values_of
from slores_ooc.certify.probe import Bounds, Panel
from slores_ooc.pipeline.column_scans import Checked, ColumnScans, Sight, first_breach
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner

#: The driver concludes from this many sums at a time.
_SUMS = 1 << 18


@dataclass(frozen=True)
class _Task:
    sight: Sight
    #: A mask of the groups that have members in several ranges.
    spanning: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Of a group's sums."""
        raise NotImplementedError

    def tallies(self, data: Data, columns: np.ndarray) -> Any:
        raise NotImplementedError

    def conclude(self, sums: np.ndarray, places: np.ndarray) -> Any:
        """For columns whose groups have these places among the sums."""
        raise NotImplementedError

    def __call__(self, data: Data, columns: np.ndarray) -> tuple[list[tuple[np.ndarray, Any]], list[Tally]]:
        settled = []
        parts = []
        for tally in self.tallies(data, columns):
            spans = self.spanning[tally.groups]
            if len((whole := tally.take(~spans)).groups):
                settled.append((columns[whole.columns], self.conclude(whole.sums, whole.places)))
            parts.append(tally.take(spans))
        return settled, parts


@dataclass(frozen=True)
class _Bound(_Task):
    panel: Panel
    n_joint: int
    #: The first point of each stretch of the path that has one sum.
    stretches: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.panel.probes) // self.n_joint, len(self.stretches) + N_SUMMARIES

    def tallies(self, data: Data, columns: np.ndarray) -> Any:
        views = self.sight.views(data.take(columns), columns, len(self.panel.probes))
        per_column = values_of(self.panel) + self.shape[0] * self.shape[1]
        return tallies(
            views, lambda some: probed_squares(views, self.panel, self.n_joint, self.stretches, some), per_column
        )

    def conclude(self, sums: np.ndarray, places: np.ndarray) -> Bounds:
        return Bounds(*(own[places] for own in bounds_of(sums, self.panel.probes[0].urgency[self.stretches])))


@dataclass(frozen=True)
class _Check(_Task):
    duals: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.duals.shape[:2]

    def tallies(self, data: Data, columns: np.ndarray) -> Any:
        views = self.sight.views(data.take(columns), columns, len(self.duals))
        return tallies(views, lambda some: self._squares(views, some), 4 * int(np.prod(self.duals.shape[:3])))

    def _squares(self, views: Sequence[Columns], columns: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            each = [
                np.square(shares_of(view, columns, own)).sum(axis=1)
                for view, own in zip(views, self.duals, strict=True)
            ]
        return np.array(each).transpose(2, 0, 1)

    def conclude(self, sums: np.ndarray, places: np.ndarray) -> Checked:
        shares = np.nan_to_num(np.sqrt(sums), nan=np.inf, posinf=np.inf)
        return Checked(shares.max(axis=0), shares.max(axis=(1, 2))[places], first_breach(shares.max(axis=1), 1)[places])


class GroupScans(ColumnScans):
    """`wanted` must hold all members that can enter of each group that it touches."""

    def __init__(self, scanner: Scanner, study: Study, plan: Plan) -> None:
        super().__init__(scanner, study, plan)
        assert study.groups is not None
        self._groups = study.groups
        self._n_joint = study.n_joint
        self._spanning = study.groups.spanning(scanner.edges)
        #: How many sums each of those groups has room for, in each objective.
        self._n_sums = max(1, plan.scratch_bytes // (8 * len(study.objectives) * max(int(self._spanning.sum()), 1)))
        self.points_at_a_time = min(self.points_at_a_time, self._n_sums)

    def bound(self, kind: str, panel: Panel, record: Callable[[np.ndarray, Bounds], None], wanted: np.ndarray) -> None:
        n_points = len(panel.probes[0].urgency)
        count = min(self._n_sums, n_points)
        task = _Bound(self._sight, self._spanning, panel, self._n_joint, np.arange(count) * n_points // count)
        self._run(kind, task, record, wanted, self._scanner.whole_ranges(wanted))

    def check(
        self, kind: str, duals: np.ndarray, record: Callable[[np.ndarray, Checked], None], wanted: np.ndarray
    ) -> None:
        self._run(kind, _Check(self._sight, self._spanning, duals), record, wanted, wanted)

    def _run(self, kind: str, task: _Task, record: Callable[..., None], wanted: np.ndarray, read: np.ndarray) -> None:
        number = self._groups.number
        members = np.flatnonzero(wanted & self._spanning[number])
        pending, places = np.unique(number[members], return_inverse=True)
        sums = np.zeros((len(pending), *task.shape))

        def receive(_: np.ndarray, found: tuple[list[tuple[np.ndarray, Any]], list[Tally]]) -> None:
            for columns, conclusion in found[0]:
                record(columns, conclusion)
            for part in found[1]:
                is_wanted = np.isin(part.groups, pending)  # of any other group, only some members are read
                sums[pending.searchsorted(part.groups[is_wanted])] += part.sums[is_wanted]

        self._scanner.run(kind, task, receive, read)
        for first in range(0, len(pending), step := max(1, _SUMS // sums[0].size) if len(pending) else 1):
            own = (first <= places) & (places < first + step)
            record(members[own], task.conclude(sums[first : first + step], places[own] - first))
