"""Solve a Newton subproblem by coordinate descent on the columns themselves. Best for many columns.

After each sweep the model is minimised over the span of the last few sweeps, which acts like conjugate gradients
with the sweep as preconditioner.
"""

from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.access import add, weighted_dot
from slores_ooc.blocks.products import combine
from slores_ooc.jit import vector_kernel
from slores_ooc.solver.penalty import Penalty, breach_of, coordinate_minimum
from slores_ooc.solver.steps.quadratic import Quadratic, Step

#: How many sweeps span the subspace.
MEMORY = 6
#: Less of a column's curvature than this share is what the subtraction of its mean's has left.
_CANCELLED = 1e-12


class _Terms(NamedTuple):
    """Per chosen column."""

    columns: np.ndarray
    shift: np.ndarray
    gradient: np.ndarray
    penalty: Penalty
    #: The mean under the curvature. Moving the intercept along by this centres the column without filling it in.
    mean: np.ndarray
    curvature: np.ndarray


def descend(model: Quadratic, max_sweeps: int) -> tuple[Step, int, bool]:
    """The step, the number of sweeps, and whether they were enough."""
    weights = model.point.curvature
    intercept = model.loss.problem.intercept
    terms, total = column_terms(model)
    step = Step(model.coef.copy(), np.zeros(len(model.loss.free)), np.zeros(len(weights)))
    subspace = Subspace(model, step)
    for sweep in range(1, max_sweeps + 1):
        breach, drift = _sweep(
            model.block, terms, weights, total, step.coef, step.move, model.accuracy, model.block.is_sparse
        )
        step.free[: int(intercept)] -= drift
        if len(step.free) > intercept:
            model.refit_free(step)
        if breach <= model.accuracy or (sweep % MEMORY == 0 and model.is_overrun(step)):
            return step, sweep, True
        step = subspace.improve(step)
    return step, max_sweeps, False


def column_terms(model: Quadratic) -> tuple[_Terms, float]:
    """Also the intercept's curvature; 0 if there is none."""
    weights = model.point.curvature
    total = float(weights.sum()) if model.loss.problem.intercept else 0.0
    first, second = model.products.moments(model.columns, model.shift, weights)
    mean = first / total if total > 0 else np.zeros(len(first))
    curvature = np.maximum(second - first * mean, _CANCELLED * second)
    return _Terms(model.columns, model.shift[model.columns], model.gradient, model.penalty, mean, curvature), total


class Subspace:
    """The differences between recent steps. Their moves give their curvature without touching a column."""

    def __init__(self, model: Quadratic, start: Step) -> None:
        self._model = model
        self._directions = Step(*(np.empty((MEMORY, len(part))) for part in start))
        self._last = Step(*(part.copy() for part in start))
        self._hessian = np.zeros((MEMORY, MEMORY))
        self._count = 0

    def improve(self, step: Step) -> Step:
        model = self._model
        weights = self._model.point.curvature
        slot = self._count % MEMORY
        used = min(self._count + 1, MEMORY)
        self._count += 1
        for rows, new, old in zip(self._directions, step, self._last, strict=True):
            np.subtract(new, old, out=rows[slot])
        coefs, frees, moves = (rows[:used] for rows in self._directions)
        row, slope = _weigh(moves, moves[slot], step.move, weights)
        self._hessian[slot, :used] = self._hessian[:used, slot] = row + coefs @ (coefs[slot] * model.penalty.l2)
        hessian = self._hessian[:used, :used]
        sign = np.sign(step.coef)
        slope += coefs @ (model.penalty.slope(step.coef) - model.gradient)
        amounts = np.linalg.solve(hessian + np.diag(1e-10 * hessian.diagonal() + 1e-300), -slope)
        trial = Step(step.coef + amounts @ coefs, step.free + amounts @ frees, step.move + amounts @ moves)
        crossed = np.flatnonzero(np.sign(trial.coef) != sign)
        if len(crossed):
            np.subtract(
                trial.move,
                combine(model.block, model.columns[crossed], model.shift, trial.coef[crossed]),
                out=trial.move,
            )
            trial.coef[crossed] = 0
            model.refit_free(trial)
            bending = (weights * (trial.move + step.move)) @ (trial.move - step.move) / 2
            if bending - model.gradient @ (trial.coef - step.coef) + model.penalty.change(step.coef, trial.coef) >= 0:
                trial = Step(*(part.copy() for part in step))
        self._last = step
        return trial


@vector_kernel
def _weigh(
    rows: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's weighted products with two vectors."""
    with_first = np.empty(len(rows))
    with_second = np.empty(len(rows))
    for k in range(len(rows)):
        one = two = 0.0
        for i in range(len(weights)):
            weighted = rows[k, i] * weights[i]
            one += weighted * first[i]
            two += weighted * second[i]
        with_first[k] = one
        with_second[k] = two
    return with_first, with_second


@vector_kernel
def _sweep(
    block: Block,
    terms: _Terms,
    weights: np.ndarray,
    total: float,
    coef: np.ndarray,
    move: np.ndarray,
    accuracy: float,
    revisit: bool,
) -> tuple[float, float]:
    """One pass over all columns; to `revisit`, as much work again on those that moved most.

    In sparse data a few small groups of nearly dependent columns converge a hundred times slower than the rest.
    Returns the worst breach of the first pass, and how far the intercept fell; that reaches `move` once, at the end.
    """
    queue = np.arange(len(coef))
    breaches = np.empty(len(coef))
    length = len(coef)
    drift = 0.0
    worst = -1.0
    bar = 0.0
    allowance = 0.0
    while length:
        cost = 0
        largest = 0.0
        summed = 0.0
        for at in range(length):
            a = queue[at]
            j = terms.columns[a]
            gradient = (
                terms.gradient[a]
                - weighted_dot(block, j, terms.shift[a], weights, move)
                + drift * terms.mean[a] * total
            )
            new = coordinate_minimum(terms.penalty, a, coef[a], gradient, terms.curvature[a])
            change = new - coef[a]
            if change != 0:
                coef[a] = new
                add(block, j, terms.shift[a], change, move)
                drift += change * terms.mean[a]
            breaches[at] = breach_of(terms.penalty, a, change, terms.curvature[a])
            largest = max(largest, breaches[at])
            summed = summed + breaches[at]
            cost += block.indptr[j + 1] - block.indptr[j] + 16
        if worst < 0:
            worst = largest
            bar = summed / length
            allowance = cost * revisit
        else:
            bar = 0.9 * bar
            allowance = allowance - cost
        waiting = length if allowance > 0 else 0
        length = 0
        for at in range(waiting):
            if breaches[at] > max(bar, accuracy / 2):
                queue[length] = queue[at]
                length += 1
    for i in range(len(move)):
        move[i] -= drift
    return worst, drift
