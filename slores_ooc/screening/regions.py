"""Balls that hold the dual optimum, from any primal point.

Lengths are of residuals, label less probability, in the norm ‖v‖² = Σ w v². Every λ here is the L1 penalty's, λ α.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from slores_ooc.jit import interpreted, kernel

#: The most curvature that one sample's loss can have.
LOGISTIC = 1 / 4
MULTINOMIAL = 1 / 2


class Origin(NamedTuple):
    """A primal point whose residual is orthogonal to the unpenalised columns."""

    #: The chances θ of being mistaken, 1 - θ, and the weight of the samples that have each value.
    theta: np.ndarray
    complement: np.ndarray
    weights: np.ndarray
    #: The residual's length.
    norm: float
    #: At least the smallest λ for which the residual is dual feasible.
    level: float = 0.0
    #: The penalty at λ α = 1, and β·Xᵀr.
    size: float = 0.0
    alignment: float = 0.0
    #: Covers the rounding in the gap.
    rounding: float = 0.0
    #: How far the residual that columns are multiplied by may be from the true one.
    tilt: float = 0.0
    curvature: float = LOGISTIC

    @staticmethod
    def plain(sign: np.ndarray) -> "Origin":
        """The model with an intercept alone, under equal weights."""
        shares = np.array([np.count_nonzero(sign > 0), np.count_nonzero(sign < 0)]) / len(sign)
        return Origin(shares[::-1].copy(), shares, shares, math.sqrt(shares.prod()))

    def shrink(self, lam: float) -> float:
        """δ such that (1 - δ) θ is feasible at λ; rounded up."""
        return min(1.0, max(0.0, (self.level - lam) / self.level * (1 + 1e-15))) if self.level else 0.0

    def gap(self, lam: float) -> float:
        """An upper bound on the gap to (1 - δ) θ, accurate even as δ vanishes."""
        shrink = self.shrink(lam)
        divergence = interpreted(_divergence) if len(self.theta) <= 2 else _divergence  # the plain model has two
        entropy = divergence(self.theta, self.complement, self.weights, shrink) * (1 + 1e-10)
        return entropy + max(lam * self.size - (1 - shrink) * self.alignment, 0) + self.rounding * (1 + lam * self.size)


@kernel
def _divergence(theta: np.ndarray, complement: np.ndarray, weights: np.ndarray, shrink: float) -> float:
    """The mean of KL((1 - δ) θ ‖ θ)."""
    total = 0.0
    lowered = _excess(-shrink)
    for i in range(len(theta)):
        rest = max(complement[i], 1e-300)
        total += weights[i] * (theta[i] * lowered + rest * _excess(shrink * theta[i] / rest))
    return total


@register_jitable(error_model="numpy")
def _excess(t: float) -> float:
    """(1 + t) log(1 + t) - t, by its series where the two terms would cancel."""
    if abs(t) < 1e-3:
        return t * t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t / 20)))
    return (1 + t) * math.log1p(t) - t if t > -1 else 1.0


def ball(rule: str, origin: Origin, lam: float, gap: float) -> tuple[float, float]:
    """The centre, as a multiple of the origin's residual, and the radius. `gap` is the origin's at this λ."""
    squares = 2 * origin.curvature * gap
    shrink = origin.shrink(lam)
    if rule == "tight":
        distance = (shrink * origin.norm) ** 2 * (1 - 1e-9)
        return 1 - shrink / 2, math.sqrt(max(2 * squares - distance, 0) / 4)
    return 1 - shrink if rule == "gap" else 1.0, math.sqrt(squares)
