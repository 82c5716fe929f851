"""The subproblem of a Newton step: the loss's second-order model plus the exact penalty, over a few columns."""

from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.products import combine
from slores_ooc.jit import primitive
from slores_ooc.solver.loss import Loss, Point

#: The loss is nothing like its second-order model over a move this long, so refining such a step is wasted.
_HOPELESS = 1e3


class Step(NamedTuple):
    """New coefficients, with the change in the unpenalised ones that they call for, and in the predictor."""

    coef: np.ndarray
    free: np.ndarray
    move: np.ndarray


class Quadratic(NamedTuple):
    block: Block
    columns: np.ndarray
    #: Per column of the block.
    shift: np.ndarray
    loss: Loss
    point: Point
    #: Per chosen column: the coefficient and the product with the dual at the point, and the two penalties.
    coef: np.ndarray
    gradient: np.ndarray
    l1: np.ndarray
    l2: np.ndarray
    #: Stop when no optimality condition is breached by more than this share of the L1 penalty.
    accuracy: float

    def refit_free(self, step: Step) -> None:
        """Move the unpenalised coefficients to their best values for the step, in place."""
        change = -self.point.inverse @ (self.loss.free @ (self.point.curvature * step.move))
        np.add(step.free, change, out=step.free)
        np.add(step.move, self.loss.combine(change), out=step.move)

    def step_to(self, coef: np.ndarray) -> Step:
        step = Step(
            coef, np.zeros(len(self.loss.free)), combine(self.block, self.columns, self.shift, coef - self.coef)
        )
        self.refit_free(step)
        return step

    def unexplained(self, at: int) -> np.ndarray:
        """What the unpenalised columns leave of one column."""
        column = combine(self.block, self.columns[at : at + 1], self.shift, np.ones(1))
        step = Step(self.coef, np.zeros(len(self.loss.free)), column)
        for _ in range(2):  # the second pass removes the rounding of the first
            self.refit_free(step)
        return step.move

    def is_overrun(self, step: Step) -> bool:
        """Samples without curvature can leave the model without a minimum, and its solvers without an end."""
        return not self.loss.length(self.point, step.move, _HOPELESS) <= _HOPELESS

    def penalty_change(self, old: np.ndarray, new: np.ndarray) -> float:
        return float(self.l1 @ (np.abs(new) - np.abs(old)) + self.l2 @ ((new - old) * (new + old)) / 2)


@primitive
def coordinate_minimum(coef: float, gradient: float, curvature: float, l1: float, l2: float) -> float:
    pull = coef * curvature + gradient
    # The slack keeps an exact copy of an active column from entering on rounding alone.
    if abs(pull) <= l1 * (1 + 1e-14) or curvature + l2 <= 0:
        return 0.0
    return (pull - np.copysign(l1, pull)) / (curvature + l2)
