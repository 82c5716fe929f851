"""The elastic-net penalty on some columns at one λ: Σ l1 |β| + l2 β² / 2. The steps know it only through this file.

A gradient here is the loss's negative one: each column's product with the residual.
"""

from typing import NamedTuple

import numpy as np

from slores_ooc.jit import primitive


class Penalty(NamedTuple):
    l1: np.ndarray
    l2: np.ndarray

    def take(self, part: np.ndarray) -> "Penalty":
        return Penalty(self.l1[part], self.l2[part])

    def times(self, lam: float) -> "Penalty":
        return Penalty(lam * self.l1, lam * self.l2)

    def whole_groups(self, part: np.ndarray) -> np.ndarray:
        """Here each coefficient is a group of its own."""
        return part

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Per coefficient, the sum over its group."""
        return values

    def norms(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values)

    def agree(self, coef: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A mask of the coefficients that are on the same side of zero as the others."""
        return coef * others > 0

    def gap_terms(self, coef: np.ndarray, gradient: np.ndarray) -> tuple[float, float, float, float, float]:
        return gap_terms(self, coef, gradient)

    def change(self, old: np.ndarray, new: np.ndarray) -> float:
        return float(self.l1 @ (np.abs(new) - np.abs(old)) + self.l2 @ ((new - old) * (new + old)) / 2)

    def slope(self, coef: np.ndarray, signed: np.ndarray | None = None) -> np.ndarray:
        """Its derivative along each coefficient that is not zero, on the side of zero where `signed` is."""
        return self.l1 * np.sign(coef if signed is None else signed) + self.l2 * coef

    def within_reach(self, coef: np.ndarray, gradient: np.ndarray, share: float) -> np.ndarray:
        """The coefficients that are not zero, or whose gradient is past this share of what would move them."""
        return np.flatnonzero((coef != 0) | (np.abs(gradient) > share * self.l1))

    def breaches(self, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """How far each column is from its optimality condition, as a share of its L1 penalty."""
        return np.where(coef == 0, np.abs(gradient) - self.l1, np.abs(gradient - self.slope(coef))) / self.l1

    def best_share(self, coef: np.ndarray, direction: np.ndarray, slope: float, curvature: float) -> float:
        """The t ≥ 0 that minimises t slope + t² curvature / 2 + the penalty at coef + t direction."""
        sign = np.sign(np.where(coef == 0, direction, coef))
        slope += direction @ self.slope(coef, sign)
        curvature += (self.l2 * direction) @ direction
        if not (slope < 0 < curvature):
            return 0.0
        # At each kink a coefficient passes zero, and the slope jumps. Those past the first guess do not matter.
        crossing = np.flatnonzero((coef - slope / curvature * direction) * sign < 0)
        kinks = -coef[crossing] / direction[crossing]
        order = np.argsort(kinks)
        jumps = 2 * (self.l1[crossing] * np.abs(direction[crossing]))[order]
        minima = -(slope + np.cumsum(np.append(0, jumps))) / curvature
        return float(np.minimum(minima, np.append(kinks[order], np.inf)).max())


@primitive
def coordinate_minimum(penalty: Penalty, at: int, coef: float, gradient: float, curvature: float) -> float:
    """The best value of one coefficient, on a loss with this gradient and curvature."""
    pull = coef * curvature + gradient
    l1 = penalty.l1[at]
    stiffness = curvature + penalty.l2[at]
    # The slack keeps an exact copy of an active column from entering on rounding alone.
    if abs(pull) <= l1 * (1 + 1e-14) or stiffness <= 0:
        return 0.0
    return (pull - np.copysign(l1, pull)) / stiffness


@primitive
def breach_of(penalty: Penalty, at: int, change: float, curvature: float) -> float:
    """How far a coefficient was from its optimality condition, from the change that restored it."""
    return abs(change) * (curvature + penalty.l2[at]) / penalty.l1[at]


@primitive
def gap_terms(penalty: Penalty, coef: np.ndarray, gradient: np.ndarray) -> tuple[float, float, float, float, float]:
    """The penalty's part of the gap at the scale s that makes the dual point feasible, and at s = 1; then 1 - s, the
    worst breach, and the penalty itself."""
    l1, l2 = penalty
    excess = breach = value = 0.0
    for j in range(len(coef)):
        size = abs(coef[j])
        bound = l1[j] + l2[j] * size
        excess = max(excess, (abs(gradient[j]) - bound) / bound)
        distance = abs(gradient[j]) - bound if size == 0 else abs(gradient[j] - np.copysign(bound, coef[j]))
        breach = max(breach, distance / l1[j])
        value += size * (l1[j] + l2[j] * size / 2)
    scale = 1 / (1 + excess)
    scaled = unscaled = 0.0
    for j in range(len(coef)):
        size = abs(coef[j])
        own = size * (l1[j] + l2[j] * size / 2)
        scaled += own - scale * coef[j] * gradient[j]
        unscaled += own - coef[j] * gradient[j]
        if l2[j] > 0:
            scaled += max(scale * abs(gradient[j]) - l1[j], 0.0) ** 2 / (2 * l2[j])
            unscaled += max(abs(gradient[j]) - l1[j], 0.0) ** 2 / (2 * l2[j])
        elif abs(gradient[j]) > l1[j]:
            unscaled = np.inf
    return max(scaled, 0.0), max(unscaled, 0.0), excess * scale, breach, value
