"""The referee's objective and solver for groups and for the multinomial loss. Uses none of the product.

The solver is a barrier method: each group's norm is smoothed by the cone's logarithmic barrier, ever less.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tests.campaign.objective import WIDE, Columns
from tests.campaign.optimum import solve

#: The barrier's weights. With the last, the excess of a few hundred groups is about 1e-13.
BARRIERS = 10.0 ** -np.arange(4, 16.1, 1.5)
#: A row far on the right side gains one unit of margin a step, and a cell of 1e15 needs 70.
MAX_STEPS = 120
#: Groups within this share of their limit are solved for; the others are held at zero for as long as that is optimal.
NEAR = 0.9
MAX_ROUNDS = 8


class Optimum(NamedTuple):
    #: Classes x columns; one row for the logistic loss.
    point: np.ndarray
    settled: bool


def objectives_of(inputs):
    columns = Columns(inputs, inputs.weights)
    if inputs.multinomial:
        return [Joint(inputs, columns, inputs.classes.searchsorted(inputs.labels), len(inputs.classes))]
    return [Joint(inputs, columns, 1 * (inputs.labels == target), 1) for target in inputs.targets]


class Joint:
    """With one row of coefficients, the score of class 0 is held at zero, which gives the logistic loss."""

    def __init__(self, inputs, columns, codes, n_scores):
        self.columns, self.n_scores, self.offset = columns, n_scores, inputs.offset[columns.rows]
        self.own = np.eye(max(n_scores, 2), dtype=bool)[codes[columns.rows]].T
        shares = self.own @ columns.weights
        self.null_loss = -shares @ np.log(shares)
        shape = n_scores, len(columns.lasso)
        groups = np.arange(np.prod(shape)).reshape(shape) if inputs.groups is None else inputs.groups
        self.groups, self.lasso, self.ridge = (
            np.broadcast_to(one, shape) for one in (groups, columns.lasso, columns.ridge)
        )

    def norms(self, values):
        """Per coefficient, that of its group."""
        squares = np.zeros(self.groups.max() + 1, values.dtype)
        np.add.at(squares, self.groups, values**2)
        return np.sqrt(squares)[self.groups]

    def _against(self, scores):
        """Each class's score less that of the sample's own, which is left out."""
        scores = np.vstack([0 * scores, scores + self.offset]) if self.n_scores == 1 else scores
        return np.where(self.own, -np.inf, scores - (scores * self.own).sum(axis=0))

    def loss(self, scores):
        return self.columns.weights @ np.logaddexp(0, np.logaddexp.reduce(self._against(scores)))

    def scores(self, point):
        used = np.flatnonzero(point.any(axis=0))
        return point[:, used] @ self.columns.exact(used).T

    def value(self, point, lam):
        """In long double."""
        if point[:, self.columns.barred].any():
            return np.inf
        sizes = np.abs(self.lasso * point)
        penalty = (sizes**2 / np.maximum(self.norms(sizes), WIDE(1e-300))).sum() + (self.ridge * point**2).sum() / 2
        return self.loss(self.scores(point)) + lam * penalty

    def derivatives(self, scores):
        """Of the weighted loss by the scores: the slope, and each pair of classes' curvature."""
        logs = np.where(self.own, 0, self._against(scores)).astype(float)
        chances = np.exp(logs - logsumexp(logs, axis=0))
        rest = (1 - np.eye(len(chances))) @ chances
        slope = np.where(self.own, -rest, chances) * self.columns.weights
        curvature = -chances * chances[:, None] * self.columns.weights
        # Rows far on the wrong side have a slope and no curvature, which would make the step endless.
        curvature[np.diag_indices(len(chances))] = np.maximum(
            chances * rest * self.columns.weights, 1e-6 * np.abs(slope)
        )
        return slope[-self.n_scores :], curvature[-self.n_scores :, -self.n_scores :]

    def levels(self, point, error=0.0):
        """Per coefficient, the λ at which its group would enter, with each product moved by `error`."""
        pulls = np.maximum(np.abs(self.derivatives(self.scores(point))[0] @ self.columns.X) + error, 0)
        return self.norms(np.divide(pulls, self.lasso, out=np.zeros(pulls.shape), where=self.lasso > 0))

    def minimise(self, lam, start=None):
        """With λ infinite, fit only the unpenalised columns."""
        free, penalised = np.broadcast_to(self.columns.free, self.lasso.shape), self.lasso > 0
        point = np.zeros(free.shape, WIDE) if start is None else start * (free | penalised)
        if np.isinf(lam):
            return Optimum(*self._newton(0.0, point, free, BARRIERS[-1]))
        chosen = free | penalised & ((self.norms(np.abs(self.lasso * point)) > 0) | (self.levels(point) > NEAR * lam))
        for _ in range(MAX_ROUNDS):
            for barrier in BARRIERS:
                point, settled = self._newton(lam, point, chosen, barrier)
            if not ((levels := self.levels(point)) > lam)[penalised & ~chosen].any():
                return Optimum(point, settled)
            chosen = chosen | penalised & (levels > NEAR * lam)
        return Optimum(point, False)

    def _newton(self, lam, point, chosen, barrier):
        classes, places = np.nonzero(chosen)
        X, exact, point = self.columns.X[:, places], self.columns.exact(places), point.copy()
        lasso, ridge = lam * self.lasso[chosen], lam * self.ridge[chosen]
        groups = np.unique(self.groups[chosen], return_inverse=True)[1]
        member = classes == np.arange(self.n_scores)[:, None]

        def roots(coef):
            squares = np.zeros(len(coef), coef.dtype)
            np.add.at(squares, groups, (lasso * coef) ** 2)
            return np.sqrt(barrier**2 + squares)

        def smoothed(coef, scores):
            root = roots(coef)
            return self.loss(scores) + (root - barrier * np.log(barrier + root)).sum() + ridge @ coef**2 / 2

        coef = point[chosen]
        for _ in range(MAX_STEPS if len(coef) else 0):
            scores = (member * coef) @ exact.T
            (slope, curvature), root = self.derivatives(scores), roots(coef).astype(float)[groups]
            pull = lasso**2 * coef.astype(float) / (barrier + root)
            gradient = (slope[classes] * X.T).sum(axis=1) + pull + ridge * coef.astype(float)
            hessian = np.vstack([X[:, own].T @ (X * curvature[k][classes].T) for k, own in enumerate(member)])
            same = groups == groups[:, None]
            # Written so that nothing cancels on the diagonal, where a single coefficient has next to no curvature.
            others = (same & ~np.eye(len(coef), dtype=bool)) @ (lasso * coef.astype(float)) ** 2
            bend = -np.outer(pull, pull / root) * same
            np.fill_diagonal(bend, lasso**2 * (barrier * (barrier + root) + others) / (root * (barrier + root) ** 2))
            hessian += bend + np.diag(ridge + 1e-30 * self.columns.usual_size[places] ** 2)
            step = -solve(hessian, gradient[:, None])[:, 0]
            move, before = (member * step) @ exact.T, smoothed(coef, scores)
            # A long step that gains little follows a huge cell, beyond which more is to be had.
            if -gradient @ step <= barrier * (1 if np.abs(move).max() < 0.1 else 1e-3):
                break
            shares = (
                share
                for share in 0.5 ** np.arange(100)
                if smoothed(coef + share * step, scores + share * move) < before
            )
            if (share := next(shares, None)) is None:
                break
            coef = coef + share * step
        else:
            point[chosen] = coef
            return point, not len(coef)
        point[chosen] = coef
        return point, bool(-gradient @ step <= 1e-13)
