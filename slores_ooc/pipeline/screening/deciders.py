"""The two looks at the data that screening takes: for single columns, and for groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import EPS, Moments
from slores_ooc.pipeline.screening.gauge import Gauge
from slores_ooc.problem.groups import Groups, Pools
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner
from slores_ooc.screening.groups import GroupSums, first_kept_groups
from slores_ooc.screening.regions import Origin
from slores_ooc.screening.rules import Cut, Numbers, Regions, first_kept
from slores_ooc.screening.safe import entropy_limits, first_kept_by_safe

#: Columns or groups whose numbers are worked on at a time.
_BATCH = 1 << 16


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]


@dataclass(frozen=True)
class _Decide:
    """Each column's first kept λ, or its numbers if the regions are not known yet."""

    gauge: Gauge
    regions: Regions | None = None
    #: For SAFE: the labels and the limits of the entropy.
    safe: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, data: Data, columns: np.ndarray) -> Any:
        return self.on(data.take(columns), columns)

    def on(self, block: Block, columns: np.ndarray) -> Any:
        numbers = self.gauge.numbers(self.gauge.moments(block, columns), columns, block)
        if self.regions is None:
            return numbers
        if self.safe is None:
            return first_kept(numbers, self.regions)
        return first_kept_by_safe(block, self.safe[0], numbers, self.regions, self.safe[1])


class ColumnDecider:
    """Every λ here is λ α. The survey passes each column to `receive`, and one of the two `from_` methods follows."""

    def __init__(self, scanner: Scanner, gauge: Gauge, sign: np.ndarray, keep_moments: bool) -> None:
        self._scanner = scanner
        self._gauge = gauge
        self._sign = sign
        self._width = scanner.data.shape[1]
        zeros = np.zeros((4, self._width * keep_moments))
        self._known = Moments(zeros[0], zeros[1], zeros[2:3], zeros[3]) if keep_moments else None
        #: The columns that enter first, the λ at which they do, and an upper bound on that.
        self.summit = np.zeros(1, np.int64)
        self.level = 0.0
        self.highest = 0.0
        self._held: tuple[Block, np.ndarray] | None = None

    @staticmethod
    def _levels(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        size = np.abs(numbers.correlation)
        return size / numbers.factor, (size + numbers.error) / numbers.factor * (1 + 4 * EPS)

    def receive(self, columns: np.ndarray, moments: Moments) -> None:
        level, highest = self._levels(self._gauge.numbers(moments, columns))
        self.highest = max(self.highest, float(highest.max()))
        at = int(level.argmax())
        if (level[at], -columns[at]) > (self.level, -self.summit[0]):
            self.summit = columns[[at]]
            self.level = float(level[at])
        is_unbroken = columns[-1] - columns[0] == len(columns) - 1
        for whole, part in zip(self._known or (), moments, strict=False):
            whole[..., slice(columns[0], columns[-1] + 1) if is_unbroken else columns] = part

    def close_survey(self) -> None:
        pass

    def read_reference(self, columns: np.ndarray) -> Block:
        """The one column comes with its whole range, which the scan then need not read again."""
        edges = self._scanner.edges
        at = int(edges.searchsorted(columns[0], side="right"))
        own = np.arange(edges[at - 1], edges[at])
        self._held = self._scanner.data.take(own), own
        return self._held[0].slice(columns[0] - own[0], columns[0] - own[0] + 1)

    def _scan(self, task: _Decide, record: Callable[[np.ndarray, Any], None], wanted: np.ndarray) -> None:
        if self._held is not None:
            record(self._held[1], task.on(*self._held))
            wanted[self._held[1]] = False
            self._held = None
        self._scanner.run("scan", task, record, wanted)

    def from_empty_model(
        self, rule: str, gauge: Gauge, origin: Origin, lambdas: np.ndarray, cut: Cut | None
    ) -> np.ndarray:
        """Each column's first kept λ. What the survey's numbers discard at every λ is not read."""
        origin = origin._replace(level=self.highest)
        regions = Regions.of(rule, origin, lambdas, cut)
        first = np.zeros(self._width, np.uint16)
        if self._known is not None:
            whole_ball = regions._replace(depth=np.full(len(lambdas), -1.0))
            first = first_kept(self._gauge.numbers(self._known, np.arange(self._width)), whole_ball)
            if rule == "strong" or (rule == "gap" and not len(gauge.axes.vectors)):
                return first
        safe = (self._sign, entropy_limits(origin, lambdas)) if rule == "safe" else None

        def record(columns: np.ndarray, own: np.ndarray) -> None:
            first[columns] = np.maximum(first[columns], own)

        task = _Decide(replace(gauge, known=self._known), regions, safe)
        self._scan(task, record, self._scanner.whole_ranges(first < len(lambdas)))
        return first

    def from_start(self, rule: str, gauge: Gauge, origin: Origin, lambdas: np.ndarray, cut: Cut | None) -> np.ndarray:
        table = np.empty((len(Numbers._fields), self._width))

        def record(columns: np.ndarray, own: Numbers) -> None:
            table[:, columns] = own

        self._scan(_Decide(gauge), record, np.ones(self._width, bool))
        numbers = Numbers(*table)
        level = max(float(self._levels(numbers.take(part))[1].max()) for part in _batches(self._width))
        return first_kept(numbers, Regions.of(rule, origin._replace(level=level), lambdas, cut))


@dataclass(frozen=True)
class _Sum:
    gauge: Gauge
    number: np.ndarray

    def __call__(self, data: Data, columns: np.ndarray) -> tuple[np.ndarray, GroupSums]:
        groups, places = np.unique(self.number[columns], return_inverse=True)
        return groups, self.gauge.group_sums(data.take(columns), columns, Pools(places, len(groups)))


class GroupDecider:
    """As `ColumnDecider`. The gauge's factors hold the sizes of the groups."""

    def __init__(self, scanner: Scanner, gauge: Gauge, groups: Groups) -> None:
        self._scanner = scanner
        self._gauge = gauge
        self._groups = groups
        self._sums = np.zeros((len(GroupSums._fields), groups.count))
        self._is_member = np.isfinite(np.asarray(gauge.factors))
        self.summit = np.zeros(1, np.int64)
        self.level = 0.0
        self.highest = 0.0

    def _add(self, _: np.ndarray, found: tuple[np.ndarray, GroupSums]) -> None:
        self._sums[:, found[0]] += found[1]

    def receive(self, columns: np.ndarray, moments: Moments) -> None:
        numbers = self._gauge.numbers(moments, columns)
        groups, places = np.unique(self._groups.number[columns], return_inverse=True)
        self._add(columns, (groups, GroupSums.of(numbers, Pools(places, len(groups)))))

    def _highest(self) -> float:
        sums = GroupSums(*self._sums)
        return float((np.sqrt(sums.correlation) + np.sqrt(sums.error)).max()) * (1 + 1e-12)

    def close_survey(self) -> None:
        squares = GroupSums(*self._sums).correlation
        self.level, self.highest = float(np.sqrt(squares.max())), self._highest()
        self.summit = np.flatnonzero(self._groups.number == squares.argmax())

    def read_reference(self, columns: np.ndarray) -> Block:
        return self._scanner.data.take(columns)

    def _first_kept(self, regions: Regions) -> np.ndarray:
        """A constant column stays with its group: without it, the next solver would weigh the group as smaller."""
        sums = GroupSums(*self._sums)
        first = np.concatenate([first_kept_groups(sums.take(part), regions) for part in _batches(self._groups.count)])
        return np.where(self._is_member, first[self._groups.number], np.uint16(len(regions.radius)))

    def _scan(self, gauge: Gauge, wanted: np.ndarray) -> None:
        self._sums[:] = 0
        self._scanner.run("scan", _Sum(gauge, self._groups.number), self._add, wanted)

    def from_empty_model(
        self, rule: str, gauge: Gauge, origin: Origin, lambdas: np.ndarray, cut: Cut | None
    ) -> np.ndarray:
        regions = Regions.of(rule, origin._replace(level=self.highest), lambdas, cut)
        first = self._first_kept(regions._replace(depth=np.full(len(lambdas), -1.0)))
        if rule == "strong":
            return first
        self._scan(gauge, first < len(lambdas))
        return np.maximum(first, self._first_kept(regions))

    def from_start(self, rule: str, gauge: Gauge, origin: Origin, lambdas: np.ndarray, cut: Cut | None) -> np.ndarray:
        self._scan(gauge, self._is_member)
        return self._first_kept(Regions.of(rule, origin._replace(level=self._highest()), lambdas, cut))
