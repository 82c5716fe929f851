"""Columns that a fit or a screening cannot use as they are. None is dropped without a word unless that is harmless."""

import warnings

import numpy as np

from slores_ooc.blocks.moments import TOO_FAINT, Moments
from slores_ooc.errors import SloresWarning
from slores_ooc.problem.objective import Problem
from slores_ooc.scan.data import Data, numbers_of

#: How many columns a message names.
_SHOWN = 5


def name_columns(data: Data, columns: np.ndarray, count: int | None = None) -> str:
    """The first few by name, or by their index in the file; `count` is how many there are in all."""
    shown = np.sort(columns)[:_SHOWN]
    count = len(columns) if count is None else count
    names = data.vector("feature_names", shown)
    listed = numbers_of(data, shown) + (data.reading.index_base or 0) if names is None else names
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    return f"feature{'s' * (count > 1)} {', '.join(map(repr, listed.tolist()))}{more}"


class _Tally:
    def __init__(self) -> None:
        self.count = 0
        self.examples = np.empty(0, np.int64)

    def add(self, columns: np.ndarray) -> None:
        self.count += len(columns)
        self.examples = np.sort(np.concatenate([self.examples, columns[:_SHOWN]]))[:_SHOWN]


class Oddities:
    """Watches the first look at every column."""

    def __init__(self, data: Data, problem: Problem, factors: np.ndarray | None = None) -> None:
        self._data = data
        self._problem = problem
        self._factors = factors
        self._blurred = _Tally()
        self._constant = _Tally()
        self._faint = _Tally()
        #: No blurred column could enter at a λ above this.
        self._highest_blur = 0.0

    def note(self, columns: np.ndarray, moments: Moments) -> None:
        problem = self._problem
        factors = np.ones(len(columns)) if self._factors is None else self._factors[columns]
        penalised = (factors > 0) & np.isfinite(factors)
        if problem.standardize:
            self._faint.add(columns[penalised & (moments.deviation > 0) & (moments.deviation < TOO_FAINT)])
        if problem.intercept and (blurred := penalised & (moments.blur > 0)).any():
            self._blurred.add(columns[blurred])
            # A residual's norm is at most 1, so a column's product with it is at most its deviation.
            levels = (1.0 if problem.standardize else moments.blur[blurred]) / factors[blurred]
            self._highest_blur = max(self._highest_blur, float(levels.max()) / problem.l1_ratio)
        if problem.standardize and not problem.intercept:
            self._constant.add(columns[penalised & (moments.deviation == 0) & (moments.mean != 0)])

    def warn(self, smallest_lambda: float) -> None:
        if self._highest_blur >= smallest_lambda:
            self._warn(
                self._blurred,
                "left out as constant: the values differ only in the last digit that float64 holds. "
                "If that is real, subtract a typical value from the column first.",
            )
        if self._faint.count:
            self._warn(
                self._faint,
                f"left out as constant: the values vary by less than {TOO_FAINT:g}, which is too little to "
                "standardise. If that is real, rescale the column.",
            )
        if self._constant.count:
            self._warn(
                self._constant,
                "left out: a constant column cannot be standardised. "
                "To have it serve as the intercept, name it with --unpenalized, or drop --no-intercept.",
            )

    def _warn(self, tally: _Tally, problem: str) -> None:
        named = name_columns(self._data, tally.examples, tally.count)
        warnings.warn(f"{self._data.name}, {named}: {problem}", SloresWarning, stacklevel=2)
