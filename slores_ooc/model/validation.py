"""Held-out scores along a path, and the λ that they choose."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp

from slores_ooc.problem.spec import METRICS

#: Equal counts of right answers, summed in another order, agree to more digits than this.
_DIGITS = 12
#: Held-out rows are dealt into this many blocks, whose deviances give a standard error to within a tenth. It is a
#: prime, so that labels that come in turns do not fall into blocks of their own.
N_BLOCKS = 61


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
    #: The total weight of each fold's held-out rows. None before format 3, when all folds counted alike.
    weights: np.ndarray | None = None
    #: How often a sample is held out, on average.
    repeats: float = 1.0
    #: With patience, lambdas x N_BLOCKS: the parts of the mean deviance. A sample is always in the same block.
    blocks: np.ndarray | None = None

    def folds(self, metric: str | None = None) -> np.ndarray:
        """Lambdas x folds."""
        return self.scores[:, :, METRICS.index(metric or self.metric)]

    def _over_folds(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of the values that are not NaN."""
        weights = ~np.isnan(values) * (1.0 if self.weights is None else self.weights)
        with np.errstate(invalid="ignore"):
            return (np.where(weights > 0, values, 0) * weights).sum(axis=1) / weights.sum(axis=1)

    def mean(self, metric: str | None = None) -> np.ndarray:
        """Per λ. Each fold counts by its held-out weight, as in glmnet."""
        return self._over_folds(self.folds(metric))

    def standard_error(self, metric: str | None = None) -> np.ndarray:
        """Of `mean`. Repeating the folds adds no samples, so it is that of one repeat."""
        values = self.folds(metric)
        variance = self._over_folds(np.square(values - self.mean(metric)[:, None]))
        freedom = np.isfinite(values).sum(axis=1) / self.repeats - 1
        return np.sqrt(variance / np.where(freedom > 0, freedom, np.nan))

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
        loss = self._loss()
        best = self.best_index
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


class HeldOut(NamedTuple):
    """Rows that a model is scored on."""

    rows: np.ndarray
    weights: np.ndarray
    #: The first of the problems that make up that model.
    lead: int = 0
    #: Into how many blocks its deviance is divided: N_BLOCKS with patience, and else none.
    n_blocks: int = 0


def score(predictors: np.ndarray, codes: np.ndarray, part: HeldOut, multinomial: bool) -> np.ndarray:
    """Mean deviance, AUC (the mean over classes, each against the rest), accuracy, and then each block's deviance.

    `predictors` are for the rows of `part`, and `codes` the classes of all rows.
    """
    classes = codes[part.rows]
    weights = part.weights / part.weights.sum()
    logs = log_probabilities(predictors, multinomial)
    deviances = -2 * weights * logs[np.arange(len(classes)), classes]
    if predictors.shape[1] == 1:
        areas = [_auc(predictors[:, 0], classes == 1, weights)]
    else:
        areas = [_auc(logs[:, k], classes == k, weights) for k in range(logs.shape[1])]
    areas = [area for area in areas if not np.isnan(area)] or [np.nan]
    blocks = np.bincount(part.rows % part.n_blocks, deviances, part.n_blocks) if part.n_blocks else np.empty(0)
    return np.array([deviances.sum(), np.mean(areas), weights @ (logs.argmax(axis=1) == classes), *blocks])


def _auc(values: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> float:
    """scikit-learn's takes milliseconds to check its input, which a path pays hundreds of times."""
    rank = np.unique(values, return_inverse=True)[1]
    above = np.bincount(rank, weights * positive)
    below = np.bincount(rank, weights * ~positive)
    pairs = above.sum() * below.sum()
    return float(above @ (np.cumsum(below) - below / 2) / pairs) if pairs else np.nan
