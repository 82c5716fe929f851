"""Which way to solve each Newton subproblem, judged by its size and by how the last ones went."""

import math

import numpy as np

from slores_ooc.blocks.products import work_of
from slores_ooc.solver.steps.blockwise import solve_in_blocks
from slores_ooc.solver.steps.descent import descend
from slores_ooc.solver.steps.hessian import hessian_of, solve_on_hessian
from slores_ooc.solver.steps.metric import Metric
from slores_ooc.solver.steps.passes import solve_in_passes
from slores_ooc.solver.steps.quadratic import Quadratic, Step

#: With fewer entries, the Python between two passes costs more than the passes do.
WORTH_PASSES = 150_000
#: Plain columns that stay in the cache between the two uses in a sweep of descent gain nothing from passes.
_WORTH_PLAIN_PASSES = 2_000_000
#: Columns can only be nearly orthogonal if there are this many rows for each.
_ROWS_PER_COLUMN = 2
#: The cost of a metric, in passes.
_METRIC_PASSES = 3
_MAX_SWEEPS = 1000
#: The fixed cost of a sweep, in entries.
_SWEEP_OVERHEAD = 200_000
#: A sweep over blocks of this many columns costs as much as sixty of descent.
_WIDEST_BLOCK = 256


def widest_hessian(room: int) -> int:
    """Solving on a Hessian makes three copies of it. Two columns are the least that can trade places."""
    return max(2, math.isqrt(room // (4 * 8)))


class Stepper:
    def __init__(self, places: np.ndarray, scratch_bytes: int) -> None:
        """`places` has the position in the data of each column of the block."""
        self._places = places
        self._widest = widest_hessian(scratch_bytes)
        #: How many sweeps descent took last time; decides between it and the Hessian.
        self._sweeps = 6.0
        #: Each time that passes fail, they are left aside for twice as many steps.
        self._failures = self._resting = 0
        self._metric: Metric | None = None
        #: Entries visited so far.
        self.work = 0.0

    def minimise(self, model: Quadratic) -> Step:
        if not len(model.columns):
            return model.step_to(model.coef)
        entries = work_of(model.block, model.columns)
        is_tall = model.block.n_rows >= _ROWS_PER_COLUMN * len(model.columns)
        self._resting -= 1
        if (
            entries >= (WORTH_PASSES if model.block.is_packed else _WORTH_PLAIN_PASSES)
            and is_tall
            and self._resting < 0
        ):
            with np.errstate(all="ignore"):  # what overflows float32 ends as a failure
                step, count, done = solve_in_passes(model, self._metric_for(model, entries))
            self.work += 2 * count * entries
            if done:
                self._failures = 0
                return step
            self._failures += 1
            self._resting = 2**self._failures
        return self._by_columns(model, entries)

    def start_afresh(self) -> None:
        self._metric = None

    def _metric_for(self, model: Quadratic, entries: float) -> Metric:
        self._metric = self._metric and self._metric.adapted(model)
        if self._metric is None:
            self._metric = Metric.of(model, self._places, self._widest)
            self.work += _METRIC_PASSES * entries
        return self._metric

    def _by_columns(self, model: Quadratic, entries: float) -> Step:
        """Descend until that has cost as much as the Hessian would, then switch."""
        width = len(model.columns)
        start = model.coef
        hessian_cost = width * (entries / 2 + model.block.n_rows) + width**3
        fits = width <= self._widest
        break_even = min(hessian_cost / (2 * entries + _SWEEP_OVERHEAD) if fits else math.inf, _MAX_SWEEPS - 1)
        if self._sweeps <= break_even:
            step, self._sweeps, done = descend(model, int(min(2 * break_even, _MAX_SWEEPS)))
            self.work += 2 * entries * self._sweeps
            if done:
                return step
            start = step.coef
        if fits:
            self.work += hessian_cost
            hessian = hessian_of(model)
            gradient = model.gradient - hessian @ (start - model.coef)
            return model.step_to(solve_on_hessian(hessian, model.penalty, start, gradient, model.accuracy))
        size = min(self._widest, _WIDEST_BLOCK)
        self.work += size * entries
        return solve_in_blocks(model, size)
