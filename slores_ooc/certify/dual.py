"""Which vectors may serve as dual points.

A dual point is r = w b θ with every θ in [0, 1], orthogonal to the unpenalised columns. Whatever is proposed is
first brought into that set, and then checked; if that fails, it is replaced by 0, which is always in it.
"""

import math

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.problem import Problem
from slores_ooc.problem.span import Span, damped_inverse

#: A correction is exact unless it leaves the box, and what is clipped then shrinks a hundredfold each time.
_CORRECTIONS = 12
#: What rounding leaves of a product is charged to the gap as if an unpenalised term of the optimum were this far
#: from the model's. A sample's loss vanishes in float64 at a smaller margin.
_FARTHEST = 40.0


def residuals(problem: Problem, predictors: np.ndarray) -> np.ndarray:
    """The dual points that models propose for themselves, written over their predictors."""
    out = np.multiply(predictors, problem.sign, out=predictors)
    with np.errstate(over="ignore"):
        np.exp(out, out=out)
    out += 1
    return np.divide(problem.sign * problem.weights, out, out=out)


def open_rows(problem: Problem, span: Span) -> np.ndarray:
    """Where a dual point may differ from 0: not on a vector that only ever agrees with the labels, or never does."""
    rows = problem.weights > 0
    for vector in span.basis[int(problem.intercept) :]:
        agreement = vector * problem.sign
        if agreement.min() >= 0 or agreement.max() <= 0:
            rows &= vector == 0
    return rows


def admit(problem: Problem, span: Span, rows: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """Turn each row into a dual point, in place. Returns what each adds to a gap for not being exactly orthogonal."""
    bound = problem.sign * rows * problem.weights
    low, high = np.minimum(bound, 0), np.maximum(bound, 0)
    np.fmin(np.fmax(duals, low, out=duals), high, out=duals)  # unlike clip, these drop NaN
    # The rounding of a long sum grows with the root of its length.
    limit = EPS * (16 + math.sqrt(len(bound)))
    totals = duals @ problem.sign.astype(float)
    leftovers = np.abs(duals @ span.basis.T)
    for at in np.flatnonzero(leftovers.max(axis=1, initial=0) > limit * totals).tolist():
        dual = duals[at]
        for _ in range(_CORRECTIONS):
            _correct(problem, span, dual)
            np.fmin(np.fmax(dual, low, out=dual), high, out=dual)
            sizes = np.abs(dual)
            total = float(sizes.sum())
            # A vector with large entries is allowed the rounding that they bring.
            largeness = 1 + np.array([np.abs(vector) @ sizes for vector in span.basis]) / max(total, 1e-300)
            leftovers[at] = np.abs(span.basis @ dual) / largeness
            if leftovers[at].max() <= limit * total:
                break
        else:
            dual[:] = leftovers[at] = 0
    return _FARTHEST * leftovers.sum(axis=1)


def _correct(problem: Problem, span: Span, dual: np.ndarray) -> None:
    """The smallest change that makes it orthogonal, where a sample moves less the nearer it is to 0 or 1."""
    size = np.abs(dual)
    room = size * (1 - size / np.maximum(problem.weights, 1e-300))
    damping = EPS * float(size.sum()) + 1e-300
    dual -= room * (damped_inverse(span.hessian(room), damping) @ (span.basis @ dual) @ span.basis)
