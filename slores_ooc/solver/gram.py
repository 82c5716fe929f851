"""Solve a Newton subproblem on its Hessian. Best for few columns, and for nearly dependent ones.

Coordinate descent finds the signs; a linear solve on the non-zero coefficients then finishes what descent would
take thousands of sweeps over.
"""

import numpy as np

from slores_ooc.blocks.products import correlate, gram
from slores_ooc.jit import vector_kernel
from slores_ooc.solver.quadratic import Quadratic, coordinate_minimum

_MAX_SOLVES = 300
_SWEEPS_PER_SOLVE = 40
#: If the unpenalised columns leave less of a column's curvature, subtraction has lost half the digits of it.
_CANCELLED = 1e-8
#: Subtracting the vectors instead loses all digits only below this share, the square of a few roundings.
_ALL_ROUNDING = 1e-28


def hessian_of(model: Quadratic) -> np.ndarray:
    """With the unpenalised coefficients eliminated."""
    weights = model.point.curvature
    hessian = gram(model.block, model.columns, model.shift, weights)
    if not len(model.loss.free):
        return hessian
    coupling = np.array([correlate(model.block, model.columns, model.shift, weights * z) for z in model.loss.free])
    whole = hessian.diagonal().copy()
    hessian -= coupling.T @ model.point.inverse @ coupling
    for at in np.flatnonzero(hessian.diagonal() < _CANCELLED * whole).tolist():
        rest = model.unexplained(at)
        hessian[at] = hessian[:, at] = correlate(model.block, model.columns, model.shift, weights * rest)
        hessian[at, at] = max((weights * rest) @ rest, _ALL_ROUNDING * whole[at])
    return hessian


def solve_on_hessian(model: Quadratic, hessian: np.ndarray, start: np.ndarray) -> np.ndarray:
    coef, sweep = start.copy(), True
    for _ in range(_MAX_SOLVES):
        gradient = model.gradient - hessian @ (coef - model.coef)
        if sweep and _sweeps(hessian, model.l1, model.l2, model.accuracy, coef, gradient):
            break
        before = np.count_nonzero(coef)
        coef = _solve_with_signs(model, hessian, coef, gradient)
        sweep = np.count_nonzero(coef) == before  # or a sweep would bring back what the solve has just dropped
    return coef


def _solve_with_signs(model: Quadratic, hessian: np.ndarray, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Move towards the minimum for the current signs, holding at zero what would change sign."""
    active, sign = np.flatnonzero(coef), np.sign(coef)
    system = hessian[active[:, None], active]
    # With dependent columns the ridge gives a long step along the dependency, which drops one of them.
    system.flat[:: len(active) + 1] += model.l2[active] + 1e-11 * system.diagonal() + 1e-300
    step = np.zeros(len(coef))
    try:
        step[active] = np.linalg.solve(system, (gradient - model.l1 * sign - model.l2 * coef)[active])
    except np.linalg.LinAlgError:
        return coef
    crossing = (coef + step) * sign < 0
    if not crossing.any():
        return coef + step
    first = float((-coef[crossing] / step[crossing]).min())
    best, lowest = coef, 0.0
    for length in (1.0, first**0.5, first * (1 + 1e-12)):
        trial = coef + length * step
        trial[trial * sign < 0] = 0
        move = trial - coef
        change = move @ (hessian @ move / 2 - gradient) + model.penalty_change(coef, trial)
        if change < lowest:
            best, lowest = trial, change
    return best


@vector_kernel
def _sweeps(
    hessian: np.ndarray, l1: np.ndarray, l2: np.ndarray, accuracy: float, coef: np.ndarray, gradient: np.ndarray
) -> bool:
    for _ in range(_SWEEPS_PER_SOLVE):
        breach = 0.0
        for a in range(len(coef)):
            new = coordinate_minimum(coef[a], gradient[a], hessian[a, a], l1[a], l2[a])
            change = new - coef[a]
            if change != 0:
                coef[a] = new
                for b in range(len(coef)):
                    gradient[b] -= change * hessian[a, b]
                breach = max(breach, abs(change) * (hessian[a, a] + l2[a]) / l1[a])
        if breach <= accuracy:
            return True
    return False
