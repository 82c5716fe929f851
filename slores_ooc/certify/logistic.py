"""The logistic loss as a `Likelihood`. A dual point is r = w b θ, with every θ in [0, 1]."""

import numpy as np

from slores_ooc.certify.dual import open_rows
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span, damped_inverse


class Logistic:
    def __init__(self, problem: Problem, span: Span) -> None:
        self._sign = problem.sign
        self._weights = problem.weights
        self._span = span
        self._open_rows = open_rows(problem, span)

    def residuals(self, predictors: np.ndarray) -> np.ndarray:
        out = np.multiply(predictors, self._sign, out=predictors)
        with np.errstate(over="ignore"):
            np.exp(out, out=out)
        out += 1
        return np.divide(self._sign * self._weights, out, out=out)

    def confine(self, duals: np.ndarray) -> None:
        bound = self._sign * self._open_rows * self._weights
        low = np.minimum(bound, 0)
        high = np.maximum(bound, 0)
        np.fmin(np.fmax(duals, low, out=duals), high, out=duals)  # unlike clip, these drop NaN

    def correct(self, dual: np.ndarray, damping: float) -> None:
        size = np.abs(dual[0])
        basis = self._span.basis
        room = size * (1 - size / np.maximum(self._weights, 1e-300))
        dual -= room * (damped_inverse(self._span.hessian(room), damping) @ (basis @ dual[0]) @ basis)

    def loss(self, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        against = np.multiply(values[:, 0], -self._sign, out=values[:, 0])
        errors = errors[:, 0]
        against += errors
        losses = np.abs(against)
        np.log1p(np.exp(np.negative(losses, out=losses), out=losses), out=losses)
        losses += np.maximum(against, 0, out=against)
        errors *= np.minimum(losses, 1, out=against)  # the slope of a loss is below both its value and 1
        losses *= self._weights
        return losses.sum(axis=1), errors @ self._weights

    def entropy(self, duals: np.ndarray, scale: np.ndarray) -> np.ndarray:
        theta = duals[:, 0] / (self._sign * np.maximum(self._weights, 1e-300))
        theta *= scale[:, None]
        # The entropy is symmetric, and at 0 its formula is 0 log 0.
        np.clip(np.minimum(theta, 1 - theta, out=theta), 1e-300, None, out=theta)
        terms = np.log1p(-theta)
        terms += theta * (np.log(theta) - terms)
        terms *= self._weights
        return -terms.sum(axis=1)
