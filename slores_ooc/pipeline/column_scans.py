"""The two passes that hold columns against dual points: a cheap bound for many, and an exact check for a few."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import measure
from slores_ooc.certify.gap import shares_of
from slores_ooc.certify.probe import Bounds, Panel, bound
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.objective import Problem
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner

#: A column this close to its limit is most likely a copy of one that the model has.
TIE = 1e-9
#: Shares computed at a time by one task.
_SHARES = 1 << 14


class Checked(NamedTuple):
    #: The largest share of a limit: objectives x points, and per column.
    worst: np.ndarray
    largest: np.ndarray
    #: Per column, the first point at which it is past its limit.
    first_breach: np.ndarray


def first_breach(shares: np.ndarray, axis: int) -> np.ndarray:
    """Along the axis of the points."""
    return np.count_nonzero(np.maximum.accumulate(shares, axis=axis) <= 1 + TIE, axis=axis)


@dataclass(frozen=True)
class Sight:
    """What a task needs to see a block as the problems do. Their other vectors stay with the driver."""

    #: One per set of rows. Each is shared by the classes.
    problems: list[Problem]
    factors: np.ndarray | None
    groups: np.ndarray | None

    @staticmethod
    def of(study: Study) -> "Sight":
        problems = [problem.without_vectors() for problem in study.problems[:: study.n_models]]
        return Sight(problems, study.factors, study.groups.number if study.groups else None)

    def views(self, block: Block, columns: np.ndarray, count: int) -> list[Columns]:
        """For each of `count` problems, or objectives."""
        factors, groups = (None if values is None else values[columns] for values in (self.factors, self.groups))
        seen = [Columns.of(block, one, measure(block, one.weights), factors, groups) for one in self.problems]
        return [view for view in seen for _ in range(count // len(seen))]


@dataclass(frozen=True)
class _Bound:
    sight: Sight
    panel: Panel

    def __call__(self, data: Data, columns: np.ndarray) -> Bounds:
        views = self.sight.views(data.take(columns), columns, len(self.panel.probes))
        return reduce(Bounds.worst, bound(views, self.panel))


@dataclass(frozen=True)
class _Check:
    sight: Sight
    duals: np.ndarray

    def __call__(self, data: Data, columns: np.ndarray) -> Checked:
        n_objectives, n_points, n_classes, _ = self.duals.shape
        out = Checked(np.zeros((n_objectives, n_points)), np.zeros(len(columns)), np.full(len(columns), n_points))
        for at, seen in enumerate(self.sight.views(data.take(columns), columns, n_objectives)):
            usable = np.flatnonzero(np.isfinite(seen.factor))
            for start in range(0, len(usable), step := max(1, _SHARES // (n_points * n_classes))):
                part = usable[start : start + step]
                shares = np.nan_to_num(shares_of(seen, part, self.duals[at]).max(axis=1), nan=np.inf, posinf=np.inf)
                out.worst[at] = np.maximum(out.worst[at], shares.max(axis=1))
                out.largest[part] = np.maximum(out.largest[part], shares.max(axis=0))
                out.first_breach[part] = np.minimum(out.first_breach[part], first_breach(shares, 0))
        return out


class ColumnScans:
    """Each method passes what it finds for some columns to `record`. `wanted` is a mask."""

    def __init__(self, scanner: Scanner, study: Study, plan: Plan) -> None:
        self._scanner = scanner
        self._sight = Sight.of(study)
        self.points_at_a_time = plan.points_at_a_time

    def bound(self, kind: str, panel: Panel, record: Callable[[np.ndarray, Bounds], None], wanted: np.ndarray) -> None:
        """It may also report columns that were not wanted."""
        self._scanner.run(kind, _Bound(self._sight, panel), record, self._scanner.whole_ranges(wanted))

    def check(
        self, kind: str, duals: np.ndarray, record: Callable[[np.ndarray, Checked], None], wanted: np.ndarray
    ) -> None:
        """`duals` are objectives x points x classes x samples."""
        self._scanner.run(kind, _Check(self._sight, duals), record, wanted)
