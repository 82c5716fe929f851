"""One λ of a small model in a single kernel, for paths whose steps would otherwise be mostly Python.

It takes only the easy road: an intercept alone beside the columns, short full Newton steps on their Hessian, and
nothing that cancels. At anything else it gives up, and the general solver takes the λ from the same start.
"""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.access import add, dot
from slores_ooc.jit import primitive, vector_kernel
from slores_ooc.solver.gap import gap_of
from slores_ooc.solver.loss import derive
from slores_ooc.solver.penalty import Penalty, gap_terms
from slores_ooc.solver.steps.hessian import sweeps

#: The most columns near their limit, and the most entries that their Hessian may visit: about a millisecond.
WIDEST = 128
_MOST_WORK = 2_000_000
_MAX_STEPS = 6
#: A step that moves no predictor further than this lowers the loss without a search.
_SHORT_STEP = 1.0
#: Rounds of a few sweeps, which find the signs, and one linear solve.
_MAX_ROUNDS = 20
_SWEEPS = 2
#: A pivot below this share of its diagonal belongs to nearly dependent columns.
_DEPENDENT = 1e-8
#: The series of exp within log(2) / 2 of zero needs this many terms. It is not used beyond the normal numbers.
_TERMS = 12
_UNDERFLOW = 700.0
_LOG_2 = math.log(2)


class Setting(NamedTuple):
    """What stays the same along the path."""

    block: Block
    shift: np.ndarray
    #: Per column, at λ = 1.
    penalty: Penalty
    sign: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    #: As `Watch` has them. They are updated.
    level: np.ndarray
    seen_at: np.ndarray


@vector_kernel
def solve_narrow(
    setting: Setting,
    active: np.ndarray,
    start: np.ndarray,
    intercept: float,
    lam: float,
    reach: float,
    slope: float,
    tolerance: float,
    columns: np.ndarray,
    coef: np.ndarray,
    dual: np.ndarray,
) -> tuple[int, float, float]:
    """Fill `columns`, `coef` and `dual`. Returns the number of columns, or -1; the intercept; and its next step."""
    block = setting.block
    shift = setting.shift
    predictor = setting.offset + intercept
    curvature = np.empty(len(dual))
    for a, j in enumerate(active):
        add(block, j, shift[j], start[a], predictor)
    odds, outliers, step, stiffness = _dual_point(setting, predictor, curvature, dual)
    gradient = np.empty(WIDEST)
    width = _look(setting, active, start, lam, reach, slope, dual, columns, coef, gradient)
    if width < 0:
        return -1, 0.0, 0.0
    columns = columns[:width]
    coef = coef[:width]
    gradient = gradient[:width]
    penalty = Penalty(lam * setting.penalty.l1[columns], lam * setting.penalty.l2[columns])
    for _ in range(_MAX_STEPS):
        gap, breach, _ = gap_of(odds, outliers, 2 * step * step * stiffness, gap_terms(penalty, coef, gradient))
        if gap <= tolerance and abs(step) <= _SHORT_STEP:
            return width, intercept, step
        hessian, mean = _hessian(block, columns, shift, curvature, stiffness)
        before = coef.copy()
        if not _minimise(hessian, penalty, 1e-3 * tolerance + 1e-6 * breach, coef, gradient):
            break
        move = np.zeros(len(dual))
        for a, j in enumerate(columns):
            if coef[a] != before[a]:
                add(block, j, shift[j], coef[a] - before[a], move)
                step -= mean[a] * (coef[a] - before[a])
        intercept += step
        is_short = True
        for i in range(len(move)):
            is_short &= abs(move[i] + step) <= _SHORT_STEP
            predictor[i] += move[i] + step
        if not is_short:
            break
        odds, outliers, step, stiffness = _dual_point(setting, predictor, curvature, dual)
        for a, j in enumerate(columns):
            gradient[a] = dot(block, j, shift[j], dual)
    return -1, 0.0, 0.0


@vector_kernel
def _dual_point(
    setting: Setting, predictor: np.ndarray, curvature: np.ndarray, dual: np.ndarray
) -> tuple[float, float, float, float]:
    """As `Loss.at`: the odds, the outliers, the intercept's step, and its curvature."""
    for i in range(len(dual)):
        curvature[i] = _decay(predictor[i])
    odds, outliers, pull, stiffness = derive(predictor, setting.sign, setting.weights, dual, curvature)
    step = pull / stiffness
    for i in range(len(dual)):
        dual[i] -= curvature[i] * step
    return odds, outliers, step, stiffness


@primitive
def _decay(z: float) -> float:
    """exp(-|z|) to 14 digits, in operations that use SIMD. The C library's exp takes ten times as long."""
    x = -abs(z) if abs(z) < _UNDERFLOW else -_UNDERFLOW
    twos = np.floor(x / _LOG_2 + 0.5)
    rest = x - twos * _LOG_2
    series = 1.0
    for power in range(_TERMS, 0, -1):
        series = 1 + series * rest * (1 / power)
    return series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64)


@vector_kernel
def _look(
    setting: Setting,
    active: np.ndarray,
    start: np.ndarray,
    lam: float,
    reach: float,
    slope: float,
    dual: np.ndarray,
    columns: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
) -> int:
    """As `Watch.due` and `Watch.note`. List the columns near their limit and count them; -1 if they are too many."""
    block = setting.block
    level = setting.level
    seen_at = setting.seen_at
    width = entries = passed = 0
    for j in active:
        level[j] = np.inf
    for j in range(len(level)):
        if level[j] + slope * (seen_at[j] - reach) < reach:
            continue
        product = dot(block, j, setting.shift[j], dual)
        own = 0.0
        level[j] = abs(product) / setting.penalty.l1[j]
        seen_at[j] = lam
        if passed < len(active) and active[passed] == j:
            own = start[passed]
            passed = passed + 1
        if level[j] >= reach or own != 0:
            entries += block.indptr[j + 1] - block.indptr[j]
            if width == WIDEST or width * (entries + block.n_rows) > _MOST_WORK:
                return -1
            columns[width] = j
            coef[width] = own
            gradient[width] = product
            width += 1
    return width


@vector_kernel
def _hessian(
    block: Block, columns: np.ndarray, shift: np.ndarray, curvature: np.ndarray, stiffness: float
) -> tuple[np.ndarray, np.ndarray]:
    """With the intercept eliminated; and each column's mean under the curvature."""
    hessian = np.empty((len(columns), len(columns)))
    mean = np.empty(len(columns))
    weighted = np.empty(len(curvature))
    for a, j in enumerate(columns):
        mean[a] = dot(block, j, shift[j], curvature) / stiffness
        for i in range(len(weighted)):
            weighted[i] = -mean[a]
        add(block, j, shift[j], 1.0, weighted)
        for i in range(len(weighted)):
            weighted[i] *= curvature[i]
        for b in range(a + 1):
            hessian[a, b] = hessian[b, a] = dot(block, columns[b], shift[columns[b]], weighted)
    return hessian, mean


@vector_kernel
def _minimise(hessian: np.ndarray, penalty: Penalty, accuracy: float, coef: np.ndarray, gradient: np.ndarray) -> bool:
    """As `solve_on_hessian`, in place."""
    for _ in range(_MAX_ROUNDS):
        if sweeps(hessian, penalty, accuracy, _SWEEPS, coef, gradient):
            return True
        active = np.flatnonzero(coef)
        system = np.empty((len(active), len(active)))
        step = np.empty(len(active))
        for a, j in enumerate(active):
            for b in range(a + 1):
                system[a, b] = hessian[j, active[b]]
            system[a, a] += penalty.l2[j]
            step[a] = gradient[j] - np.copysign(penalty.l1[j], coef[j]) - penalty.l2[j] * coef[j]
        if not _solve(system, step):
            continue
        share = 1.0  # as far as the first coefficient that reaches zero
        for a, j in enumerate(active):
            if (coef[j] + share * step[a]) * coef[j] < 0:
                share = -coef[j] / step[a]
        for a, j in enumerate(active):
            change = -coef[j] if -coef[j] / step[a] == share else share * step[a]
            coef[j] += change
            for b in range(len(coef)):
                gradient[b] -= change * hessian[j, b]
    return False


@vector_kernel
def _solve(lower: np.ndarray, values: np.ndarray) -> bool:
    """By Cholesky's method, over both arguments. A call to LAPACK would take longer than this does."""
    for a in range(len(values)):
        for b in range(a + 1):
            rest = lower[a, b]
            for k in range(b):
                rest -= lower[a, k] * lower[b, k]
            if a == b and not rest > _DEPENDENT * lower[a, a]:
                return False
            lower[a, b] = np.sqrt(rest) if a == b else rest / lower[b, b]
        for k in range(a):
            values[a] -= lower[a, k] * values[k]
        values[a] /= lower[a, a]
    for a in range(len(values) - 1, -1, -1):
        values[a] /= lower[a, a]
        for k in range(a):
            values[k] -= lower[a, k] * values[a]
    return True
