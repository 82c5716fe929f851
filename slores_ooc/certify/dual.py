"""Which vectors may serve as dual points. Arrays are points x classes x samples; the logistic loss has one class.

A dual point is the weights times the labels less some probabilities, orthogonal to the unpenalised columns. Whatever
is proposed is first brought into that set, and then checked; if that fails, it is replaced by 0, which is always in it.
"""

import math
from typing import Protocol

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span

#: A correction is exact unless it leaves the box, and what is clipped then shrinks a hundredfold each time.
_CORRECTIONS = 12
#: A sample's loss vanishes in float64 at a smaller margin.
_FARTHEST = 40.0


class Likelihood(Protocol):
    """What the certificate needs to know of a loss. Each method may write over its arguments."""

    def residuals(self, predictors: np.ndarray) -> np.ndarray:
        """The dual points that models propose for themselves."""

    def confine(self, duals: np.ndarray) -> None:
        """Make each stand for probabilities."""

    def correct(self, dual: np.ndarray, damping: float) -> None:
        """The smallest change that makes one orthogonal, where a probability moves less the nearer it is to 0 or 1."""

    def loss(self, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With every predictor moved the wrong way by its error; and about how much that added."""

    def entropy(self, duals: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Of the probabilities that each scaled point stands for."""


def open_rows(problem: Problem, span: Span) -> np.ndarray:
    """Where a dual point may differ from 0: not on a vector that only ever agrees with the labels, or never does."""
    rows = problem.weights > 0
    for vector in span.basis[int(problem.intercept) :]:
        agreement = vector * problem.sign
        if agreement.min() >= 0 or agreement.max() <= 0:
            rows &= vector == 0
    return rows


def admit(likelihood: Likelihood, span: Span, duals: np.ndarray) -> np.ndarray:
    """Turn each into a dual point, in place. Returns the sum of what rounding leaves of its products."""
    likelihood.confine(duals)
    # The rounding of a long sum grows with the root of its length.
    limit = EPS * (16 + math.sqrt(duals.shape[-1]))
    totals = np.abs(duals).sum(axis=(1, 2))
    leftovers = np.abs(duals.reshape(-1, duals.shape[-1]) @ span.basis.T).reshape(*duals.shape[:2], len(span.basis))
    for at in np.flatnonzero(leftovers.max(axis=(1, 2), initial=0) > limit * totals).tolist():
        dual = duals[at]
        total = float(totals[at])
        for _ in range(_CORRECTIONS):
            likelihood.correct(dual, EPS * total + 1e-300)
            likelihood.confine(dual[None])
            sizes = np.abs(dual).sum(axis=0)
            total = float(sizes.sum())
            # A vector with large entries is allowed the rounding that they bring.
            largeness = 1 + np.array([np.abs(vector) @ sizes for vector in span.basis]) / max(total, 1e-300)
            leftovers[at] = np.abs(dual @ span.basis.T) / largeness
            if leftovers[at].max() <= limit * total:
                break
        else:
            dual[:] = leftovers[at] = 0
    return leftovers.sum(axis=(1, 2))


def charge(span: Span, unpenalised: np.ndarray, leftover: float) -> float:
    """What a dual point adds to a gap for not being exactly orthogonal: its products times the optimum's coefficients.

    Those are taken to exceed twice the model's `unpenalised` by no more than would separate any sample.
    """
    return leftover * (_FARTHEST + 2 * float(np.abs(span.coordinates(unpenalised)).max(initial=0)))
