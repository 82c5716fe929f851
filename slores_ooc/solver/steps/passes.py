"""Solve a Newton subproblem in whole passes over the columns, which any number of threads can share.

Each iteration proposes a step on a stand-in for the Hessian, and measures the true curvature along it in two passes.
The next proposal starts from the best point that the steps so far span. While the signs of the coefficients stay as
they are, that is the method of conjugate gradients. The passes see only steps, so float32 is enough for them.
"""

import numpy as np

from slores_ooc.solver.penalty import Penalty
from slores_ooc.solver.steps.metric import Metric
from slores_ooc.solver.steps.quadratic import Quadratic, Step

#: More steps than this save no iterations.
_MEMORY = 8
#: The steps' curvatures carry the rounding of float32, so their system gets a ridge above it.
_RIDGE = 1e-6
#: A proposal is solved to this share of the breach that it is to mend.
_PROPOSAL_ACCURACY = 0.02
#: The stand-in is a poor one if this many iterations do not halve the breach.
_PATIENCE = 12
_MAX_ITERATIONS = 100


class _Steps:
    """Recent steps, and what each took off the gradient."""

    def __init__(self, penalty: Penalty) -> None:
        self._penalty = penalty
        self._steps, self._bends = np.empty((2, _MEMORY, len(penalty.l1)))
        self._hessian = np.zeros((_MEMORY, _MEMORY))
        self._count = 0

    def add(self, step: np.ndarray, bend: np.ndarray) -> None:
        slot = self._count % _MEMORY
        self._count += 1
        used = min(self._count, _MEMORY)
        self._steps[slot] = step
        self._bends[slot] = bend
        self._hessian[slot, :used] = self._hessian[:used, slot] = self._steps[:used] @ (bend + self._penalty.l2 * step)

    def best(self, coef: np.ndarray, gradient: np.ndarray, signed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point and its gradient, if the coefficients keep the signs of `signed`."""
        used = min(self._count, _MEMORY)
        if not used:
            return coef, gradient
        steps = self._steps[:used]
        bends = self._bends[:used]
        hessian = self._hessian[:used, :used]
        pull = np.where(signed == 0, 0, gradient - self._penalty.slope(coef, signed))
        amounts = np.linalg.solve(hessian + np.diag(_RIDGE * hessian.diagonal() + 1e-300), steps @ pull)
        return coef + amounts @ steps, gradient - amounts @ bends


def solve_in_passes(model: Quadratic, metric: Metric) -> tuple[Step, int, bool]:
    """The step, the number of iterations, and whether they were enough."""
    penalty = model.penalty
    steps = _Steps(model.penalty)
    coef = model.coef
    gradient = model.gradient
    target = model.coef
    move = np.zeros(model.block.n_rows, model.precision)
    breaches = [penalty.breaches(coef, gradient).max()]
    while len(breaches) <= _MAX_ITERATIONS and not _has_stalled(breaches):
        accuracy = _PROPOSAL_ACCURACY * min(*breaches, 1)
        target = metric.minimise(penalty, *steps.best(coef, gradient, target), accuracy)
        if not penalty.change(coef, target) < gradient @ (target - coef):  # the signs changed too much
            target = metric.minimise(penalty, coef, gradient, accuracy)
        step = target - coef
        own_move = model.products.combine(model.columns, model.shift, step, model.precision)
        bend = model.products.correlate(model.columns, model.shift, model.loss.bent(model.point, own_move))
        breaches.append(penalty.breaches(target, gradient - bend).max())
        done = breaches[-1] <= model.accuracy
        share = 1.0 if done else min(penalty.best_share(coef, step, -gradient @ step, step @ bend), 1.0)
        if not share > 0:
            break
        coef = target if share == 1 else coef + share * step
        gradient = gradient - share * bend
        move += np.multiply(own_move, share, out=own_move)
        if done:
            break
        steps.add(step, bend)
    found = Step(coef.copy(), np.zeros(len(model.loss.free)), move.astype(np.float64, copy=False))
    model.refit_free(found)
    return found, len(breaches) - 1, breaches[-1] <= model.accuracy


def _has_stalled(breaches: list[float]) -> bool:
    return len(breaches) > _PATIENCE + 1 and not min(breaches[-_PATIENCE:]) < min(breaches[1:-_PATIENCE]) / 2
