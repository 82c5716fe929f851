"""A model exactly as it will be saved, and its linear predictor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import EPS
from slores_ooc.certify.products import combine
from slores_ooc.problem import exact
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span

#: What a sum is taken to lose, as a share of the sizes of its terms. The worst case grows with their number, but
#: the errors of thousands of sums meet in a gap with both signs.
ROUNDING = 2 * EPS


class Claim(NamedTuple):
    """Coefficients on the scale of the input."""

    lam: float
    #: Ascending columns of the block, and their coefficients.
    columns: np.ndarray
    coef: np.ndarray
    intercept: float
    #: The coefficients of `Problem.unpenalised`.
    unpenalised: np.ndarray

    def frozen(self) -> "Claim":
        """A copy that nobody can change."""
        columns = np.array(self.columns)
        coef = np.array(self.coef)
        unpenalised = np.array(self.unpenalised)
        for values in (columns, coef, unpenalised):
            values.flags.writeable = False
        return Claim(float(self.lam), columns, coef, float(self.intercept), unpenalised)


def spread_out(claims: Sequence[Claim], besides: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The columns that any claim uses, with those `besides`; and the coefficients as claims x those columns."""
    used = [claim.columns for claim in claims]
    columns = np.unique(np.concatenate(used if besides is None else [*used, besides]))
    coef = np.zeros((len(claims), len(columns)))
    for row, claim in zip(coef, claims, strict=True):
        row[columns.searchsorted(claim.columns)] = claim.coef
    return columns, coef


def predictors(problem: Problem, span: Span, data: Columns, claims: Sequence[Claim]) -> tuple[np.ndarray, np.ndarray]:
    """Claims x samples, and the rounding error to allow for in each value.

    The columns are shifted, and the shifts join the intercept in one exact sum, so a column far from zero costs
    no precision.
    """
    columns, coef = spread_out(claims)
    values, sizes = combine(data.block, columns, data.shift, coef)
    shift = data.shift[columns]
    intercepts = np.array([claim.intercept for claim in claims])
    free = np.array([claim.unpenalised for claim in claims])
    if problem.unpenalised is not None and span.delicate:
        vectors = [1.0, *shift, *problem.unpenalised]
        rest = np.array([exact.combination(terms, vectors) for terms in np.column_stack([intercepts, coef, free])])
    else:
        centres = np.concatenate([shift, span.centre])
        rows = np.hstack([coef, free])
        rest = np.array([[exact.dot_plus(row, centres, own)] for row, own in zip(rows, intercepts, strict=True)])
        if problem.unpenalised is not None:
            part = combine(Block.dense(problem.unpenalised), np.arange(free.shape[1]), span.centre, free)
            values += part[0]
            sizes += part[1]
    for term in (rest,) if problem.offset is None else (rest, problem.offset):
        values += term
        sizes += np.abs(term)
    sizes *= ROUNDING
    return values, sizes
