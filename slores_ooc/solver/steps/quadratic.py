"""The subproblem of a Newton step: the loss's second-order model plus the exact penalty, over a few columns."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.solver.loss import Loss, Point

#: The loss is nothing like its second-order model over a move this long, so refining such a step is wasted.
_HOPELESS = 1e3


class Products(Protocol):
    """Those of `blocks/products.py`, for one block."""

    def work(self, columns: np.ndarray, /) -> float: ...

    def combine(self, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray, dtype: Any = ..., /) -> np.ndarray: ...

    def correlate(self, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray, /) -> np.ndarray: ...

    def moments(self, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray, /) -> np.ndarray: ...


class Step(NamedTuple):
    """New coefficients, with the change in the unpenalised ones that they call for, and in the predictor."""

    coef: np.ndarray
    free: np.ndarray
    move: np.ndarray


class Quadratic(NamedTuple):
    block: Block
    products: Products
    columns: np.ndarray
    #: Per column of the block.
    shift: np.ndarray
    loss: Loss
    point: Point
    #: Per chosen column: the coefficient and the product with the dual at the point.
    coef: np.ndarray
    gradient: np.ndarray
    #: A `Penalty`; `joint.py` also takes a `GroupPenalty`.
    penalty: Any
    #: Stop when no optimality condition is breached by more than this share of the L1 penalty.
    accuracy: float

    @property
    def precision(self) -> Any:
        """For the products of a step. Plain dense columns are read no faster for a narrower vector."""
        return np.float32 if self.block.is_packed or self.block.is_sparse else np.float64

    def refit_free(self, step: Step) -> None:
        """Move the unpenalised coefficients to their best values for the step, in place."""
        change = -self.loss.following(self.point, step.move)
        np.add(step.free, change, out=step.free)
        np.add(step.move, self.loss.combine(change), out=step.move)

    def step_to(self, coef: np.ndarray) -> Step:
        move = self.products.combine(self.columns, self.shift, coef - self.coef)
        step = Step(coef, np.zeros(len(self.point.step)), move)
        self.refit_free(step)
        return step

    def unexplained(self, at: int) -> np.ndarray:
        """What the unpenalised columns leave of one column."""
        column = self.products.combine(self.columns[at : at + 1], self.shift, np.ones(1))
        step = Step(self.coef, np.zeros(len(self.point.step)), column)
        for _ in range(2):  # the second pass removes the rounding of the first
            self.refit_free(step)
        return step.move

    def is_overrun(self, step: Step) -> bool:
        """Samples without curvature can leave the model without a minimum, and its solvers without an end."""
        return not self.loss.length(self.point, step.move, _HOPELESS) <= _HOPELESS


class Minimiser(Protocol):
    #: Entries visited so far.
    work: float

    def minimise(self, model: Quadratic) -> Step: ...

    def start_afresh(self) -> None:
        """The next steps have other columns, or other curvatures."""
