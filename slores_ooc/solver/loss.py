"""The logistic loss as a function of the linear predictor, and the dual point that goes with a predictor."""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.jit import vector_kernel
from slores_ooc.problem import Problem
from slores_ooc.problem.span import Span

#: A sample misclassified by more than this margin is an outlier, for which the gap has a separate bound.
_OUTLIER = 7.0
#: Beyond this margin, a sample's loss and its derivatives underflow to zero.
_SATURATED = 750.0
#: A covariate that separates some samples is followed until their loss is this share of the null loss.
_DAMPING = 1e-15
#: What the certificate charges for a dual point's product with an unpenalised vector.
_LEFTOVER_COST = 40.0


class Point(NamedTuple):
    """The loss's derivatives at a predictor, with the weights folded in."""

    predictor: np.ndarray
    residual: np.ndarray
    curvature: np.ndarray
    #: The inverse Hessian of the unpenalised part, and its Newton step.
    inverse: np.ndarray
    step: np.ndarray
    #: The residual as that step would leave it, to first order. It is orthogonal to the unpenalised columns.
    dual: np.ndarray
    #: Scaling `dual` by 1 - δ costs the gap at most 2 δ² odds + δ outliers + tilt. The loss is below odds + outliers.
    odds: float
    outliers: float
    tilt: float


class Loss:
    """The intercept and the unpenalised columns are held as the rows of `free`."""

    def __init__(self, problem: Problem, span: Span) -> None:
        self.problem, self.span = problem, span
        self.null_loss = problem.null_loss
        self.free = span.basis
        self._counted = True if problem.weights.all() else problem.weights > 0

    def start(self) -> np.ndarray:
        """Coefficients of `free` that are optimal if there is only an intercept."""
        coef, problem = np.zeros(len(self.free)), self.problem
        if problem.intercept:
            coef[0] = math.log(problem.positive_share / (problem.weights @ (problem.sign < 0)))
            coef[0] -= 0 if problem.offset is None else problem.weights @ problem.offset
        return coef

    def predictor(self, penalised: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Add the unpenalised part and the offset to `penalised`, in place."""
        penalised += self.combine(coef)
        if self.problem.offset is not None:
            penalised += self.problem.offset
        return penalised

    def combine(self, coef: np.ndarray) -> np.ndarray:
        """`coef @ free`, or a value that broadcasts to it."""
        return coef if len(coef) == 1 and self.problem.intercept else coef @ self.free

    def polished(self, coef: np.ndarray, point: Point) -> np.ndarray:
        """After the point's Newton step, if that is short enough to be sure to lower the loss."""
        return coef + point.step if self.length(point, self.combine(point.step), 1) <= 1 else coef

    def length(self, point: Point, move: np.ndarray, short: float) -> float:
        """The most that a move shifts any sample that feels it; or a bound on that, if the bound is `short`."""
        sizes = np.broadcast_to(np.abs(move), point.predictor.shape)
        longest = float(sizes.max(initial=0, where=self._counted))
        if longest <= short:
            return longest
        lowest_margin = self.problem.sign * point.predictor + np.minimum(self.problem.sign * move, 0)
        return float(sizes.max(initial=0, where=self._counted & ~(lowest_margin > _SATURATED)))

    def value(self, predictor: np.ndarray) -> float:
        margin = self.problem.sign * predictor
        return float(self.problem.weights @ (np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)))

    def at(self, predictor: np.ndarray, caution: float = 0.0) -> Point:
        """`caution` is added to the curvature of every sample that is near enough to feel a step."""
        curvature = np.abs(predictor)
        np.exp(np.negative(curvature, out=curvature), out=curvature)
        residual = np.empty(len(predictor))
        odds, outliers, pull, stiffness = _derive(
            predictor, self.problem.sign, self.problem.weights, residual, curvature
        )
        if caution:
            curvature += caution * self.problem.weights * (self.problem.sign * predictor < _SATURATED)
            stiffness = float(curvature.sum())
        exact = len(self.free) == 1 and self.problem.intercept and stiffness > 1e-100
        if exact:
            gradient, inverse = np.array([pull]), np.array([[1 / stiffness]])
        else:
            gradient, inverse = self.free @ residual, self.span.inverse_hessian(curvature, _DAMPING * self.null_loss)
        step = inverse @ gradient
        dual = residual - curvature * self.combine(step)
        tilt = 2 * float(gradient @ step)
        if not exact:
            # One huge cell can take up the whole step and hide the others' gradient; it then leaves [0, 1].
            sign = self.problem.sign
            boxed = sign * np.clip(sign * dual, 0, self.problem.weights)
            tilt += _LEFTOVER_COST * float(np.abs(self.free @ boxed).sum())
        return Point(predictor, residual, curvature, inverse, step, dual, odds, outliers, tilt)


@vector_kernel
def _derive(
    predictor: np.ndarray, sign: np.ndarray, weights: np.ndarray, residual: np.ndarray, curvature: np.ndarray
) -> tuple[float, float, float, float]:
    """`curvature` holds exp(-|predictor|) on entry. Nothing here subtracts, so tiny probabilities stay accurate."""
    odds = outliers = pull = stiffness = 0.0
    for i in range(len(predictor)):
        decay, margin, weight = curvature[i], sign[i] * predictor[i], weights[i]
        likelier = 1 / (1 + decay)
        residual[i] = sign[i] * weight * (decay * likelier if margin >= 0 else likelier)
        curvature[i] = weight * decay * likelier * likelier
        odds += weight * (decay if margin >= 0 else 1 / decay) if margin >= -_OUTLIER else 0.0
        outliers += weight * (decay - margin) if margin < -_OUTLIER else 0.0
        pull += residual[i]
        stiffness += curvature[i]
    return odds, outliers, pull, stiffness
