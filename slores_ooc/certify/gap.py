"""The duality gap of models and dual points, from its definition.

    primal   Σ w_i loss_i  +  Σ_g ‖l1 β_g‖  +  Σ_j l2_j β_j² / 2
    dual     Σ w_i entropy_i  -  r·offset  -  Σ_j (x_j·r - l1_j u_j)² / (2 l2_j),     for any u with every ‖u_g‖ ≤ 1

Without groups, each coefficient is a group of its own. Without a ridge the last sum is a constraint, that u can be
x·r / l1, which scaling r restores. A group that meets it and is zero in the model adds nothing to either side.
Arrays are models x classes x columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.certify.claim import ROUNDING, Claim, predictors, spread_out
from slores_ooc.certify.dual import Likelihood
from slores_ooc.certify.products import correlate
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.groups import Pools
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span

#: The rounding of the logarithms and of their sums, as a share of the objective.
_EVALUATION = 16 * EPS
_COEFFICIENTS = (1, 2)


class Gaps(NamedTuple):
    """Per model."""

    gap: np.ndarray
    #: The part of the gap that allows for rounding, and so cannot be solved away.
    rounding: np.ndarray
    objective: np.ndarray
    #: What the dual point was scaled by.
    scale: np.ndarray
    #: The columns that were looked at, and for each coefficient the share of its limit that its group has reached.
    columns: np.ndarray
    shares: np.ndarray


def pulls_of(data: Columns, columns: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From points x classes x samples: x·r / f, and what to allow for its rounding."""
    found = correlate(data.block, columns, data.shift, duals.reshape(-1, duals.shape[-1]))
    products, sizes = found.reshape(2, *duals.shape[:-1], len(columns))
    return products / data.factor[columns], sizes * (ROUNDING / data.factor[columns])


def shares_of(data: Columns, columns: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """|x·r| / f, rounded up."""
    pulls, slips = pulls_of(data, columns, duals)
    return np.abs(pulls) + slips


def _norms(sizes: np.ndarray, pools: Pools | None) -> np.ndarray:
    """Per coefficient, the norm of its group's sizes."""
    if pools is None:
        return sizes
    return np.broadcast_to(np.sqrt(pools.sums(np.square(sizes).sum(axis=1, keepdims=True))), sizes.shape)


def duality_gaps(
    problem: Problem,
    span: Span,
    likelihood: Likelihood,
    data: Columns,
    models: Sequence[Sequence[Claim]],
    duals: np.ndarray,
    others: np.ndarray,
) -> Gaps:
    """Over the groups of the models' own columns and of `others`. `duals` have been admitted."""
    claims = [claim for model in models for claim in model]
    pools = None
    if data.group is not None:
        used = data.group[np.concatenate([others, *(claim.columns for claim in claims)])]
        others = np.flatnonzero(np.isin(data.group, used) & np.isfinite(data.factor))
    columns, coef = spread_out(claims, others)
    if data.group is not None:
        pools = Pools.of(data.group[columns])
    coef = coef.reshape(*duals.shape[:2], -1)
    lambdas = np.array([model[0].lam for model in models])[:, None, None]
    l1 = lambdas * problem.l1_ratio * data.factor[columns]
    l2 = lambdas * data.ridge[columns]
    sizes = np.multiply(np.abs(coef), l1, out=np.zeros(coef.shape), where=coef != 0)
    # Each coefficient's part of its group's unit vector.
    parts = 1.0 if pools is None else sizes / np.maximum(_norms(sizes, pools), 1e-300)
    penalties = sizes * parts + l2 * coef * coef / 2
    values, errors = (part.reshape(duals.shape) for part in predictors(problem, span, data, claims))
    loss, uncertainty = likelihood.loss(values, errors)
    objective = loss + penalties.sum(axis=_COEFFICIENTS)

    pulls, slips = (part / (lambdas * problem.l1_ratio) for part in pulls_of(data, columns, duals))
    shares = _norms(np.abs(pulls) + slips, pools)
    # At the optimum, a group's share is 1 plus the pull of its ridge. No group's is more.
    limits = 1.0 if problem.l1_ratio == 1 else np.maximum(_norms(parts + l2 * np.abs(coef) / l1, pools), 1)
    scale = 1 / (shares / limits).max(axis=_COEFFICIENTS, initial=1)

    def dual_value(scale: np.ndarray) -> np.ndarray:
        value = likelihood.entropy(duals, scale)
        if problem.offset is not None:
            value -= scale * (duals[:, 0] @ problem.offset)
        if problem.l1_ratio == 1:
            return value
        times = scale[:, None, None]
        # Two choices of u: the nearest to the pulls, or for groups in the model their own direction.
        excess = times * (np.abs(pulls) + slips) * (1 - 1 / np.maximum(times * shares, 1))
        terms = _ridge_terms(excess, l1, l2)
        if pools is not None:
            turned = np.abs(times * pulls - np.copysign(parts, coef)) + times * slips
            terms = np.fmin(terms, _ridge_terms(np.where(_norms(sizes, pools) > 0, turned, excess), l1, l2))
        return value - terms

    value = dual_value(scale)
    if problem.l1_ratio < 1:  # a ridge makes every point feasible, so the unscaled one may be the better
        unscaled = dual_value(np.ones(len(scale)))
        scale = np.where(unscaled > value, 1, scale)
        value = np.fmax(unscaled, value)

    floor = _EVALUATION * objective
    if problem.offset is not None:
        floor += ROUNDING * (np.abs(duals[:, 0]) @ np.abs(problem.offset))
    gap = np.maximum(objective - np.fmax(value, 0), 0) + floor  # the dual point 0 has the value 0
    rounding = floor + uncertainty + (penalties * _norms(slips, pools)).sum(axis=_COEFFICIENTS)
    return Gaps(np.nan_to_num(gap, nan=np.inf, posinf=np.inf), rounding, objective, scale, columns, shares)


def _ridge_terms(excess: np.ndarray, l1: np.ndarray, l2: np.ndarray) -> np.ndarray:
    """`excess` is in units of l1."""
    with np.errstate(all="ignore"):
        return np.where(excess == 0, 0, (excess * l1) * (excess * l1 / (2 * l2))).sum(axis=_COEFFICIENTS)
