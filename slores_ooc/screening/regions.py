"""Balls that hold the dual optimum, from any primal point. Lengths are in units of the residual y - probability."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from slores_ooc.jit import interpreted, kernel


class Start(NamedTuple):
    """A primal point whose residual sums to zero."""

    #: θ and 1 - θ, with how many samples have each value.
    theta: np.ndarray
    complement: np.ndarray
    counts: np.ndarray
    #: At least the smallest λ for which the residual is dual feasible.
    level: float
    #: Σ f |β|, and β·Xᵀr / m.
    size: float = 0.0
    alignment: float = 0.0
    #: Covers the rounding in the gap.
    rounding: float = 0.0

    @staticmethod
    def empty(sign: np.ndarray, level: float) -> "Start":
        """The model with an intercept alone."""
        counts = np.array([np.count_nonzero(sign > 0), np.count_nonzero(sign < 0)], float)
        return Start(counts[::-1] / counts.sum(), counts / counts.sum(), counts, level)

    def shrink(self, lam: float) -> float:
        """δ such that (1 - δ) θ is feasible at λ; rounded up."""
        return min(1.0, max(0.0, (self.level - lam) / self.level * (1 + 1e-15))) if self.level else 0.0

    def gap(self, lam: float) -> float:
        """An upper bound on the gap to (1 - δ) θ, accurate even as δ vanishes."""
        shrink = self.shrink(lam)
        divergence = interpreted(_divergence) if len(self.theta) <= 2 else _divergence  # the empty model has two
        entropy = divergence(self.theta, self.complement, self.counts, shrink) * (1 + 1e-10)
        return entropy + max(lam * self.size - (1 - shrink) * self.alignment, 0) + self.rounding * (1 + lam * self.size)


@kernel
def _divergence(theta: np.ndarray, complement: np.ndarray, counts: np.ndarray, shrink: float) -> float:
    """The mean of KL((1 - δ) θ ‖ θ)."""
    total = n_rows = 0.0
    for i in range(len(theta)):
        rest = max(complement[i], 1e-300)
        total += counts[i] * (theta[i] * _excess(-shrink) + rest * _excess(shrink * theta[i] / rest))
        n_rows += counts[i]
    return total / n_rows


@register_jitable(error_model="numpy")
def _excess(t: float) -> float:
    """(1 + t) log(1 + t) - t, by its series where the two terms would cancel."""
    if abs(t) < 1e-3:
        return t * t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t / 20)))
    return (1 + t) * math.log1p(t) - t if t > -1 else 1.0


def ball(rule: str, start: Start, lam: float) -> tuple[float, float]:
    """The centre, as a multiple of the start's residual, and the radius."""
    spread, shrink = start.counts.sum() * start.gap(lam), start.shrink(lam)
    if rule == "tight":
        distance = shrink**2 * float(start.counts @ start.theta**2) * (1 - 1e-10)
        return 1 - shrink / 2, math.sqrt(max(spread - distance, 0) / 4)
    return 1 - shrink if rule == "gap" else 1.0, math.sqrt(spread / 2)
