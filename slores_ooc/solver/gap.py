"""The solver's own estimate of its duality gap, which tells it when to stop. Only the certificate's is reported.

For a dual point s·r, where r is `Point.dual`, the gap is

    Σ_i w_i KL(s θ'_i ‖ θ_i)  +  Σ_j [ penalty_j(β_j) + penalty_j*(s x_j·r) - s β_j x_j·r ]

The first sum has the bound that `Point` states. The gap holds for every column whose |x_j·r| is within its L1
penalty too, because such a column's term is zero and it does not constrain s.
"""

import numpy as np
from numba.extending import register_jitable

from slores_ooc.solver.group_penalty import AnyPenalty
from slores_ooc.solver.loss import Point

#: Covers the rounding of the predictor and of the sums, relative to the size of the objective's terms.
_ROUNDING = 4e-15


def estimate_gap(
    point: Point, coef: np.ndarray, gradient: np.ndarray, penalty: AnyPenalty
) -> tuple[float, float, float]:
    """The gap; the worst breach of an optimality condition, as a share of the L1 penalty; and the total penalty."""
    return gap_of(point.odds, point.outliers, point.tilt, penalty.gap_terms(coef, gradient))


@register_jitable
def gap_of(odds: float, outliers: float, tilt: float, terms: tuple[float, ...]) -> tuple[float, float, float]:
    scaled, unscaled, shrink, breach, value = terms
    gap = min(scaled + 2 * shrink * shrink * odds + shrink * outliers, unscaled) + tilt
    objective = odds + outliers + value  # bounds the gap to the dual point 0, which is always feasible
    return min(gap, objective) + _ROUNDING * min(objective, 1.0), breach, value
