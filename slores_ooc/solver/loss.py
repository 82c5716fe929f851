"""The logistic loss as a function of the linear predictor, and the dual point that goes with a predictor."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from slores_ooc import threads
from slores_ooc.jit import primitive
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span, damped_inverse

#: A sample misclassified by more than this margin is an outlier, for which the gap has a separate bound.
OUTLIER = 7.0
#: Beyond this margin, a sample's loss and its derivatives underflow to zero.
SATURATED = 750.0
#: A covariate that separates some samples is followed until their loss is this share of the null loss.
DAMPING = 1e-15
#: What the certificate charges for a dual point's product with an unpenalised vector.
LEFTOVER_COST = 40.0
#: Rows at a time: a few vectors of them fit the second-level cache.
_RUN = 1 << 15

T = TypeVar("T")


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
    #: For the multinomial loss, its whole `Curvature`, of which `curvature` is the diagonal.
    coupled: Any = None


class Loss:
    """The intercept and the unpenalised columns are held as the rows of `free`."""

    #: How many coefficients each column has.
    n_classes = 1

    def __init__(self, problem: Problem, span: Span) -> None:
        self.problem = problem
        self.span = span
        self.null_loss = problem.null_loss
        self.free = span.basis
        self.only_intercept = len(self.free) == 1 and problem.intercept

    def start(self) -> np.ndarray:
        """Coefficients of `free` that are optimal if there is only an intercept."""
        coef = np.zeros(len(self.free))
        problem = self.problem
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
        return self._free_part(coef, slice(None))

    def on_input_scale(self, coef: np.ndarray) -> np.ndarray:
        """Classes x (the intercept, then the unpenalised columns), from coefficients of `free`."""
        return (self.span.to_original @ coef)[None]

    def wrong_and_right(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sample's chance of being mistaken, its chance of not being, and the residual."""
        margin = self.problem.sign * predictor
        decay = np.exp(-np.abs(margin))
        wrong, right = (np.where(side, decay, 1) / (1 + decay) for side in (margin >= 0, margin < 0))
        return wrong, right, self.problem.sign * self.problem.weights * wrong

    def polished(self, coef: np.ndarray, point: Point) -> np.ndarray:
        """After the point's Newton step, if that is short enough to be sure to lower the loss."""
        return coef + point.step if self.length(point, self.combine(point.step), 1) <= 1 else coef

    def length(self, point: Point, move: np.ndarray, short: float) -> float:
        """The most that a move shifts any sample that feels it; or a bound on that, if the bound is `short`."""
        longest = float(np.maximum(move.max(initial=0), -move.min(initial=0)))
        if longest <= short:
            return longest
        move = np.broadcast_to(move, point.predictor.shape)

        def of_rows(rows: slice) -> float:
            sign = self.problem.sign[rows]
            lowest_margin = sign * point.predictor[rows] + np.minimum(sign * move[rows], 0)
            feels = (self.problem.weights[rows] > 0) & ~(lowest_margin > SATURATED)
            return np.where(feels, np.abs(move[rows]), 0).max()

        return float(np.max(self._by_rows(of_rows)))

    def _by_rows(self, function: Callable[[slice], T]) -> list[T]:
        """`function` of a few runs of rows, on all threads. A run's temporaries stay in the cache."""
        n_rows = len(self.problem.sign)
        if n_rows <= _RUN:
            return [function(slice(None))]

        def runs(part: slice) -> list[T]:
            top, bottom, _ = part.indices(n_rows)
            return [function(slice(first, min(first + _RUN, bottom))) for first in range(top, bottom, _RUN)]

        return [one for some in threads.split(runs, n_rows, n_rows * (2 + len(self.free))) for one in some]

    def _free_part(self, coef: np.ndarray, rows: slice) -> np.ndarray:
        return coef if self.only_intercept else coef @ self.free[:, rows]

    def _free_products(self, vector: np.ndarray, rows: slice) -> np.ndarray:
        return vector.sum(keepdims=True) if self.only_intercept else self.free[:, rows] @ vector

    def following(self, point: Point, move: np.ndarray) -> np.ndarray:
        """The coefficients of `free` that explain a move best."""
        products = self._by_rows(lambda rows: self._free_products(point.curvature[rows] * move[rows], rows))
        return point.inverse @ sum(products)

    def bent(self, point: Point, move: np.ndarray) -> np.ndarray:
        """How the residual falls with a move, once the unpenalised coefficients have followed it."""
        coef = self.following(point, move)
        out = np.empty_like(move)

        def bend(rows: slice) -> None:
            np.multiply(point.curvature[rows], move[rows] - self._free_part(coef, rows), out=out[rows])

        self._by_rows(bend)
        return out

    def value(self, predictor: np.ndarray, move: np.ndarray | None = None, share: float = 1.0) -> float:
        """At the predictor, or after a share of a move from it."""

        def of_rows(rows: slice) -> float:
            margin = self.problem.sign[rows] * (
                predictor[rows] if move is None else predictor[rows] + share * move[rows]
            )
            return float(self.problem.weights[rows] @ (np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)))

        return sum(self._by_rows(of_rows))

    def at(self, predictor: np.ndarray, caution: float = 0.0) -> Point:
        """`caution` is added to the curvature of every sample that is near enough to feel a step."""
        sign = self.problem.sign
        weights = self.problem.weights
        residual = np.empty(len(sign))
        curvature = np.empty(len(sign))
        dual = np.empty(len(sign))

        def derive_rows(rows: slice) -> tuple[float, float, float, float]:
            decay = np.abs(predictor[rows], out=curvature[rows])
            np.exp(np.negative(decay, out=decay), out=decay)
            return derive(predictor[rows], sign[rows], weights[rows], residual[rows], decay)

        odds, outliers, pull, stiffness = (float(sum(parts)) for parts in zip(*self._by_rows(derive_rows), strict=True))
        if caution:
            curvature += caution * weights * (sign * predictor < SATURATED)
            stiffness = float(curvature.sum())
        exact = self.only_intercept and stiffness > 1e-100
        if exact:
            gradient = np.array([pull])
            inverse = np.array([[1 / stiffness]])
        else:
            gradient = reduce(np.add, self._by_rows(lambda rows: self._free_products(residual[rows], rows)))
            hessian = reduce(np.add, self._by_rows(lambda rows: self.span.hessian(curvature[rows], rows)))
            inverse = damped_inverse(hessian, DAMPING * self.null_loss)
        step = inverse @ gradient

        def correct(rows: slice) -> np.ndarray | float:
            np.subtract(residual[rows], curvature[rows] * self._free_part(step, rows), out=dual[rows])
            if exact:
                return 0.0
            # One huge cell can take up the whole step and hide the others' gradient; it then leaves [0, 1].
            return self._free_products(sign[rows] * np.clip(sign[rows] * dual[rows], 0, weights[rows]), rows)

        tilt = 2 * float(gradient @ step) + LEFTOVER_COST * float(np.abs(sum(self._by_rows(correct))).sum())
        return Point(predictor, residual, curvature, inverse, step, dual, odds, outliers, tilt)


@primitive
def derive(
    predictor: np.ndarray, sign: np.ndarray, weights: np.ndarray, residual: np.ndarray, curvature: np.ndarray
) -> tuple[float, float, float, float]:
    """`curvature` holds exp(-|predictor|) on entry. Nothing here subtracts, so tiny probabilities stay accurate."""
    odds = outliers = pull = stiffness = 0.0
    for i in range(len(predictor)):
        decay = curvature[i]
        margin = sign[i] * predictor[i]
        weight = weights[i]
        likelier = 1 / (1 + decay)
        residual[i] = sign[i] * weight * (decay * likelier if margin >= 0 else likelier)
        curvature[i] = weight * decay * likelier * likelier
        odds += weight * (decay if margin >= 0 else 1 / decay) if margin >= -OUTLIER else 0.0
        outliers += weight * (decay - margin) if margin < -OUTLIER else 0.0
        pull += residual[i]
        stiffness += curvature[i]
    return odds, outliers, pull, stiffness
