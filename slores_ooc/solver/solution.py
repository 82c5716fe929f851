"""A model as the solver holds it, and the one that every path starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.projection import Units
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.multinomial.products import ClassProducts
from slores_ooc.solver.newton import Iterate, Newton
from slores_ooc.solver.penalty import Penalty
from slores_ooc.solver.steps.joint import JointStepper
from slores_ooc.solver.steps.quadratic import Products


@dataclass(frozen=True)
class Solution:
    lam: float
    #: Ascending, with their coefficients, none of which is zero.
    columns: np.ndarray
    coef: np.ndarray
    #: The coefficients of `Loss.free`; None in a guess that has none.
    free: np.ndarray | None
    #: `free` after one more step: what the model reports.
    polished: np.ndarray | None = None

    def at(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients of the given columns."""
        if not len(self.columns):
            return np.zeros(len(columns))
        place = self.columns.searchsorted(columns)
        return np.where(self.columns.take(place, mode="clip") == columns, self.coef.take(place, mode="clip"), 0.0)

    def renumbered(self, columns: np.ndarray) -> "Solution":
        """With a new number for each column; those numbered -1 are dropped."""
        order = np.argsort(columns)[np.count_nonzero(columns < 0) :]
        return replace(self, columns=columns[order], coef=self.coef[order])

    def by_class(self, n_classes: int) -> list["Solution"]:
        """With the block's own column numbers."""
        if n_classes == 1:
            return [self]
        columns, classes = np.divmod(self.columns, n_classes)
        order = np.argsort(classes.astype(np.int16), kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(classes, minlength=n_classes))[:-1])
        pairs = zip(parts, np.split(np.asarray(self.free), n_classes), strict=True)
        return [Solution(self.lam, columns[own], self.coef[own], free) for own, free in pairs]

    @staticmethod
    def of_classes(parts: Sequence["Solution"]) -> "Solution":
        """Undoes `by_class`."""
        if len(parts) == 1:
            return parts[0]
        columns = np.concatenate([one.columns * len(parts) + code for code, one in enumerate(parts)])
        free = None if parts[0].free is None else np.concatenate([np.asarray(one.free) for one in parts])
        return Solution(parts[0].lam, columns, np.concatenate([one.coef for one in parts]), free).renumbered(columns)


def products_for(data: Columns, loss: Loss, row_copy: RowCopy) -> Products:
    return row_copy if loss.n_classes == 1 else ClassProducts(data.block, data.shift, loss.n_classes)


def empty_model(loss: Loss) -> tuple[Solution, np.ndarray]:
    """The best model without any penalised column, and its dual point."""
    no_columns = np.empty(0, np.int64)
    nothing = np.empty(0)
    shift = np.empty(0)
    shift.flags.writeable = False  # as in any other block, so that no kernel is compiled twice
    data = Columns(Block.dense(np.empty((0, len(loss.problem.sign)))), Units(shift, nothing), shift, nothing, nothing)
    zeros = np.zeros(data.block.n_rows if loss.n_classes == 1 else (loss.n_classes, data.block.n_rows))
    now = Iterate(no_columns, nothing, loss.start(), loss.at(loss.predictor(zeros, loss.start())), nothing)
    if loss.problem.offset is not None or loss.problem.unpenalised is not None:
        products = products_for(data, loss, RowCopy(data.block))
        newton = Newton(data, loss, Penalty(nothing, nothing), products, JointStepper(0))
        now = newton.solve(now, 1.0, 1e-300)  # until rounding stops it
    return Solution(math.inf, no_columns, nothing, now.free), now.point.dual
