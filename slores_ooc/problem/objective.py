"""The problem to solve, apart from the matrix. With weights w that sum to 1 and labels b = ±1 it minimises

    Σ_i w_i log(1 + exp(-b_i (x_i·β + z_i·γ + c + o_i)))  +  λ Σ_j f_j (α |β_j| + (1 - α)/2 · s_j β_j²)

over β, the unpenalised γ, and the intercept c. When standardising, s_j is the weighted deviation of column j and
f_j is s_j times the user's factor; otherwise s_j = 1. A fold is a weight vector and a class is a label vector.

`groups.py` puts a norm in the place of a group's f |β|, and `softmax.py` gives the problems of all classes one loss.
An *objective* is what is minimised at once: one problem, or those that are joined in that way.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from slores_ooc.blocks.moments import TOO_FAINT

#: The median of this many rows is typical of a column even if three of them are outliers.
_TYPICAL_ROWS = 7


@dataclass(frozen=True)
class Problem:
    #: b, as int8.
    sign: np.ndarray
    weights: np.ndarray
    offset: np.ndarray | None = None
    #: z, as columns x samples.
    unpenalised: np.ndarray | None = None
    intercept: bool = True
    standardize: bool = False
    #: α.
    l1_ratio: float = 1.0

    @property
    def positive_share(self) -> float:
        return float(self.weights @ (self.sign > 0))

    @property
    def null_loss(self) -> float:
        """The loss of the model with an intercept and nothing else: the unit of gaps and tolerances."""
        shares = self.positive_share, float(self.weights @ (self.sign < 0))
        return -sum(share * math.log(share) for share in shares)

    @cached_property
    def typical_rows(self) -> np.ndarray:
        """A few rows, evenly spaced by weight."""
        return np.cumsum(self.weights).searchsorted((np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS)

    @property
    def has_plain_residual(self) -> bool:
        """Whether the empty model's residual is y - mean(y), as the statistics of a store assume."""
        equal = self.weights.min() == self.weights.max()
        return bool(self.intercept and self.offset is None and self.unpenalised is None and equal)

    def without_vectors(self) -> "Problem":
        """Only what describes the penalty: small enough to send to workers."""
        return replace(self, sign=self.sign[:0], offset=None, unpenalised=None)

    def penalty_factors(self, mean: np.ndarray, deviation: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
        """f, with infinity for columns that never enter: constant ones, and those that are fitted as z."""
        out = np.where(deviation < TOO_FAINT, 0, deviation) if self.standardize else np.ones(len(mean))
        out[deviation == 0 if self.intercept else (deviation == 0) & (mean == 0)] = 0
        if factors is not None:
            out *= np.where(np.isinf(factors), 0, factors)
        out[out == 0] = np.inf
        return out
