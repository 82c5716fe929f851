"""What is known of each column outside the working set, in a few bytes: whether it could matter, and how much.

Three tests spare a column from being read. The screening rule proves it zero at the optimum. The anchor bounds its
product with a dual point by its stored product with the empty model's residual. Its slack, left by the last scan,
bounds how far the dual points may move before it could become infeasible. With groups, each column holds the numbers
of its whole group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.moments import Moments
from slores_ooc.certify.probe import weighted_norm
from slores_ooc.problem.columns import spread_of
from slores_ooc.problem.groups import Groups
from slores_ooc.problem.objective import Problem
from slores_ooc.screening.regions import Origin
from slores_ooc.screening.rules import Numbers, Regions, first_kept

_BATCH = 1 << 18
#: Float32 numbers are rounded up by this before they are stored.
_UP = 1 + 2e-7


class Anchor(NamedTuple):
    weights: np.ndarray
    #: Of the empty model.
    residual: np.ndarray

    def terms(self, dual: np.ndarray) -> tuple[float, float]:
        """A scaled dual point as a multiple of the residual, and the size of the rest."""
        scaled = self.residual / np.maximum(self.weights, 1e-300)
        multiple = float(scaled @ dual / max(scaled @ self.residual, 1e-300))
        return abs(multiple), float(weighted_norm(dual - multiple * self.residual, self.weights))


class Ledger:
    def __init__(
        self,
        problem: Problem,
        residuals: np.ndarray,
        origins: Sequence[Origin],
        factors: np.ndarray | None,
        groups: Groups | None,
        n_features: int,
        has_folds: bool,
    ) -> None:
        """`problem` is the first on all rows, and `residuals` are the dual points of their empty models.

        `origins` are those models, one for each objective.
        """
        self._problem = problem
        self._residuals = residuals
        self._origins = origins
        self._factors = factors
        self.groups = groups
        self._has_folds = has_folds
        self._residual_norm = float(weighted_norm(residuals, self._problem.weights).max())
        self._tilt = max(origin.tilt for origin in origins)
        self.entries = np.zeros(n_features, np.uint32)
        #: See `probe.Bounds`. A negative priority marks a column that can never enter.
        self.priority = np.zeros(n_features, np.float32)
        if factors is not None:
            self.priority[np.isinf(factors)] = -1  # the survey may pass these by
        self.slack = np.full(n_features, -np.inf, np.float32)
        #: In units of the column's penalty factor: its largest product with a residual, and its spread.
        self._score, self._spread = np.zeros((2, n_features), np.float32)
        #: During the survey, the norms so far of each group's numbers: its level in each objective, error and spread.
        self._pooled = np.zeros((len(origins) + 2, groups.count if groups else 0))
        self.lambda_max = 0.0
        self._highest_level = 0.0
        self._has_signal = False

    def receive(self, columns: np.ndarray, moments: Moments, entries: np.ndarray) -> None:
        problem = self._problem
        n_rows = len(self._problem.sign)
        is_unbroken = columns[-1] - columns[0] == len(columns) - 1
        place = slice(columns[0], columns[-1] + 1) if is_unbroken else columns
        factors = None if self._factors is None else self._factors[columns]
        factor = problem.penalty_factors(moments.mean, moments.deviation, factors)
        products = moments.products
        if not problem.intercept:
            products = products + self._residuals.sum(axis=1)[:, None] * moments.mean
        rounding = moments.rounding(n_rows)
        # When standardising, the factor is a rounded deviation itself.
        slip = problem.standardize * rounding / np.maximum(moments.deviation, rounding + 1e-300)
        with np.errstate(over="ignore"):
            levels = np.abs(products) / factor
            spread = (spread_of(problem, moments) + rounding) / factor * (1 + slip)
            error = rounding / factor * self._residual_norm + levels.max(axis=0) * slip
        self.entries[place] = entries
        self.priority[place] = np.where(np.isfinite(factor), 0, -1)
        if self.groups is None:
            return self._note(place, levels.max(axis=0), error, spread)
        levels = np.hypot.reduce(levels.reshape(len(self._origins), -1, len(columns)), axis=1)
        error *= np.sqrt(len(self._residuals) / len(self._origins))
        for pooled, own in zip(self._pooled, (*levels, error, spread), strict=True):
            np.hypot.at(pooled, self.groups.number[place], own)

    def _note(self, place: slice | np.ndarray, level: np.ndarray, error: np.ndarray, spread: np.ndarray) -> None:
        self.lambda_max = max(self.lambda_max, float(level.max()) / self._problem.l1_ratio)
        self._has_signal |= bool((level > error).any())
        with np.errstate(over="ignore"):
            highest = level + error + spread * self._tilt
            self._highest_level = max(self._highest_level, float(highest.max()))
            self.priority[place] = np.where(self.priority[place] < 0, -1, np.minimum(level, 3e38))
            self._score[place] = highest * _UP + 1e-37
            self._spread[place] = spread * _UP + 1e-37

    def close_survey(self) -> None:
        """Scale the first priorities to at most 1. Products that are all within rounding of zero mean λ_max = 0.

        The size of a group is known only now, after the filters, and here it joins its members' penalty factors.
        """
        if self.groups is not None and self._factors is not None:
            root_sizes = self.groups.root_sizes(self._factors)
            for start in range(0, len(self.priority), _BATCH):
                part = slice(start, start + _BATCH)
                own = self.groups.number[part]
                numbers = self._pooled[:, own] / root_sizes[own]
                self._note(part, numbers[:-2].max(axis=0), *numbers[-2:])
                self._factors[part] *= root_sizes[own]
            self._pooled = np.empty((0, 0))
        np.divide(self.priority, max(self.priority.max(), 1e-37), out=self.priority, where=self.priority > 0)
        if not self._has_signal:
            self.lambda_max = 0.0

    def screen(self, lambdas: np.ndarray) -> np.ndarray:
        """Rule out what the tight rule's ball does, which needs no scan; return the columns kept at each λ."""
        level = self._highest_level * _UP
        lambdas = lambdas * self._problem.l1_ratio
        each = [Regions.of("tight", origin._replace(level=level), lambdas) for origin in self._origins]
        regions = each[0]._replace(radius=np.max([own.radius for own in each], axis=0))  # they share their centres
        counts = np.zeros(len(lambdas) + 1, np.int64)
        counts[0] = 0 if self._factors is None else np.count_nonzero(self._factors == 0)
        for start in range(0, len(self.priority), _BATCH):
            part = slice(start, start + _BATCH)
            correlation = self._score[part].astype(np.float64)
            norm = self._spread[part].astype(np.float64)
            zeros = np.zeros(len(norm))
            factor = np.where(self.priority[part] < 0, np.inf, 1.0)
            first = first_kept(Numbers(correlation, norm, zeros, factor, zeros, zeros, zeros + np.inf), regions)
            if not self._has_folds:  # the rule speaks of all rows, so a fold may still need the column
                self.priority[part][first == len(lambdas)] = -1
            counts += np.bincount(first, minlength=len(counts))
        return np.cumsum(counts[:-1])

    @property
    def anchor(self) -> Anchor | None:
        """Folds that standardise have penalty factors of their own, which only a scan can measure."""
        has_one = len(self._residuals) == 1 and not (self._has_folds and self._problem.standardize)
        return Anchor(self._problem.weights, self._residuals[0]) if has_one else None

    def undecided(self, anchor: tuple[float, float] | None, moved: float) -> np.ndarray:
        """The columns that none of the three tests decides, for points within `anchor` and within `moved`."""
        out = (self.priority >= 0) & ~(self.slack > np.float64(moved))
        for start in range(0, len(out) if anchor else 0, _BATCH):
            part = slice(start, start + _BATCH)
            multiple, rest = np.array(anchor) * _UP
            with np.errstate(invalid="ignore"):
                out[part] &= ~(multiple * self._score[part] + rest * self._spread[part] < 1)
        return self.with_their_groups(out)

    def with_their_groups(self, wanted: np.ndarray) -> np.ndarray:
        """A mask, with the other members that can enter. One that is constant in a fold is not in doubt there."""
        return wanted if self.groups is None else self.groups.marked(np.flatnonzero(wanted)) & (self.priority >= 0)

    def spend_slack(self, distance: float) -> None:
        """Refer the slack to points up to `distance` away; a column that is not read again keeps the rest."""
        if not distance < 1e38:
            self.slack[:] = -np.inf
        else:
            self.slack -= np.float32(distance * _UP + 1e-37)
            self.slack /= np.float32(_UP)

    def ranked(self, count: int) -> np.ndarray:
        """Up to `count` columns that can enter, highest priority first."""
        cut = max(len(self.priority) - count, 0)
        least = np.partition(self.priority, cut)[cut] if count < np.count_nonzero(self.priority >= 0) else 0
        above = np.flatnonzero(self.priority > least)
        columns = np.concatenate([above, np.flatnonzero(self.priority == least)[: count - len(above)]])
        return columns[np.argsort(-self.priority[columns], kind="stable")]

    def by_group(self, columns: np.ndarray) -> np.ndarray:
        """All that can enter of these columns' groups, group after group in the order of first mention."""
        if self.groups is None:
            return columns
        turn = np.full(self.groups.count, len(columns))
        np.minimum.at(turn, self.groups.number[columns], np.arange(len(columns)))
        members = np.flatnonzero(self.groups.marked(columns) & (self.priority >= 0))
        return members[np.argsort(turn[self.groups.number[members]], kind="stable")]

    def without_part_groups(self, columns: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """A mask over the columns, less the groups of which it lacks some."""
        return kept if self.groups is None else ~self.groups.marked(columns[~kept])[columns]

    def copies(self, columns: np.ndarray) -> np.ndarray:
        """A guess at which of the columns repeat an earlier one: those that no stored number tells apart."""
        numbers = self.priority[columns], self._score[columns], self._spread[columns]
        order = np.lexsort(numbers)
        same = np.logical_and.reduce([values[order[1:]] == values[order[:-1]] for values in numbers])
        return columns[order[1:][same]]

    def passing(self, lam: float) -> np.ndarray:
        """A mask of the columns that pass the limit of `lam` in the empty model."""
        return (self._score >= lam * self._problem.l1_ratio) & (self.priority >= 0)

    def reaching(self, lam: float, scanned_at: float) -> np.ndarray:
        """A mask of the columns that passed the limit of `lam` in the empty model or in the scan at `scanned_at`."""
        return self.passing(lam) | (self.priority >= lam / scanned_at)
