"""The referee's own solver: Newton's method on an active set, with the optimality conditions of every column."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_expit

#: An optimality condition holds within this share of its terms' sizes: a thousand times their rounding.
SETTLED = 1e-13
#: Added to the Hessian's unit diagonal, since copies and collinear covariates make it singular.
DAMPING = 1e-13
#: A row far on the right side gains one unit of margin a step, and a cell of 1e15 needs 70; the rest is for entries.
MAX_STEPS = 300
#: Columns that enter at once, at least. Many more would mostly be dropped again.
ENTRANTS = 4
#: A rise of the objective below this share is rounding. Steps along a huge cell gain less, and must be taken too.
NOISE = 1e-15


class Optimum(NamedTuple):
    point: np.ndarray
    #: Whether the optimality conditions hold. If not, the point is merely the best that was found.
    settled: bool


def minimise(objective, lam, start=None):
    """With λ infinite, fit only the unpenalised columns."""
    columns = objective.columns
    allowed = columns.free if np.isinf(lam) else ~columns.barred
    lasso, ridge = (np.zeros_like(per) if np.isinf(lam) else lam * per for per in (columns.lasso, columns.ridge))
    point = np.zeros(len(allowed), np.longdouble) if start is None else start * allowed
    sizes = np.abs(columns.X)
    margins = objective.margins(point)
    for _ in range(MAX_STEPS):
        slope, curvature = objective.derivatives(margins)
        coef = point.astype(float)
        smooth = slope @ columns.X + ridge * coef
        side = np.where(coef != 0, np.sign(coef), -np.sign(smooth))
        gradient = smooth + lasso * side
        inside = allowed & ((coef != 0) | columns.free)
        violation = np.where(inside, np.abs(gradient), np.abs(smooth) - lasso) * allowed
        violation /= np.abs(slope) @ sizes + lasso + columns.usual_size
        if violation.max() <= SETTLED:
            return Optimum(point, True)

        active = _with_entrants(inside, violation)
        # Rows far on the wrong side have a slope and no curvature, which would make the step endless.
        curvature = np.maximum(curvature, 1e-6 * np.abs(slope))
        hessian = hessian_of(columns, active, curvature, ridge)
        bound = np.where(columns.free, 0, side)[active]
        direction = _direction(hessian, gradient[active], np.where(inside[active], 0, bound))
        moved = _search(objective, active, point[active], margins, direction, bound, lasso[active], ridge[active])
        if moved is None:
            break
        point[active], margins = moved
    return Optimum(point, False)


def _with_entrants(inside, violation):
    outside = np.flatnonzero(~inside & (violation > SETTLED))
    count = max(ENTRANTS, np.count_nonzero(inside) // 4)
    worst = outside[np.argsort(-violation[outside])[:count]]
    return np.concatenate([np.flatnonzero(inside), worst])


def hessian_of(columns, active, curvature, ridge):
    weighted = columns.X[:, active] * np.sqrt(curvature)[:, None]
    floor = 1e-30 * columns.usual_size[active] ** 2  # keeps the diagonal positive where all curvature has underflowed
    return weighted.T @ weighted + np.diag(ridge[active] + floor)


def solve(hessian, right):
    """The damped Hessian's inverse times a matrix."""
    if not len(hessian):
        return right
    scale = 1 / np.sqrt(hessian.diagonal())[:, None]
    damping = DAMPING
    while True:
        unit = hessian * scale * scale.T + damping * np.eye(len(hessian))
        _, solution, failed = lapack.dposv(unit, right * scale)
        if not failed:
            return solution * scale
        if damping > 1:
            raise FloatingPointError("the referee's Hessian is not finite")
        damping *= 10


def _direction(hessian, gradient, entering_side):
    """Newton's, without the entrants that it would move to the wrong side of zero."""
    kept = np.arange(len(gradient))
    while True:
        direction = np.zeros(len(gradient))
        direction[kept] = -solve(hessian[kept][:, kept], gradient[kept, None])[:, 0]
        wrong = direction[kept] * entering_side[kept] < 0
        if not wrong.any():
            return direction
        kept = kept[~wrong]


def _search(objective, active, start, margins, direction, bound, lasso, ridge):
    """The coefficients and margins after the longest step tried that does no harm. None crosses zero."""
    signed = objective.sign[:, None] * objective.columns.exact(active)

    def value(coef, margins):
        coef = coef.astype(float)
        loss = -objective.columns.weights @ log_expit(margins.astype(float))
        return loss + lasso @ np.abs(coef) + ridge @ coef**2 / 2

    shrinking = direction * bound < 0
    reach = np.full(len(start), np.inf)
    reach[shrinking] = -start[shrinking] / direction[shrinking]
    first_zero = min(1, reach.min(initial=1))
    # Long steps drop many columns at once. Failing those, go to the first zero, then back off by up to 1e-30.
    steps = [step for step in (1, 0.25) if step > first_zero]
    steps += list(first_zero * 0.25 ** np.arange(50))
    limit = value(start, margins) * (1 + NOISE)
    for step in steps:
        coef = np.where(reach <= step, 0, start + step * direction)
        moved = signed @ coef + objective.sign * objective.offset
        if value(coef, moved) <= limit:
            return None if (coef == start).all() else (coef, moved)
    return None
