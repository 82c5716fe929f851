"""When a path has gone on long enough after its best held-out score."""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.model.validation import CrossValidation


class Patience(NamedTuple):
    steps: int
    metric: str
    #: Which of the sets of held-out rows choose λ.
    deciding: slice
    #: The λ before this index are at least λ_max. All their models are empty, so they test nobody's patience.
    first_counted: int
    best: tuple[float, float] = (math.inf, math.inf)
    best_index: int = 0
    exhausted: bool = False

    def after(self, index: int, scores: np.ndarray) -> "Patience":
        """`scores` are sets of held-out rows x metrics."""
        [rank] = CrossValidation(scores[None, self.deciding], np.empty(0), self.metric, breaks_ties=True).ranks()
        if rank < self.best:
            return self._replace(best=rank, best_index=index)
        return self._replace(exhausted=index - max(self.best_index, self.first_counted - 1) >= self.steps)
