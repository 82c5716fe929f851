"""When a path has gone on long enough after its best held-out score. docs/evaluation.md explains the rule."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.moments import Moments
from slores_ooc.model.validation import CrossValidation
from slores_ooc.problem.objective import Problem

#: The deviance must rise by this many standard errors: many while the model has hardly grown, since going on is then
#: cheap and a few features can do harm by chance; and one once it has gained this many features.
_ERRORS_AT_FIRST = 2.5
_ERRORS_LATER = 1.0
_GROWN = 100
#: A feature has had its chance once λ is this share of the λ at which it would enter an empty model.
_HAD_ITS_CHANCE = 0.5
#: A feature's association is beyond chance if its z² passes 2 log(the number of tests) by this much.
_MARGIN = 9.0
#: The penalty hardly matters any more once it is this share of every feature's noise.
_NEGLIGIBLE = 0.25
#: Features are tallied by the λ at which they would enter, in bins of a quarter of an octave, over all of float64.
_BINS_PER_OCTAVE = 4
_OCTAVES = 1075


class Prospects:
    """What the features that have not yet entered could gain, judged by each one's association with the label.

    Without standardisation, a column of large numbers enters long before a 0/1 column that predicts far better.
    """

    def __init__(self, problem: Problem, residuals: np.ndarray, n_features: int) -> None:
        """`residuals` are models x samples, those of the empty models, with the weights in them."""
        self._problem = problem
        counted = problem.weights > 0
        #: By model: the variance of a product with a standardised column of noise, and the curvature of the loss.
        self._noise = np.square(residuals).sum(axis=1)
        self._curvature = np.square(residuals[:, counted]) @ (1 / problem.weights[counted])
        self._threshold = 2 * math.log(n_features * len(residuals)) + _MARGIN
        self._gains = np.zeros(2 * _OCTAVES * _BINS_PER_OCTAVE)
        self._least_noise = math.inf

    def note(self, moments: Moments, factors: np.ndarray | None) -> None:
        """Take in some columns, with their penalty factors."""
        factors = self._problem.penalty_factors(moments.mean, moments.deviation, factors) * self._problem.l1_ratio
        usable = np.isfinite(factors) & (moments.deviation > 0)
        deviation = moments.deviation[usable]
        factors = factors[usable]
        with np.errstate(all="ignore"):
            for products, noise, curvature in zip(moments.products, self._noise, self._curvature, strict=True):
                products = np.abs(products[usable])
                # The fall in mean deviance that the feature alone would bring, less what chance gives the best of all.
                gains = (np.square(products / deviation) - self._threshold * noise) / curvature
                np.add.at(self._gains, _bins((products / factors)[gains > 0]), gains[gains > 0])
                self._least_noise = min(self._least_noise, (deviation / factors).min(initial=math.inf) * noise**0.5)

    def waiting(self, lambdas: np.ndarray) -> np.ndarray:
        """For each λ, the fall in deviance that is promised by the features that have not had their chance."""
        return np.cumsum(self._gains)[_bins(lambdas / _HAD_ITS_CHANCE)]

    def settled(self, lambdas: np.ndarray) -> np.ndarray:
        """True for each λ at which the fit is all but unpenalised."""
        return lambdas <= _NEGLIGIBLE * self._least_noise


def _bins(lambdas: np.ndarray) -> np.ndarray:
    octaves = np.clip(np.log2(lambdas), -_OCTAVES, _OCTAVES - 1)
    return ((octaves + _OCTAVES) * _BINS_PER_OCTAVE).astype(np.int64)


class Outcome(NamedTuple):
    """What the held-out rows say of one λ."""

    #: The rows that choose λ, with this λ as their only one.
    held_out: CrossValidation
    n_nonzero: int

    @property
    def deviance(self) -> float:
        return float(self.held_out.mean("deviance")[0])

    def paired_error(self, other: "Outcome") -> float:
        """The standard error of the difference between two deviances on the same rows, from that of their blocks."""
        if self.held_out.blocks is None or other.held_out.blocks is None:  # from a checkpoint before format 3
            return 0.0
        differences = self.held_out.blocks[0] - other.held_out.blocks[0]
        return float(differences.std(ddof=1) * math.sqrt(len(differences)))


@dataclass(frozen=True)
class Patience:
    """The state of the stopping rule after some λ. `after` gives the next."""

    steps: int
    #: The λ before this index are at least λ_max. All their models are empty, so they test nobody's patience.
    first_counted: int
    #: By λ index; see `Prospects`.
    waiting: np.ndarray
    settled: np.ndarray
    #: By the metric that chooses λ.
    best: tuple[float, float] = (math.inf, math.inf)
    best_index: int = 0
    #: The λ with the least deviance.
    lowest: Outcome | None = None
    exhausted: bool = False

    @staticmethod
    def of(steps: int, lambdas: np.ndarray, lambda_max: float, prospects: Prospects) -> "Patience":
        return Patience(
            steps, int((lambdas >= lambda_max).sum()), prospects.waiting(lambdas), prospects.settled(lambdas)
        )

    def after(self, index: int, outcome: Outcome) -> "Patience":
        lowest = outcome if self.lowest is None or outcome.deviance < self.lowest.deviance else self.lowest
        [rank] = outcome.held_out.ranks()
        if rank < self.best:
            return replace(self, best=rank, best_index=index, lowest=lowest)
        has_waited = index - max(self.best_index, self.first_counted - 1) >= self.steps
        rise = outcome.deviance - lowest.deviance
        errors = _ERRORS_LATER if outcome.n_nonzero - lowest.n_nonzero >= _GROWN else _ERRORS_AT_FIRST
        overfits = rise > errors * outcome.paired_error(lowest) and rise > self.waiting[index]
        return replace(self, lowest=lowest, exhausted=has_waited and (overfits or bool(self.settled[index])))
