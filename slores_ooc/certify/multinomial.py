"""The multinomial loss as a `Likelihood`. A dual point is r = w (y - q), where y marks each sample's class and q are
any probabilities. The entries of the other classes determine that of its own."""

from collections.abc import Sequence

import numpy as np

from slores_ooc.certify.dual import open_rows
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.softmax import Classes, Curvature
from slores_ooc.problem.span import Span


class Multinomial:
    def __init__(self, problems: Sequence[Problem], span: Span) -> None:
        classes = Classes.of(problems)
        self._weights = problems[0].weights
        self._span = span
        self._fixed_class = int(classes.shares.argmax())
        self._own = (..., *classes.own)
        #: Where another class than a sample's own may have a chance.
        self._open = np.array([open_rows(problem, span) for problem in problems])
        self._open &= self._open[self._own]
        self._open[self._own] = False

    def _softness(self) -> np.ndarray:
        return 1 / np.maximum(self._weights, 1e-300)

    def residuals(self, predictors: np.ndarray) -> np.ndarray:
        predictors -= predictors.max(axis=1, keepdims=True)
        out = np.exp(predictors, out=predictors)
        out *= -self._weights / out.sum(axis=1, keepdims=True)
        self.confine(out)
        return out

    def confine(self, duals: np.ndarray) -> None:
        np.fmin(np.fmax(duals, -self._weights, out=duals), 0, out=duals)  # unlike clip, these drop NaN
        duals *= self._open
        mistaken = -duals.sum(axis=1)
        if (mistaken > self._weights).any():
            duals *= np.minimum(self._weights / np.maximum(mistaken, 1e-300), 1)[:, None]
        duals[self._own] = np.minimum(mistaken, self._weights)

    def correct(self, dual: np.ndarray, damping: float) -> None:
        chances = dual * -self._softness()
        basis = self._span.basis
        chances[self._own] = np.maximum(chances[self._own] + 1, 0)
        room = Curvature.of(chances, self._weights)
        step = room.free_inverse(self._span, self._fixed_class, damping) @ (dual @ basis.T).reshape(-1)
        dual -= room.times(step.reshape(len(dual), len(basis)) @ basis)

    def loss(self, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors += errors[self._own][:, None]
        values -= values[self._own][:, None]
        values += errors
        values[self._own] = -np.inf
        largest = values.max(axis=1)
        values -= largest[:, None]
        total = np.exp(values, out=values).sum(axis=1)
        losses = np.logaddexp(0, largest + np.log(total))
        added = (values * errors).sum(axis=1) / total * np.minimum(losses, 1)
        return (losses * self._weights).sum(axis=1), added @ self._weights

    def entropy(self, duals: np.ndarray, scale: np.ndarray) -> np.ndarray:
        chances = duals * -self._softness()
        chances *= scale[:, None, None]
        mistaken = np.minimum(-chances[self._own], 1)
        np.maximum(chances, 1e-300, out=chances)  # at 0 the formula is 0 log 0
        chances *= np.log(chances)
        own = (1 - mistaken) * np.log1p(-np.where(mistaken < 1, mistaken, 0))
        return -((chances.sum(axis=1) + own) * self._weights).sum(axis=1)
