"""How good some predictions are: the mapping that `evaluate` returns, of plain Python values."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from slores_ooc.model.intervals import Area, gain_interval
from slores_ooc.model.validation import log_probabilities

_CALIBRATION_BINS = 10
#: A curve of this many points looks smooth.
_ROC_POINTS = 200
#: Newton's method finds a calibration line in a few steps, unless the classes are separated and there is none.
_NEWTON_STEPS = 50
_SETTLED = 1e-9


class _Ranking(NamedTuple):
    """One class against the rest: the weight of each side at each distinct score, ascending."""

    ranks: np.ndarray
    positive: np.ndarray
    weights: np.ndarray
    above: np.ndarray
    below: np.ndarray

    @staticmethod
    def of(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> "_Ranking":
        ranks = np.unique(scores, return_inverse=True)[1]
        sides = (np.bincount(ranks, weights * side) for side in (positive, ~positive))
        return _Ranking(ranks, positive, weights, *sides)

    @property
    def has_both(self) -> bool:
        return bool(self.above.any() and self.below.any())

    def area(self) -> tuple[float, np.ndarray]:
        """The AUC, and each sample's influence on it. Their squares add up to DeLong's variance."""
        above = self.above / self.above.sum()
        below = self.below / self.below.sum()
        beats = np.cumsum(below) - below / 2
        is_beaten = 1 - np.cumsum(above) + above / 2
        area = min(float(above @ beats), 1.0)
        influence = np.empty(len(self.ranks))
        for side, placements in ((self.positive, beats), (~self.positive, is_beaten)):
            count = np.count_nonzero(side)
            weights = self.weights[side]
            unbiased = np.sqrt(count / (count - 1)) if count > 1 else np.nan
            influence[side] = (placements[self.ranks[side]] - area) * weights / weights.sum() * unbiased
        return area, influence

    def sizes(self) -> list[float]:
        """The effective numbers of samples on the two sides, ascending: Kish's, under the weights."""
        sides = (self.weights[side] for side in (self.positive, ~self.positive))
        return sorted(weights.sum() ** 2 / (weights @ weights) for weights in sides)

    def average_precision(self) -> float:
        hits = np.cumsum(self.above[::-1])
        misses = np.cumsum(self.below[::-1])
        return float(self.above[::-1] @ (hits / (hits + misses)) / hits[-1])

    def curve(self) -> dict[str, list[float]]:
        rates = [np.append(0, np.cumsum(side[::-1]) / side.sum()) for side in (self.below, self.above)]
        travelled = rates[0] + rates[1]
        points = np.arange(len(travelled))
        if len(points) > _ROC_POINTS:
            points = np.unique(travelled.searchsorted(np.linspace(0, travelled[-1], _ROC_POINTS)))
        return {"false_positive_rate": rates[0][points].tolist(), "true_positive_rate": rates[1][points].tolist()}


def _calibration(predicted: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """In bins of about equal size. Equal predictions share a bin."""
    edges = np.quantile(predicted, np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1])
    bins = np.unique(edges.searchsorted(predicted), return_inverse=True)[1]
    shares = np.bincount(bins, weights)
    means = [np.bincount(bins, weights * values) / shares for values in (predicted, observed)]
    return {
        "predicted": means[0].tolist(),
        "observed": means[1].tolist(),
        "n": np.bincount(bins).tolist(),
        "error": float(shares @ np.abs(means[0] - means[1])),
    }


def _calibration_line(predictor: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """The logistic regression of the label on the linear predictor: 0 and 1 for a calibrated model."""
    design = np.column_stack([np.ones(len(predictor)), predictor])
    line = np.zeros(2)
    for _ in range(_NEWTON_STEPS if np.ptp(predictor) else 0):
        fitted = expit(design @ line)
        curvature = (design.T * (weights * fitted * (1 - fitted))) @ design
        if not np.linalg.det(curvature) > 0:
            break
        step = np.linalg.solve(curvature, design.T @ (weights * (positive - fitted)))
        line += step
        if np.abs(step).max() < _SETTLED:
            return {"intercept": float(line[0]), "slope": float(line[1])}
    return {"intercept": np.nan, "slope": np.nan}


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def _measure(
    predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, classes: list[Any], multinomial: bool
) -> tuple[dict[str, Any], Area]:
    """The scores, and the AUC among them with what its interval rests on."""
    logs = log_probabilities(predictors, multinomial)
    n_classes = len(classes)
    is_binary = predictors.shape[1] == 1
    guesses = (predictors[:, 0] > 0).astype(int) if is_binary else predictors.argmax(axis=1)
    confusion = np.bincount(codes * n_classes + guesses, minlength=n_classes**2).reshape(n_classes, -1)
    hits, truths, calls = (
        np.bincount(own, weights * counts, n_classes)
        for own, counts in ((codes, codes == guesses), (codes, 1), (guesses, 1))
    )
    per_class = []
    ranked = []
    sizes = []
    influence = np.zeros(len(codes))
    for code, label in enumerate(classes):
        ranking = _Ranking.of((2 * code - 1) * predictors[:, 0] if is_binary else logs[:, code], codes == code, weights)
        row = {
            "class": label,
            "n": int(confusion[code].sum()),
            "precision": _ratio(hits[code], calls[code]),
            "recall": _ratio(hits[code], truths[code]),
            "f1": _ratio(2 * hits[code], truths[code] + calls[code]),
            "auc": np.nan,
            "average_precision": np.nan,
        }
        if ranking.has_both:
            area, own_influence = ranking.area()
            row |= {"auc": area, "average_precision": ranking.average_precision()}
            if code or not is_binary:
                ranked.append((row, {"class": label, **ranking.curve()}))
                sizes.append(ranking.sizes())
                influence += own_influence
        per_class.append(row)
    influence /= len(ranked) or np.nan
    area, precision = (_ratio(sum(row[key] for row, _ in ranked), len(ranked)) for key in ("auc", "average_precision"))
    # The mean of several AUCs varies as one would whose classes had these sizes.
    smaller, larger = len(sizes) ** 2 / np.reciprocal(sizes).sum(axis=0) if sizes else (np.nan, np.nan)
    auc = Area(area, influence, smaller, larger, is_constant=not np.ptp(predictors, axis=0).any())
    chances = np.exp(logs)
    everyone = np.arange(len(codes))
    if is_binary:
        calibration = _calibration(chances[:, 1], codes == 1, weights)
        calibration |= _calibration_line(predictors[:, 0], codes == 1, weights)
    else:
        calibration = _calibration(chances[everyone, guesses], codes == guesses, weights)
    chances[everyone, codes] -= 1
    scores = {
        "n": len(codes),
        "auc": area,
        "auc_interval": auc.interval(),
        "deviance": float(-2 * weights @ logs[everyone, codes]),
        "accuracy": min(float(hits.sum()), 1.0),
        "average_precision": precision,
        "brier": float(weights @ np.square(chances).sum(axis=1)) / (2 if is_binary else 1),
        "calibration": calibration,
        "per_class": per_class,
        "confusion": confusion.tolist(),
        "roc": [curve for _, curve in ranked],
    }
    return scores, auc


def measure(
    predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, classes: list[Any], multinomial: bool
) -> dict[str, Any]:
    """`predictors` are samples x (the model, then perhaps its covariates alone) x models. `weights` are positive."""
    weights = weights / weights.max()
    codes = codes.astype(np.int64)
    weights /= weights.sum()
    scores, area = _measure(predictors[:, 0], codes, weights, classes, multinomial)
    if predictors.shape[1] > 1:
        plain, plain_area = _measure(predictors[:, 1], codes, weights, classes, multinomial)
        is_same_model = np.allclose(predictors[:, 0], predictors[:, 1]) and area.value == plain_area.value
        scores |= {
            "covariates_only": plain,
            "auc_gain": area.value - plain_area.value,
            "auc_gain_interval": [0.0, 0.0] if is_same_model else gain_interval(area, plain_area),
        }
    return scores
