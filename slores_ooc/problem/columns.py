"""A block's columns as one problem sees them."""

from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import Moments, shifts
from slores_ooc.blocks.projection import Units
from slores_ooc.problem.objective import Problem


class Columns(NamedTuple):
    block: Block
    units: Units
    #: Subtracted from each column before any sum, and made up for by the intercept. It only serves precision.
    shift: np.ndarray
    #: f: the column's L1 penalty is λ α f. Infinite for a column that never enters.
    factor: np.ndarray
    #: The column's ridge penalty is λ ridge β² / 2.
    ridge: np.ndarray
    #: Each column's group, if there are any. All classes of a multinomial model then share it.
    group: np.ndarray | None = None

    @staticmethod
    def of(
        block: Block, problem: Problem, moments: Moments, factors: np.ndarray | None, group: np.ndarray | None = None
    ) -> "Columns":
        """`moments` are taken under the problem's weights; `factors` are the study's, for these columns."""
        factor = problem.penalty_factors(moments.mean, moments.deviation, factors)
        ridge = np.where(np.isfinite(factor), factor, 0) * (1 - problem.l1_ratio)
        if problem.standardize:
            ridge *= moments.deviation
        if problem.intercept:
            centre = np.array(moments.mean)
            shift = shifts(block, moments, problem.typical_rows)
        else:
            centre = shift = np.zeros(block.width)
        # The certificate relies on these, so the solver must not be able to change them.
        for values in (centre, shift, factor, ridge):
            values.flags.writeable = False
        return Columns(block, Units(centre, spread_of(problem, moments)), shift, factor, ridge, group)


def spread_of(problem: Problem, moments: Moments) -> np.ndarray:
    """The weighted norm of what the intercept leaves of each column."""
    return moments.deviation if problem.intercept else np.hypot(moments.deviation, moments.mean)
