"""The solver's own estimate of its duality gap, which tells it when to stop. Only the certificate's is reported.

For a dual point s·r, where r is `Point.dual`, the gap is

    Σ_i w_i KL(s θ'_i ‖ θ_i)  +  Σ_j [ penalty_j(β_j) + penalty_j*(s x_j·r) - s β_j x_j·r ]

The first sum has the bound that `Point` states. The gap holds for every column whose |x_j·r| is within its L1
penalty too, because such a column's term is zero and it does not constrain s.
"""

import numpy as np

from slores_ooc.jit import kernel
from slores_ooc.solver.loss import Point

#: Covers the rounding of the predictor and of the sums, relative to the size of the objective's terms.
_ROUNDING = 4e-15


def estimate_gap(
    point: Point, coef: np.ndarray, gradient: np.ndarray, l1: np.ndarray, l2: np.ndarray
) -> tuple[float, float, float]:
    """The gap; the worst breach of an optimality condition, as a share of the L1 penalty; and the total penalty."""
    scaled, unscaled, shrink, breach, penalty = _penalty_terms(coef, gradient, l1, l2)
    gap = min(scaled + 2 * shrink**2 * point.odds + shrink * point.outliers, unscaled) + point.tilt
    objective = point.odds + point.outliers + penalty  # bounds the gap to the dual point 0, which is always feasible
    return min(gap, objective) + _ROUNDING * min(objective, 1.0), breach, penalty


@kernel
def _penalty_terms(
    coef: np.ndarray, gradient: np.ndarray, l1: np.ndarray, l2: np.ndarray
) -> tuple[float, float, float, float, float]:
    """The second sum at the s that restores optimality bounds and at s = 1; 1 - s; the breach; the penalty."""
    excess = breach = penalty = 0.0
    for j in range(len(coef)):
        size = abs(coef[j])
        bound = l1[j] + l2[j] * size
        excess = max(excess, (abs(gradient[j]) - bound) / bound)
        distance = abs(gradient[j]) - bound if size == 0 else abs(gradient[j] - np.copysign(bound, coef[j]))
        breach = max(breach, distance / l1[j])
        penalty += size * (l1[j] + l2[j] * size / 2)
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
    return max(scaled, 0.0), max(unscaled, 0.0), excess * scale, breach, penalty
