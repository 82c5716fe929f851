"""95% intervals for an AUC, and for the difference between two AUCs on the same samples."""

from typing import NamedTuple

import numpy as np

#: The normal quantile of a 95% interval.
_Z = 1.959963984540054
#: DeLong's variance is estimated from the samples that are ranked wrongly. It holds if the smaller class has this many
#: samples, and this many of them times 1 - AUC, as in the rule of five for a proportion.
_ENOUGH_SAMPLES = 30
_ENOUGH_ERRORS = 5
#: Halvings that find a limit to the last digit that matters.
_BISECTIONS = 40


class Area(NamedTuple):
    """An AUC, and what its uncertainty depends on."""

    value: float
    #: Each sample's influence on it. Their squares add up to DeLong's variance.
    influence: np.ndarray
    #: The effective sizes of the smaller and of the larger class.
    smaller: float
    larger: float
    #: Every sample has the same score, so the AUC is 1/2 in any sample.
    is_constant: bool

    @property
    def is_small(self) -> bool:
        """Whether the sample is too small for DeLong's interval."""
        errors = self.smaller * min(self.value, 1 - self.value)
        return not self.is_constant and (self.smaller < _ENOUGH_SAMPLES or errors < _ENOUGH_ERRORS)

    def distances(self) -> np.ndarray:
        """From the AUC to its lower and its upper limit: DeLong's, and in small samples at least Newcombe's."""
        distances = np.full(2, _Z * np.sqrt(self.influence @ self.influence))
        if not self.is_small:
            return distances
        return np.maximum(distances, [self.value - self._score_limit(0), self._score_limit(1) - self.value])

    def _score_limit(self, end: float) -> float:
        """The furthest θ towards `end` within whose own 95% range the AUC lies (Newcombe 2006, method 5).

        The variance at θ is Hanley and McNeil's, which is not zero just because this sample has no error.
        """
        others = (self.smaller + self.larger) / 2 - 1
        inside = self.value
        for _ in range(_BISECTIONS):
            theta = (inside + end) / 2
            spread = 1 + others * ((1 - theta) / (2 - theta) + theta / (1 + theta))
            variance = theta * (1 - theta) * spread / (self.smaller * self.larger)
            if (self.value - theta) ** 2 <= _Z**2 * variance:
                inside = theta
            else:
                end = theta
        return inside

    def interval(self) -> list[float]:
        return np.clip(self.value + self.distances() * [-1, 1], 0, 1).tolist()


def gain_interval(model: Area, plain: Area) -> list[float]:
    """For `model` less `plain`, from their own limits and their correlation (Zou and Donner's MOVER).

    Where both have DeLong's limits, that is DeLong's paired interval.
    """
    norms = np.linalg.norm(model.influence) * np.linalg.norm(plain.influence)
    correlation = model.influence @ plain.influence / norms if norms else 0.0
    if model.is_small or plain.is_small:  # the correlation is as uncertain, so take it one standard error lower
        correlation -= (1 - correlation**2) / np.sqrt(max(model.smaller - 3, 1))
    own = model.distances()
    other = plain.distances()[::-1]
    distances = np.sqrt(np.maximum(own**2 + other**2 - 2 * correlation * own * other, 0))
    return np.clip(model.value - plain.value + distances * [-1, 1], -1, 1).tolist()
