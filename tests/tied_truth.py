"""The group lasso and the multinomial model from their definitions, and a cone solver's optimum. Uses no product."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from tests.truth import dense, solve_cone


def classes_of(m=90, p=30, n_classes=3, seed=0):
    """Correlated columns of several scales, and labels from a multinomial model of four of them."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, p)) + 0.5 * rng.normal(size=(m, 1))
    y = (X[:, :4] @ rng.normal(size=(4, n_classes)) + rng.gumbel(size=(m, n_classes))).argmax(axis=1)
    return X * rng.uniform(0.5, 2, p) + rng.normal(size=p), y


@dataclass
class TiedTruth:
    """Arguments are named as those of `fit_path`. `y` counts from 0; two classes have one column of coefficients."""

    X: np.ndarray
    y: np.ndarray
    feature_groups: np.ndarray | None = None
    multi_class: str = "multinomial"
    standardize: bool = False
    sample_weight: np.ndarray | None = None
    offset: np.ndarray | None = None
    covariates: np.ndarray | None = None
    penalty_factor: np.ndarray | None = None
    l1_ratio: float = 1.0
    fit_intercept: bool = True

    def __post_init__(self):
        self.X, (m, p) = dense(self.X), self.X.shape
        self.w = np.ones(m) / m if self.sample_weight is None else self.sample_weight / self.sample_weight.sum()
        self.Y = np.eye(self.y.max() + 1)[self.y]
        self.width = 1 if self.Y.shape[1] == 2 else self.Y.shape[1]
        self.Z = np.empty((m, 0)) if self.covariates is None else self.covariates
        self.o = np.zeros((m, 1)) if self.offset is None else self.offset[:, None]
        self.s = np.sqrt(self.w @ (self.X - self.w @ self.X) ** 2) if self.standardize else np.ones(p)
        self.f = self.s * (1 if self.penalty_factor is None else self.penalty_factor)
        labels = np.arange(p) if self.multi_class == "grouped" and self.feature_groups is None else self.feature_groups
        self.groups = None if labels is None else [np.flatnonzero(labels == one) for one in np.unique(labels)]
        for members in self.groups or ():
            self.f[members] *= np.sqrt(len(members))
        self.null = -(self.w @ self.Y) @ np.log(self.w @ self.Y)

    def value(self, coef, scores, lam):
        scores = np.hstack([0 * scores, scores]) if self.width == 1 else scores
        scaled = self.f[:, None] * coef
        norms = np.abs(scaled).sum() if self.groups is None else sum(np.linalg.norm(scaled[own]) for own in self.groups)
        ridge = (self.f * self.s) @ (coef**2).sum(axis=1) / 2
        loss = self.w @ (logsumexp(scores, axis=1) - (scores * self.Y).sum(axis=1))
        return loss + lam * (self.l1_ratio * norms + (1 - self.l1_ratio) * ridge)

    def model_of(self, path, index):
        """Features x classes, and samples x classes."""
        coef = np.hstack([own[index].toarray().T for own in ([path.coef] if self.width == 1 else path.coef)])
        intercept = np.reshape(path.intercept, (self.width, -1))[:, index]
        others = np.reshape(path.covariate_coef, (self.width, len(path.lambdas), self.Z.shape[1]))[:, index]
        return coef, self.X @ coef + intercept + self.Z @ others.T + self.o

    def solve(self, lam):
        import cvxpy as cp

        free = np.column_stack([np.full(len(self.X), float(self.fit_intercept)), self.Z])
        coef, gamma = cp.Variable((self.X.shape[1], self.width)), cp.Variable((free.shape[1], self.width))
        scores, scaled = self.X @ coef + free @ gamma + self.o, cp.multiply(self.f[:, None], coef)
        every = cp.hstack([np.zeros((len(self.X), 1)), scores]) if self.width == 1 else scores
        loss = self.w @ (cp.log_sum_exp(every, axis=1) - cp.sum(cp.multiply(every, self.Y), axis=1))
        norms = (
            cp.sum(cp.abs(scaled)) if self.groups is None else sum(cp.norm(scaled[own], "fro") for own in self.groups)
        )
        ridge = cp.sum_squares(cp.multiply(np.sqrt(self.f * self.s)[:, None], coef)) / 2
        penalty = lam * (self.l1_ratio * norms + (1 - self.l1_ratio) * ridge)
        solve_cone(cp.Problem(cp.Minimize(len(self.X) * (loss + penalty))))
        return self.value(coef.value, scores.value, lam), coef.value

    def check(self, path, tol=1e-6):
        assert path.converged.all() and (path.gap <= tol).all()
        for index, lam in enumerate(path.lambdas):
            excess = (self.value(*self.model_of(path, index), lam) - self.solve(lam)[0]) / self.null
            assert -1e-6 < excess <= path.gap[index] + 1e-13


def variants(m, p, seed=0):
    """By name, options that change the problem."""
    rng = np.random.default_rng(seed)
    each = {
        "weights": {"sample_weight": np.r_[np.ones(9), rng.integers(0, 4, m - 9)], "standardize": True},
        "covariates": {"covariates": rng.normal(3, 2, (m, 2))},
        "factors": {"penalty_factor": rng.uniform(0.5, 2, p)},
        "ridge": {"l1_ratio": 0.6},
    }
    together = {name: value for own in each.values() for name, value in own.items()}
    return {"plain": {}, **each, "no intercept": {"fit_intercept": False}, "together": together}
