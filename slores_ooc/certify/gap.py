"""The duality gap of models and dual points, from its definition.

    primal   Σ w_i loss_i  +  Σ_j l1_j |β_j| + l2_j β_j² / 2
    dual     Σ w_i entropy(θ_i)  -  r·offset  -  Σ_j max(|x_j·r| - l1_j, 0)² / (2 l2_j)

Without a ridge the last sum is a constraint, |x_j·r| ≤ l1_j, which scaling r restores. A column that meets it and is
zero in the model adds nothing to either side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.certify.claim import ROUNDING, Claim, predictors, spread_out
from slores_ooc.certify.products import correlate
from slores_ooc.problem import Problem
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.span import Span

#: The rounding of the logarithms and of their sums, as a share of the objective.
_EVALUATION = 16 * EPS


class Gaps(NamedTuple):
    """Per claim."""

    gap: np.ndarray
    #: The part of the gap that allows for rounding, and so cannot be solved away.
    rounding: np.ndarray
    objective: np.ndarray
    #: What the dual point was scaled by.
    scale: np.ndarray
    #: The columns that were looked at, and claims x those columns: each one's product as a share of its limit.
    columns: np.ndarray
    shares: np.ndarray


def shares_of(data: Columns, columns: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points x columns: |x·r| / f, rounded up; and how much of that is for rounding."""
    products, sizes = correlate(data.block, columns, data.shift, duals)
    sizes *= ROUNDING / data.factor[columns]
    return np.abs(products) / data.factor[columns] + sizes, sizes


def duality_gaps(
    problem: Problem, span: Span, data: Columns, claims: Sequence[Claim], duals: np.ndarray, others: np.ndarray
) -> Gaps:
    """Over the claims' own columns and `others`. `duals` have been admitted."""
    columns, coef = spread_out(claims, others)
    lambdas, size = np.array([claim.lam for claim in claims])[:, None], np.abs(coef)
    l1, l2 = lambdas * problem.l1_ratio * data.factor[columns], lambdas * data.ridge[columns]
    penalties = np.multiply(size, l1 + l2 * size / 2, out=np.zeros(size.shape), where=size != 0)
    loss, uncertainty = _loss(problem, *predictors(problem, span, data, claims))
    objective = loss + penalties.sum(axis=1)

    shares, slips = (part / (lambdas * problem.l1_ratio) for part in shares_of(data, columns, duals))
    # At the optimum, a column's share is 1 plus the pull of its ridge. No column's is more.
    scale = 1 / (shares / (1 + l2 * size / l1)).max(axis=1, initial=1)
    value = _dual_value(problem, duals, scale)
    if problem.l1_ratio < 1:  # a ridge makes every point feasible, so the unscaled one may be the better
        value -= _ridge_terms(shares * scale[:, None], l1, l2)
        unscaled = _dual_value(problem, duals, np.ones(len(scale))) - _ridge_terms(shares, l1, l2)
        scale = np.where(unscaled > value, 1, scale)
        value = np.fmax(unscaled, value)

    floor = _EVALUATION * objective
    if problem.offset is not None:
        floor += ROUNDING * (np.abs(duals) @ np.abs(problem.offset))
    gap = np.maximum(objective - np.fmax(value, 0), 0) + floor  # the dual point 0 has the value 0
    rounding = floor + uncertainty + (penalties * slips).sum(axis=1)
    return Gaps(np.nan_to_num(gap, nan=np.inf, posinf=np.inf), rounding, objective, scale, columns, shares)


def _loss(problem: Problem, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With every predictor moved the wrong way by its error; and about how much that added."""
    against = np.multiply(values, -problem.sign, out=values)
    against += errors
    losses = np.abs(against)
    np.log1p(np.exp(np.negative(losses, out=losses), out=losses), out=losses)
    losses += np.maximum(against, 0, out=against)
    errors *= np.minimum(losses, 1, out=against)  # the slope of a loss is below both its value and 1
    losses *= problem.weights
    return losses.sum(axis=1), errors @ problem.weights


def _dual_value(problem: Problem, duals: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Without the ridge's terms."""
    theta = duals / (problem.sign * np.maximum(problem.weights, 1e-300))
    theta *= scale[:, None]
    # The entropy is symmetric, and at 0 its formula is 0 log 0.
    np.clip(np.minimum(theta, 1 - theta, out=theta), 1e-300, None, out=theta)
    terms = np.log1p(-theta)
    terms += theta * (np.log(theta) - terms)
    terms *= problem.weights
    value = -terms.sum(axis=1)
    return value if problem.offset is None else value - scale * (duals @ problem.offset)


def _ridge_terms(shares: np.ndarray, l1: np.ndarray, l2: np.ndarray) -> np.ndarray:
    over = shares > 1
    terms = np.zeros(shares.shape)
    excess = (shares[over] - 1) * l1[over]
    with np.errstate(divide="ignore", over="ignore"):
        terms[over] = excess * (excess / (2 * l2[over]))
    return terms.sum(axis=1)
