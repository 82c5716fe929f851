"""Proximal Newton for one λ on a fixed set of columns. It stops on its estimate of the duality gap."""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.products import combine, correlate, work_of
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.blockwise import solve_in_blocks
from slores_ooc.solver.descent import descend
from slores_ooc.solver.gap import estimate_gap
from slores_ooc.solver.gram import hessian_of, solve_on_hessian
from slores_ooc.solver.loss import Loss, Point
from slores_ooc.solver.quadratic import Quadratic, Step

#: A sample with a huge cell gains one unit of margin a step, and a cell of 1e100 needs 460 of them.
MAX_STEPS = 600
_MAX_SWEEPS = 1000
_MAX_HALVINGS = 400
#: Give up after this many short steps in a row that fail to lower the gap: rounding has the last word.
_PATIENCE = 8
#: The third derivative of the loss is bounded by the second, so the model is accurate to 10% over such a step.
_SHORT_STEP = 0.3
_LONG_STEP = 4.0
#: A step must gain this share of what its slope promises, give or take the rounding of the loss.
_SUFFICIENT = 0.01
_ROUNDING = 1e-15
#: A step cut below this share was led astray by samples without curvature, so the next model gives each of them some.
#: That caution grows with each such step, up to the loss's largest curvature, and shrinks with each full one.
_POOR_SHARE = 0.1
_FIRST_CAUTION = 1e-4
_CAUTION_FACTOR = 30
_LEAST_CAUTION = 1e-10
_MOST_CAUTION = 0.25
#: The fixed cost of a sweep, in entries.
_SWEEP_OVERHEAD = 200_000
#: A sweep over blocks of this many columns costs as much as sixty of descent.
_WIDEST_BLOCK = 256


class Iterate(NamedTuple):
    """Coefficients for some columns of the block, with the loss and the gradient there."""

    columns: np.ndarray
    coef: np.ndarray
    free: np.ndarray
    point: Point
    gradient: np.ndarray


def _widest_hessian(room: int) -> int:
    """Solving on a Hessian makes three copies of it. Two columns are the least that can trade places."""
    return max(2, math.isqrt(room // (4 * 8)))


def _next_caution(caution: float, share: float) -> float:
    if share < _POOR_SHARE:
        return min(_CAUTION_FACTOR * caution or _FIRST_CAUTION, _MOST_CAUTION)
    if share < 1:
        return caution
    return caution / _CAUTION_FACTOR if caution > _LEAST_CAUTION else 0.0


class Newton:
    def __init__(self, data: Columns, loss: Loss, scratch_bytes: int) -> None:
        self._data, self._loss = data, loss
        self._max_hessian = _widest_hessian(scratch_bytes)
        #: How many sweeps descent took last time; decides between it and the Hessian.
        self._sweeps = 6.0
        #: Entries visited so far.
        self.work = 0.0

    def point(self, columns: np.ndarray, coef: np.ndarray, free: np.ndarray, caution: float = 0.0) -> Point:
        penalised = combine(self._data.block, columns, self._data.shift, coef)
        return self._loss.at(self._loss.predictor(penalised, free), caution)

    def gradient(self, columns: np.ndarray, dual: np.ndarray) -> np.ndarray:
        self.work += work_of(self._data.block, columns)
        return correlate(self._data.block, columns, self._data.shift, dual)

    def solve(self, start: Iterate, lam: float, tolerance: float) -> tuple[Iterate, float]:
        """The solution and its gap, which is above `tolerance` if the solver had to give up."""
        data, now = self._data, start
        l1, l2 = lam * self._loss.problem.l1_ratio * data.factor[now.columns], lam * data.ridge[now.columns]
        lowest, idle, caution = math.inf, 0, 0.0
        for steps in range(MAX_STEPS + 1):
            gap, breach, penalty = estimate_gap(now.point, now.coef, now.gradient, l1, l2)
            lowest, idle = (gap, 0) if gap < 0.9 * lowest else (lowest, idle)
            if (gap <= tolerance and not caution) or idle >= _PATIENCE or steps == MAX_STEPS:
                break
            # The gap is about the breach times the penalty. Far away, a rough step serves as well as an exact one.
            accuracy = max(min(tolerance / max(penalty, tolerance), 0.1 * breach), min(breach, 0.3) * 0.002, 1e-15)
            moving = np.flatnonzero((now.coef != 0) | (np.abs(now.gradient) > 0.998 * l1))
            terms = now.coef[moving], now.gradient[moving], l1[moving], l2[moving]
            model = Quadratic(data.block, now.columns[moving], data.shift, self._loss, now.point, *terms, accuracy)
            now, length, caution = self._step(now, moving, model, caution)
            idle += length <= _SHORT_STEP and not caution
        return now, gap

    def _step(self, now: Iterate, moving: np.ndarray, model: Quadratic, caution: float) -> tuple[Iterate, float, float]:
        """The next iterate, the most that any sample's predictor moved, and the caution that the iterate has."""
        loss, point = self._loss, now.point
        target, free_move, move = self._minimise(model)
        free_move += point.step
        move += loss.combine(point.step)
        length = loss.length(point, move, _SHORT_STEP)
        share = 1.0 if length <= _SHORT_STEP else self._search(model, target, move, length)
        caution = _next_caution(caution, share)
        coef, free = now.coef.copy(), now.free
        if share > 0:
            coef[moving] = target if share == 1 else model.coef + share * (target - model.coef)
            free = free + share * free_move
        if length <= _LONG_STEP:
            point = loss.at(point.predictor + share * move, caution)
        else:  # the move is a difference of large terms, whose rounding would stay in the predictor
            point = self.point(now.columns, coef, free, caution)
        return Iterate(now.columns, coef, free, point, self.gradient(now.columns, point.dual)), share * length, caution

    def _search(self, model: Quadratic, target: np.ndarray, move: np.ndarray, length: float) -> float:
        """The share of the step to take."""
        predictor = model.point.predictor
        slope = model.penalty_change(model.coef, target) - model.point.residual @ move
        before = self._loss.value(predictor)
        noise = _ROUNDING * before

        def change_at(share: float) -> float:
            change = model.penalty_change(model.coef, model.coef + share * (target - model.coef))
            return change + self._loss.value(predictor + share * move) - before

        # Halve until the objective falls enough, and on while that is better: an overshoot flattens the loss.
        share, best, lowest = 1.0, 0.0, math.inf
        for _ in range(_MAX_HALVINGS if math.isfinite(length) else 0):
            change = change_at(share)
            if best and change >= lowest:
                break
            if change <= _SUFFICIENT * share * slope + noise or share * length <= _SHORT_STEP:
                best, lowest = share, change
                if share * length <= _LONG_STEP:
                    break
            share /= 2
        # Along a direction without curvature, only damping ends the step. Double it while that gains.
        while best >= 1 and length > _LONG_STEP and (change := change_at(2 * best)) < lowest - noise:
            best, lowest = 2 * best, change
        return best

    def _minimise(self, model: Quadratic) -> Step:
        """Descend until that has cost as much as the Hessian would, then switch."""
        width, start = len(model.columns), model.coef
        if not width:
            return model.step_to(start)
        entries = work_of(model.block, model.columns)
        hessian_cost = width * (entries / 2 + model.block.n_rows) + width**3
        fits = width <= self._max_hessian
        break_even = min(hessian_cost / (2 * entries + _SWEEP_OVERHEAD) if fits else math.inf, _MAX_SWEEPS - 1)
        if self._sweeps <= break_even:
            step, sweeps, done = descend(model, int(min(2 * break_even, _MAX_SWEEPS)))
            self.work += 2 * entries * sweeps
            self._sweeps = sweeps
            if done:
                return step
            start = step.coef
        if fits:
            self.work += hessian_cost
            return model.step_to(solve_on_hessian(model, hessian_of(model), start))
        size = min(self._max_hessian, _WIDEST_BLOCK)
        self.work += size * entries
        return solve_in_blocks(model, size)
