"""The held-out deviances that a fold's models can have, given their gap. The models themselves are not returned."""

import numpy as np
from scipy.special import log_expit, logsumexp

from tests.campaign.optimum import DAMPING, hessian_of, solve

#: While no predictor moves further, the curvature of the loss stays within a factor of e^0.3 = 1.35.
MAX_MOVE = 0.3
#: Covers that change of curvature.
SAFETY = 1.5
#: If damping supplies more than this share of the curvature behind a predictor, the data does not determine it.
MAX_DAMPED = 0.01


def predictor_radius(objective, point, lam, excess):
    """Per row, how far the predictor of a model within `excess` of the optimum at `point` can be from the optimum's.

    The excess is about half the squared change under the Hessian, plus each inactive column's coefficient times its
    slack. The first term bounds what the active columns can express, and the second the remainder of the others.
    """
    columns = objective.columns
    slope, curvature = objective.derivatives(objective.margins(point))
    inside = (point != 0) | columns.free
    active, inactive = np.flatnonzero(inside), np.flatnonzero(~inside & ~columns.barred)
    rows = columns.everywhere[:, active]
    hessian = hessian_of(columns, active, curvature, lam * columns.ridge)
    coef = point[active].astype(float)
    gradient = slope @ columns.X[:, active] + lam * (
        columns.lasso[active] * np.sign(coef) + columns.ridge[active] * coef
    )
    # The referee's own excess counts too. Where covariates separate a class, it alone makes the radius exceed 1.
    excess += gradient @ solve(hessian, gradient[:, None])[:, 0]
    solved = solve(hessian, rows.T).T
    leverage = np.abs((solved * rows).sum(axis=1))
    damped = DAMPING * solved**2 @ hessian.diagonal()
    within = np.where(damped <= MAX_DAMPED * leverage, np.sqrt(2 * excess * leverage), np.inf)

    coupling = (columns.X[:, active].T * curvature) @ columns.X[:, inactive]
    remainder = np.abs(columns.everywhere[:, inactive] - solved @ coupling)
    limit = lam * columns.lasso[inactive]
    # A copy of an active column has neither slack nor remainder; the floor keeps the ratio of their roundings small.
    slack = np.maximum(limit - np.abs(slope @ columns.X[:, inactive]), 1e-14 * limit)
    return SAFETY * (within + excess * (remainder / slack).max(axis=1, initial=0))


def deviance_range(inputs, objectives, points, lam, excesses, test):
    """The least and the greatest deviance on the `test` rows, or None if the predictions are not unique enough."""
    columns = objectives[0].columns
    each = zip(objectives, points, excesses, strict=True)
    radii = np.column_stack([predictor_radius(objective, point, lam, excess) for objective, point, excess in each])
    if not radii[columns.rows | test].max() <= MAX_MOVE:
        return None
    predictors = columns.everywhere[test] @ np.array(points, float).T + inputs.offset[test, None]
    own = inputs.labels[test, None] == inputs.targets
    better = np.where(own, 1, -1) * radii[test]
    weights = inputs.weights[test] / inputs.weights[test].sum()
    return tuple(_deviance(predictors + change, own, weights) for change in (better, -better))


def _deviance(predictors, own, weights):
    if own.shape[1] == 1:
        return -2 * weights @ log_expit(np.where(own, predictors, -predictors))[:, 0]
    logs = log_expit(predictors)
    return -2 * weights @ (logs[own] - logsumexp(logs, axis=1))
