"""The group elastic net at one λ: Σ_g ‖l1 β_g‖ + Σ l2 β² / 2, with the methods of `solver/penalty.py`."""

import numpy as np

from slores_ooc.problem.groups import Pools
from slores_ooc.solver.penalty import Penalty


class GroupPenalty:
    def __init__(self, l1: np.ndarray, l2: np.ndarray, pools: Pools) -> None:
        self.l1 = l1
        self.l2 = l2
        self.pools = pools

    def take(self, part: np.ndarray) -> "GroupPenalty":
        return GroupPenalty(self.l1[part], self.l2[part], Pools.of(self.pools.number[part]))

    def times(self, lam: float) -> "GroupPenalty":
        return GroupPenalty(lam * self.l1, lam * self.l2, self.pools)

    def whole_groups(self, part: np.ndarray) -> np.ndarray:
        """All coefficients that can enter and share a group with one of these."""
        wanted = np.zeros(self.pools.size, bool)
        wanted[self.pools.number[part]] = True
        members = np.flatnonzero(wanted[self.pools.number])
        return members[np.isfinite(self.l1[members])]

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self.pools.sums(values)

    def norms(self, values: np.ndarray) -> np.ndarray:
        return self._norms(values)[self.pools.number]

    def _norms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.pools.totals(values * values))

    def agree(self, coef: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self.sums((self.l1 * coef) * (self.l1 * others)) > 0

    def change(self, old: np.ndarray, new: np.ndarray) -> float:
        """The norms are not subtracted, so that a small change keeps its digits."""
        step = new - old
        both = new + old
        squares = self.pools.totals((self.l1 * step) * (self.l1 * both))
        lengths = self._norms(self.l1 * old) + self._norms(self.l1 * new)
        return float((squares / np.maximum(lengths, 1e-300)).sum() + self.l2 @ (step * both) / 2)

    def within_reach(self, coef: np.ndarray, gradient: np.ndarray, share: float) -> np.ndarray:
        near = (self.pools.totals(np.abs(coef)) > 0) | (self._norms(gradient / self.l1) > share)
        return np.flatnonzero(near[self.pools.number])

    def breaches(self, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Per group."""
        sizes = self._norms(self.l1 * coef)
        direction = self.l1 * coef / np.maximum(sizes, 1e-300)[self.pools.number]
        return self._norms((gradient - self.l2 * coef) / self.l1 - direction) - (sizes == 0)

    def gap_terms(self, coef: np.ndarray, gradient: np.ndarray) -> tuple[float, float, float, float, float]:
        """As `penalty.gap_terms`."""
        sizes = self._norms(self.l1 * coef)
        pull = gradient / self.l1
        ridge = self.l2 * coef
        direction = self.l1 * coef / np.maximum(sizes, 1e-300)[self.pools.number]
        value = float(sizes.sum() + ridge @ coef / 2)
        alignment = float(coef @ gradient)
        pulls = self._norms(pull)
        breach = float(self.breaches(coef, gradient).max(initial=0))
        if not self.l2.any():
            scale = 1 / pulls.max(initial=1)
            return max(value - scale * alignment, 0), np.inf, 1 - scale, breach, value
        scale = 1 / (pulls / np.maximum(self._norms(direction + ridge / self.l1), 1)).max(initial=1)

        def gap_at(share: float) -> float:
            # The ridge pays for what a gradient has beyond a unit vector: the group's own, or else the nearest.
            nearest = share * pull / np.maximum(share * pulls, 1)[self.pools.number]
            excess = self.l1 * (share * pull - np.where(sizes[self.pools.number] > 0, direction, nearest))
            return max(value - share * alignment + float(excess @ (excess / self.l2)) / 2, 0)

        return gap_at(scale), gap_at(1), 1 - scale, breach, value


AnyPenalty = Penalty | GroupPenalty
