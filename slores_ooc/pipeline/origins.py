"""Primal points for the screening rules to start from."""

import math

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.screening.regions import LOGISTIC, MULTINOMIAL, Origin
from slores_ooc.solver.loss import Loss

#: What rounding leaves of the residual's products with the unpenalised columns is charged as if the optimum's
#: coefficients for those were this many times the origin's, or 1.
_FARTHEST = 1e3
#: The gap takes a smaller chance of being right for this one.
_LEAST_CHANCE = 1e-299
#: With more samples, those of similar θ all take the largest among them. The gap rises with θ, and is taken at every λ.
_MOST_VALUES = 1 << 13


def empty_origin(loss: Loss, free: np.ndarray, residual: np.ndarray) -> Origin:
    """The model with these unpenalised coefficients alone. Columns will be multiplied by `residual`."""
    if loss.n_classes == 1 and loss.problem.has_plain_residual:
        return Origin.plain(loss.problem.sign)
    return origin_at(loss, free, residual, np.zeros(residual.shape), 0.0)


def origin_at(
    loss: Loss, free: np.ndarray, residual: np.ndarray, penalised: np.ndarray, sizes: np.ndarray | float
) -> Origin:
    """Without its level and its penalty. `sizes` bounds the terms that each sample's `penalised` part is a sum of."""
    problem = loss.problem
    weights = loss.problem.weights
    sizes = sizes + np.abs(free).reshape(loss.n_classes, -1).sum(axis=0) @ np.abs(loss.free) + 1
    sizes += 0 if problem.offset is None else np.abs(problem.offset)
    wrong, right, own = loss.wrong_and_right(loss.predictor(penalised.copy(), free))
    softness = 1 / np.maximum(weights, 1e-300)
    slip = 64 * EPS * (len(weights) + len(free))
    rounding = (
        slip * (1 + weights @ (wrong * sizes))
        + _FARTHEST * (1 + np.abs(free).max(initial=0)) * np.abs(own @ loss.free.T).sum()
        + 2 * weights @ np.where(right < _LEAST_CHANCE, sizes, 0)
    )
    tilt = math.sqrt((np.square(own - residual) @ softness).sum()) + slip * math.sqrt(weights @ (wrong * sizes) ** 2)
    return Origin(
        *_thinned(wrong, right, weights),
        norm=math.sqrt((np.square(own) @ softness).sum()),
        rounding=float(rounding),
        tilt=tilt,
        curvature=LOGISTIC if loss.n_classes == 1 else MULTINOMIAL,
    )


def _thinned(wrong: np.ndarray, right: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if len(weights) <= _MOST_VALUES:
        return wrong, right, np.array(weights)
    counted = np.flatnonzero(weights)
    order = counted[np.argsort(right[counted])]
    starts = np.unique(np.arange(_MOST_VALUES) * len(order) // _MOST_VALUES)
    return np.maximum.reduceat(wrong[order], starts), right[order[starts]], np.add.reduceat(weights[order], starts)
