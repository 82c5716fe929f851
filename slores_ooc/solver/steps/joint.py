"""Solve a Newton subproblem whose coefficients are tied, by groups or by the multinomial loss.

Away from zero a group's norm is smooth, so each round takes a Newton step on the groups that are in the model or
press to enter. A group that the step would carry through zero stops there. Coefficients are taken times their L1
penalties, and gradients divided by them.
"""

import math
from typing import Any

import numpy as np

from slores_ooc.problem.groups import Pools
from slores_ooc.solver.group_penalty import AnyPenalty, GroupPenalty
from slores_ooc.solver.steps.choice import widest_hessian
from slores_ooc.solver.steps.curvatures import PRODUCT_OVERHEAD, Explicit, Iterative, Stiffness
from slores_ooc.solver.steps.quadratic import Quadratic, Step

#: The next Newton step goes on from where these end.
_MAX_ROUNDS = 200
_MAX_PRODUCTS = 1000
#: A Hessian of this many coefficients takes 2 MB, which any budget's allowance for the program covers.
_ALWAYS_FITS = 256
#: A product of matrices takes this many entries in the time of one of ours.
_MATRIX_SPEED = 8
#: No optimum's penalty is above the null loss, so where the loss is flat a step need not be a million times that.
_LEAST_CURVATURE = 1e-6
#: How much harder a group is to turn than to stretch, at most; and as it enters, when it should only stretch.
_STIFFEST = 1e12
_ENTERING_STIFFNESS = 1e6
#: A group enters if it passes its limit by more than rounding, which keeps an exact copy of another out.
_PAST_LIMIT = 1 + 1e-14
#: A step that gains nothing at this share of its length is rounding.
_HALVINGS = 30


class JointStepper:
    def __init__(self, scratch_bytes: int) -> None:
        self._widest = max(widest_hessian(scratch_bytes // 2), _ALWAYS_FITS)
        #: How many products conjugate gradients took last time; decides between them and the Hessian.
        self._products = 10.0
        self.work = 0.0

    def start_afresh(self) -> None:
        pass

    def minimise(self, model: Quadratic) -> Step:
        """Iterate until that has cost as much as the Hessian would, then switch."""
        width = len(model.columns)
        n_rows = model.block.n_rows
        if not width:
            return model.step_to(model.coef)
        entries = model.products.work(model.columns)
        product_cost = 2 * entries + 4 * model.point.curvature.size
        building = entries / 2 + n_rows if model.loss.n_classes == 1 else width * n_rows / _MATRIX_SPEED
        hessian_cost = width * building + width**3 if width <= self._widest else math.inf
        break_even = min(hessian_cost / (product_cost + PRODUCT_OVERHEAD), _MAX_PRODUCTS)
        origin = model.coef * model.penalty.l1
        gradient = model.gradient / model.penalty.l1
        coef = origin
        done = False
        with np.errstate(all="ignore"):  # what overflows gains nothing, and so is not taken
            if self._products <= break_even or width > self._widest:
                iterative = Iterative(model, min(2 * break_even, _MAX_PRODUCTS), self._widest**2)
                coef, done = _descend(model, iterative, origin, gradient)
                self._products = iterative.products if done else 2 * break_even
                self.work += iterative.products * product_cost
            if not done and width <= self._widest:
                explicit = Explicit(model)
                coef = _descend(model, explicit, coef, gradient - explicit.times(coef - origin))[0]
                self.work += hessian_cost
        return model.step_to(np.where(coef == origin, model.coef, coef / model.penalty.l1))


def _in_own_units(penalty: Any) -> AnyPenalty:
    ones = np.ones(len(penalty.l1))
    ridge = penalty.l2 / penalty.l1 / penalty.l1
    return GroupPenalty(ones, ridge, penalty.pools) if isinstance(penalty, GroupPenalty) else type(penalty)(ones, ridge)


def _descend(
    model: Quadratic, curvature: Explicit | Iterative, coef: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Better coefficients, and whether they are good enough."""
    penalty = _in_own_units(model.penalty)
    allowed = np.ones(len(coef), bool)
    for _ in range(_MAX_ROUNDS):
        if penalty.breaches(coef, pull).max() <= model.accuracy:
            return coef, True
        sizes = penalty.norms(coef)
        pulls = penalty.norms(pull)
        part = np.flatnonzero((sizes > 0) | (allowed & (pulls > _PAST_LIMIT)))
        unit = np.where(sizes > 0, coef / sizes, pull / pulls)
        found = None
        if len(part):
            stiffness = _stiffness(penalty.take(part), sizes[part], unit[part], curvature.diagonal[part])
            own = curvature.solve(part, stiffness, (pull - unit - penalty.l2 * coef)[part], model.accuracy)
            if own is None:
                break
            step = np.zeros(len(coef))
            step[part] = own
            outwards = penalty.sums(np.where(step == 0, 0, unit * step))
            found = _search(curvature, penalty, coef, pull, step, np.where(outwards < 0, sizes / -outwards, np.inf))
        if found is None and allowed.all():
            break
        if found is None:
            allowed[:] = True
            continue
        coef, pull, stopped = found
        # After a step that was cut short, the others settle before any group may enter, or enter again.
        allowed = np.ones(len(coef), bool) if stopped is None else np.isin(np.arange(len(coef)), part) & ~stopped
    return coef, False


def _stiffness(penalty: AnyPenalty, sizes: np.ndarray, unit: np.ndarray, diagonal: np.ndarray) -> Stiffness:
    """The penalty's Hessian. A group's norm has (I - u uᵀ) / its size."""
    ridge = penalty.l2 + _LEAST_CURVATURE
    if not isinstance(penalty, GroupPenalty):
        return Stiffness(ridge, unit[:0], unit[:0], np.empty(0, np.int64))
    pools: Pools = penalty.pools
    stretching = pools.sums(unit * unit * (diagonal + ridge))
    turning = np.minimum(1 / sizes, np.where(sizes > 0, _STIFFEST, _ENTERING_STIFFNESS) * stretching)
    turning[np.bincount(pools.number)[pools.number] == 1] = 0
    return Stiffness(ridge + turning, -turning, unit, pools.number)


def _search(
    curvature: Explicit | Iterative,
    penalty: AnyPenalty,
    coef: np.ndarray,
    pull: np.ndarray,
    step: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
    """The longest share of a step that gains, where each group stops at zero after its `reach`.

    Returns the coefficients, their gradient, and unless all of the step was taken, a mask of those that stopped.
    """
    first = float(reach[reach > 0].min(initial=1))
    long_shares = sorted({share for share in (1, 0.5, 0.2, first**0.5, first) if share >= first}, reverse=True)
    bend = None
    for share in [*long_shares, *(first / 2 ** np.arange(1, _HALVINGS))]:
        stopped = reach <= share
        trial = np.where(stopped, 0, coef + share * step)
        # Short of the first stop, each move is half the one before.
        bend = bend / 2 if bend is not None and share < first / 2 else curvature.times(trial - coef)
        if (trial - coef) @ (bend / 2 - pull) + penalty.change(coef, trial) < 0:
            return trial, pull - bend, None if share == 1 or not stopped.any() else stopped
    return None
