"""Which columns are worth a look at the next λ. A column far from entering is left alone until λ has fallen enough."""

import numpy as np

from slores_ooc.solver.group_penalty import AnyPenalty

#: A column's level is assumed to rise at most this fast as λ falls. The strong rule assumes 1.
SLOPE = 0.3
#: For when mending a miss costs many passes over the block.
WARY_SLOPE = 0.7


class Watch:
    def __init__(self, correlation: np.ndarray, penalty: AnyPenalty) -> None:
        """`correlation` is each column's product with the empty model's dual point, and `penalty` is that at λ = 1."""
        self._penalty = penalty
        self.can_enter = np.isfinite(penalty.l1)
        #: The λ at which each column's group would enter, as of the last look at it; and the λ of that look.
        self.level = np.where(self.can_enter, penalty.norms(correlation / penalty.l1), -np.inf)
        self.top = float(self.level.max(initial=0))
        self.seen_at = np.full(len(correlation), self.top)

    def keep_in_view(self, columns: np.ndarray) -> None:
        self.level[self._penalty.whole_groups(columns)] = np.inf

    def due(self, reach: float, slope: float) -> np.ndarray:
        """The columns whose level may have come up to `reach`."""
        bar = np.subtract(self.seen_at, reach)
        bar *= slope
        bar += self.level
        return np.flatnonzero(bar >= reach)

    def note(self, columns: np.ndarray, gradient: np.ndarray, lam: float) -> np.ndarray:
        """Of whole groups. Returns their levels."""
        penalty = self._penalty.take(columns)
        self.level[columns] = level = penalty.norms(gradient / penalty.l1)
        self.seen_at[columns] = lam
        return level

    def nearest(self, count: int) -> np.ndarray:
        """Up to `count` columns that looked closest to entering."""
        due = self.level + SLOPE * self.seen_at
        cut = max(len(self.level) - count, 0)
        columns = np.argpartition(due, cut)[cut:] if len(due) else np.empty(0, np.int64)
        return columns[due[columns] > 0]
