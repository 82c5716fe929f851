"""Solve a Newton subproblem on its Hessian. Best for few columns, and for nearly dependent ones.

Coordinate descent finds the signs; a linear solve on the non-zero coefficients then finishes what descent would
take thousands of sweeps over.
"""

import numpy as np

from slores_ooc.blocks.grams import gram
from slores_ooc.blocks.products import correlate
from slores_ooc.jit import primitive
from slores_ooc.solver.penalty import Penalty, breach_of, coordinate_minimum
from slores_ooc.solver.steps.quadratic import Quadratic

_MAX_SOLVES = 300
_SWEEPS_PER_SOLVE = 40
#: With dependent columns, a ridge this small gives a long step along the dependency, which drops one of them.
_DEPENDENCY_RIDGE = 1e-11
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


def solve_on_hessian(
    hessian: np.ndarray, penalty: Penalty, origin: np.ndarray, pull: np.ndarray, accuracy: float
) -> np.ndarray:
    """`pull` is the gradient at the coefficients `origin`."""
    coef = origin.copy()
    sweep = True
    for _ in range(_MAX_SOLVES):
        gradient = pull - hessian @ (coef - origin)
        if sweep and sweeps(hessian, penalty, accuracy, _SWEEPS_PER_SOLVE, coef, gradient):
            break
        before = np.count_nonzero(coef)
        coef = _solve_with_signs(penalty, hessian, coef, gradient)
        sweep = np.count_nonzero(coef) == before  # or a sweep would bring back what the solve has just dropped
    return coef


class RepeatedSolver:
    """For many gradients with one Hessian. While the signs of the answer stay, one factorisation serves them all."""

    def __init__(self, hessian: np.ndarray, penalty: Penalty) -> None:
        self._hessian = hessian
        self._penalty = penalty
        self._last: np.ndarray | None = None
        self._active = np.empty(0, np.int64)
        self._factors = None

    def solve(self, origin: np.ndarray, pull: np.ndarray, accuracy: float) -> np.ndarray:
        coef = origin if self._last is None else self._last
        moved = self._with_signs_of(coef, pull - self._hessian @ (coef - origin))
        coef = np.where(moved * coef > 0, moved, 0)
        self._last = solve_on_hessian(
            self._hessian, self._penalty, coef, pull - self._hessian @ (coef - origin), accuracy
        )
        return self._last

    def _with_signs_of(self, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        from scipy.linalg import lapack

        active = np.flatnonzero(coef)
        moved = coef.copy()
        if not np.array_equal(active, self._active):
            factors, failed = lapack.dpotrf(
                _system(self._hessian, self._penalty, active).T, overwrite_a=True, clean=False
            )
            self._active = active
            self._factors = None if failed or not len(active) else factors
        if self._factors is not None:
            moved[active] += lapack.dpotrs(self._factors, (gradient - self._penalty.slope(coef))[active])[0]
        return moved


def _system(hessian: np.ndarray, penalty: Penalty, active: np.ndarray) -> np.ndarray:
    system = hessian.take(active, axis=0).take(active, axis=1)
    system.flat[:: len(active) + 1] += penalty.l2[active] + _DEPENDENCY_RIDGE * system.diagonal() + 1e-300
    return system


def _solve_with_signs(penalty: Penalty, hessian: np.ndarray, coef: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Move towards the minimum for the current signs, holding at zero what would change sign."""
    active = np.flatnonzero(coef)
    sign = np.sign(coef)
    system = _system(hessian, penalty, active)
    step = np.zeros(len(coef))
    try:
        step[active] = np.linalg.solve(system, (gradient - penalty.slope(coef))[active])
    except np.linalg.LinAlgError:
        return coef
    crossing = (coef + step) * sign < 0
    if not crossing.any():
        return coef + step
    first = float((-coef[crossing] / step[crossing]).min())
    best = coef
    lowest = 0.0
    for length in (1.0, first**0.5, first * (1 + 1e-12)):
        trial = coef + length * step
        trial[trial * sign < 0] = 0
        move = trial - coef
        change = move @ (hessian @ move / 2 - gradient) + penalty.change(coef, trial)
        if change < lowest:
            best = trial
            lowest = change
    return best


@primitive
def sweeps(
    hessian: np.ndarray, penalty: Penalty, accuracy: float, count: int, coef: np.ndarray, gradient: np.ndarray
) -> bool:
    for _ in range(count):
        breach = 0.0
        for a in range(len(coef)):
            new = coordinate_minimum(penalty, a, coef[a], gradient[a], hessian[a, a])
            change = new - coef[a]
            if change != 0:
                coef[a] = new
                for b in range(len(coef)):
                    gradient[b] -= change * hessian[a, b]
                breach = max(breach, breach_of(penalty, a, change, hessian[a, a]))
        if breach <= accuracy:
            return True
    return False
