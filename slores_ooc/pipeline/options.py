"""The options of a fit that are plain values, checked once."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.problem.spec import CHOICES, METRICS
from slores_ooc.unused import report_unused

MAX_LAMBDAS = 10_000
MULTI_CLASS = ("ovr", "multinomial", "grouped")
#: Where a patient path ends at the latest. The penalty is then as small as the default tolerance.
_FARTHEST_RATIO = 1e-6


def check_number(value: Any, flag: str, low: float, high: float, *, whole: bool = False) -> None:
    """Above `low`, up to `high`."""
    if not isinstance(value, numbers.Integral if whole else numbers.Real) or not low < float(value) <= high:
        limits = f"above {low:g}" + (f" and at most {high:g}" if high < 1e100 else "")
        raise InputError(f"{flag} must be a {'whole ' if whole else ''}number {limits}, not {value!r}")


def check_switch(value: Any, name: str) -> None:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")


def check_choice(value: Any, flag: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True)
class Grid:
    """Which λ to use: given outright, as ratios to λ_max, or evenly spaced in the logarithm."""

    values: tuple[float, ...]
    relative: bool
    #: It is evenly spaced, and so can go on.
    is_spaced: bool = False

    @staticmethod
    def of(ratios: Any, lambdas: Any, n_lambdas: int = 100, min_ratio: float = 0.01) -> "Grid":
        is_spaced = ratios is None and lambdas is None
        if ratios is not None and lambdas is not None:
            raise InputError("give --ratio or --lambda, not both")
        for option, is_given in (("n_lambdas", n_lambdas != 100), ("min_ratio", min_ratio != 0.01)):
            if is_given and not is_spaced:
                report_unused(option, "--ratio or --lambda gives the whole path")
        if is_spaced:
            check_number(n_lambdas, "--n-lambdas", 0, MAX_LAMBDAS, whole=True)
            check_number(min_ratio, "--min-ratio", 1e-30, 1)
            ratios = np.geomspace(1, min_ratio, n_lambdas) if n_lambdas > 1 else [min_ratio]
        flag, values = ("--ratio", ratios) if lambdas is None else ("--lambda", lambdas)
        values = np.atleast_1d(np.asarray(values, object)).tolist()
        if not 0 < len(values) <= MAX_LAMBDAS:
            raise InputError(f"give from 1 to {MAX_LAMBDAS:,} values of {flag}, not {len(values):,}")
        for value in values:
            check_number(value, flag, 1e-30 if lambdas is None else 1e-200, 1e150)
        return Grid(tuple(map(float, values)), lambdas is None, is_spaced)

    def extended(self) -> "Grid":
        """With further steps of the same size, if it is evenly spaced."""
        if not self.is_spaced or self.values[-1] == self.values[0]:
            return self
        step = self.values[1] / self.values[0]
        last = self.values[-1]
        count = min(int(math.log(_FARTHEST_RATIO / last, step)), MAX_LAMBDAS - len(self.values))
        return Grid((*self.values, *(last * step ** np.arange(1, count + 1)).tolist()), relative=True)

    def lambdas(self, lambda_max: float) -> np.ndarray:
        """In the order given. If λ_max is 0, every λ gives the same model, and ratios stand as they are."""
        return np.array(self.values) * (lambda_max if self.relative and lambda_max > 0 else 1)


@dataclass(frozen=True)
class FitOptions:
    grid: Grid
    standardize: bool = False
    tol: float = 1e-6
    l1_ratio: float = 1.0
    fit_intercept: bool = True
    max_features: int | None = None
    metric: str = "deviance"
    choice: str = "best"
    patience: int | None = None
    min_maf: float | None = None
    max_missing: float | None = None
    multi_class: str = "ovr"

    @property
    def whole_grid(self) -> Grid:
        """Every λ that the path may come to."""
        return self.grid if self.patience is None else self.grid.extended()

    def __post_init__(self) -> None:
        check_switch(self.standardize, "standardize")
        check_switch(self.fit_intercept, "fit_intercept")
        check_number(self.tol, "--tol", 0, 1)
        check_number(self.l1_ratio, "--l1-ratio", 0, 1)
        check_choice(self.metric, "--metric", METRICS)
        check_choice(self.multi_class, "--multi-class", MULTI_CLASS)
        check_choice(self.choice, "--choice", CHOICES)
        if self.max_features is not None:
            check_number(self.max_features, "--max-features", 0, math.inf, whole=True)
        if self.patience is not None:
            check_number(self.patience, "--patience", 0, MAX_LAMBDAS, whole=True)
        for value, flag, most in ((self.min_maf, "--min-maf", 0.5), (self.max_missing, "--max-missing", 1)):
            if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) <= most):
                raise InputError(f"{flag} must be a number from 0 to {most}, not {value!r}")
