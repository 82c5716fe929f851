"""Held-out scores along a path, and the λ that they choose."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logsumexp

METRICS = ("deviance", "auc", "accuracy")
CHOICES = ("best", "1se")
#: Equal counts of right answers, summed in another order, agree to more digits than this.
_DIGITS = 12


@dataclass(frozen=True)
class CrossValidation:
    """Held-out scores along a path. A fold with one class has no AUC, and is left out of that mean.

    The val rows of a split are one fold.
    """

    #: Lambdas x folds x metrics, in the order deviance, AUC, accuracy.
    scores: np.ndarray
    #: Lambdas x folds: the duality gap of each fold's fit.
    gap: np.ndarray
    #: The metric that chooses λ, and whether the model uses the "best" or the "1se" choice.
    metric: str = "deviance"
    choice: str = "best"
    #: Of λ that score alike, the one with the least deviance is the best, rather than the largest.
    breaks_ties: bool = False

    def folds(self, metric: str | None = None) -> np.ndarray:
        """Lambdas x folds."""
        return self.scores[:, :, METRICS.index(metric or self.metric)]

    def mean(self, metric: str | None = None) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.nanmean(self.folds(metric), axis=1)

    def standard_error(self, metric: str | None = None) -> np.ndarray:
        values = self.folds(metric)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.nanstd(values, axis=1, ddof=1) / np.sqrt(np.isfinite(values).sum(axis=1))

    def _loss(self) -> np.ndarray:
        return np.nan_to_num(self.mean() if self.metric == "deviance" else -self.mean(), nan=np.inf)

    def ranks(self) -> list[tuple[float, float]]:
        """Per λ, what the best one has least of."""
        if not self.breaks_ties:
            return [(loss, 0.0) for loss in self._loss().tolist()]
        return list(zip(self._loss().round(_DIGITS).tolist(), self.mean("deviance").tolist(), strict=True))

    @property
    def best_index(self) -> int:
        ranks = self.ranks()
        return ranks.index(min(ranks))

    @property
    def one_se_index(self) -> int:
        """The largest λ within one standard error of the best."""
        loss, best = self._loss(), self.best_index
        return int(np.argmax(loss <= loss[best] + np.nan_to_num(self.standard_error()[best])))

    @property
    def chosen_index(self) -> int:
        return self.best_index if self.choice == "best" else self.one_se_index


def log_probabilities(predictors: np.ndarray, multinomial: bool) -> np.ndarray:
    """From samples x models to samples x classes. One model means two classes; more are scaled to sum to one."""
    if predictors.shape[-1] == 1:
        return log_expit(np.concatenate([-predictors, predictors], axis=-1))
    own = predictors if multinomial else log_expit(predictors)
    return own - logsumexp(own, axis=-1, keepdims=True)


def score(
    predictors: np.ndarray, classes: np.ndarray, weights: np.ndarray, multinomial: bool
) -> tuple[float, float, float]:
    """Mean deviance, AUC (the mean over classes, each against the rest) and accuracy. `classes` are indices."""
    weights, logs = weights / weights.sum(), log_probabilities(predictors, multinomial)
    deviance = -2 * weights @ logs[np.arange(len(classes)), classes]
    if predictors.shape[1] == 1:
        areas = [_auc(predictors[:, 0], classes == 1, weights)]
    else:
        areas = [_auc(logs[:, k], classes == k, weights) for k in range(logs.shape[1])]
    areas = [area for area in areas if not np.isnan(area)] or [np.nan]
    return float(deviance), float(np.mean(areas)), float(weights @ (logs.argmax(axis=1) == classes))


def _auc(values: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> float:
    """scikit-learn's takes milliseconds to check its input, which a path pays hundreds of times."""
    rank = np.unique(values, return_inverse=True)[1]
    above, below = np.bincount(rank, weights * positive), np.bincount(rank, weights * ~positive)
    pairs = above.sum() * below.sum()
    return float(above @ (np.cumsum(below) - below / 2) / pairs) if pairs else np.nan
