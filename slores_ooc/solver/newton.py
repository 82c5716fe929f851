"""Proximal Newton for one λ on a fixed set of columns. It stops on its estimate of the duality gap."""

import math
from typing import NamedTuple

import numpy as np

from slores_ooc.problem.columns import Columns
from slores_ooc.solver.gap import estimate_gap
from slores_ooc.solver.group_penalty import AnyPenalty
from slores_ooc.solver.loss import Loss, Point
from slores_ooc.solver.steps.choice import WORTH_PASSES
from slores_ooc.solver.steps.quadratic import Minimiser, Products, Quadratic

#: A sample with a huge cell gains one unit of margin a step, and a cell of 1e100 needs 460 of them.
MAX_STEPS = 600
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
#: A column joins a step once its gradient is this close to the limit.
_ABOUT_TO_ENTER = 0.998
#: What a step aims to leave of the breach: the curvature of the loss would leave about this share of its square
#: anyway, but no step aims for less or more than these shares.
_LEFT_BY_CURVATURE = 0.03
_LEAST_LEFT = 0.002
_MOST_LEFT = 0.1
#: A gap counts as lower once it has fallen to this share.
_PROGRESS = 0.9
#: A rough solution needs no smaller breach.
_ROUGH_BREACH = 0.01


class Iterate(NamedTuple):
    """Coefficients for some columns of the block, with the loss and the gradient there."""

    columns: np.ndarray
    coef: np.ndarray
    free: np.ndarray
    point: Point
    gradient: np.ndarray


def _accuracy(breach: float, tolerance: float, penalty: float) -> float:
    """The breach that a step should leave. Far from the end, a rough step serves as well as an exact one."""
    enough = tolerance / max(penalty, tolerance)  # the gap is about the breach times the penalty
    attainable = min(breach, 1.0) * min(max(_LEFT_BY_CURVATURE * breach, _LEAST_LEFT), _MOST_LEFT)
    return max(min(enough, _MOST_LEFT * breach), attainable, _ROUNDING)


def _next_caution(caution: float, share: float) -> float:
    if share < _POOR_SHARE:
        return min(_CAUTION_FACTOR * caution or _FIRST_CAUTION, _MOST_CAUTION)
    if share < 1:
        return caution
    return caution / _CAUTION_FACTOR if caution > _LEAST_CAUTION else 0.0


class Newton:
    def __init__(self, data: Columns, loss: Loss, penalty: AnyPenalty, products: Products, stepper: Minimiser) -> None:
        """`penalty` is that of the whole block at λ = 1."""
        self._data = data
        self._loss = loss
        self._penalty = penalty
        self._products = products
        self._stepper = stepper
        self._own_work = 0.0

    @property
    def work(self) -> float:
        """Entries visited so far."""
        return self._own_work + self._stepper.work

    def point(self, columns: np.ndarray, coef: np.ndarray, free: np.ndarray, caution: float = 0.0) -> Point:
        penalised = self._products.combine(columns, self._data.shift, coef)
        return self._loss.at(self._loss.predictor(penalised, free), caution)

    def gradient(self, columns: np.ndarray, dual: np.ndarray, roughly: bool = False) -> np.ndarray:
        """`roughly` allows float32 where that is faster."""
        block = self._data.block
        self._own_work += (work := self._products.work(columns))
        narrow = roughly and block.is_packed and work >= WORTH_PASSES
        return self._products.correlate(columns, self._data.shift, dual.astype(np.float32) if narrow else dual)

    def solve(self, start: Iterate, lam: float, tolerance: float, rough_steps: float = math.inf) -> Iterate:
        """Until the gap is within `tolerance`, or stops falling. A rough solution ends after some full steps."""
        now = start
        penalty = self._penalty.take(start.columns).times(lam)
        lowest = math.inf
        idle = 0
        caution = 0.0
        full_steps = 0
        for _ in range(MAX_STEPS):
            gap, breach, size = estimate_gap(now.point, now.coef, now.gradient, penalty)
            if gap < _PROGRESS * lowest:
                lowest = gap
                idle = 0
            solved = gap <= tolerance or full_steps >= rough_steps
            if (solved and not caution) or idle >= _PATIENCE:
                break
            moving = penalty.within_reach(now.coef, now.gradient, _ABOUT_TO_ENTER)
            model = Quadratic(
                block=self._data.block,
                products=self._products,
                columns=now.columns[moving],
                shift=self._data.shift,
                loss=self._loss,
                point=now.point,
                coef=now.coef[moving],
                gradient=now.gradient[moving],
                penalty=penalty.take(moving),
                accuracy=max(_accuracy(breach, tolerance, size), _ROUGH_BREACH * (rough_steps < math.inf)),
            )
            now, share, length = self._step(now, moving, model, caution)
            caution = _next_caution(caution, share)
            idle += share * length <= _SHORT_STEP and not caution
            full_steps = full_steps + 1 if share >= 1 / 2 else 0
            if length > _LONG_STEP:
                self._stepper.start_afresh()
        self._stepper.start_afresh()
        return now

    def _step(self, now: Iterate, moving: np.ndarray, model: Quadratic, caution: float) -> tuple[Iterate, float, float]:
        """The next iterate, the share of the step that was taken, and the most that all of it moves a predictor."""
        loss = self._loss
        point = now.point
        target, free_move, move = self._stepper.minimise(model)
        free_move += point.step
        move += loss.combine(point.step)
        length = loss.length(point, move, _SHORT_STEP)
        share = 1.0 if length <= _SHORT_STEP else self._search(model, target, move, length)
        caution = _next_caution(caution, share)
        coef = now.coef.copy()
        free = now.free
        if share > 0:
            coef[moving] = target if share == 1 else model.coef + share * (target - model.coef)
            free = free + share * free_move
        if length <= _LONG_STEP:
            point = loss.at(np.add(point.predictor, move if share == 1 else share * move, out=move), caution)
        else:  # the move is a difference of large terms, whose rounding would stay in the predictor
            point = self.point(now.columns, coef, free, caution)
        return Iterate(now.columns, coef, free, point, self.gradient(now.columns, point.dual)), share, length

    def _search(self, model: Quadratic, target: np.ndarray, move: np.ndarray, length: float) -> float:
        """The share of the step to take."""
        predictor = model.point.predictor
        slope = model.penalty.change(model.coef, target) - np.vdot(model.point.residual, move)
        before = self._loss.value(predictor)
        noise = _ROUNDING * before

        def change_at(share: float) -> float:
            change = model.penalty.change(model.coef, model.coef + share * (target - model.coef))
            return change + self._loss.value(predictor, move, share) - before

        # Halve until the objective falls enough, and on while that is better: an overshoot flattens the loss.
        share = 1.0
        best = 0.0
        lowest = math.inf
        for _ in range(_MAX_HALVINGS if math.isfinite(length) else 0):
            change = change_at(share)
            if best and change >= lowest:
                break
            if change <= _SUFFICIENT * share * slope + noise or share * length <= _SHORT_STEP:
                best = share
                lowest = change
                if share * length <= _LONG_STEP:
                    break
            share /= 2
        # Along a direction without curvature, only damping ends the step. Double it while that gains.
        while best >= 1 and length > _LONG_STEP and (change := change_at(2 * best)) < lowest - noise:
            best = 2 * best
            lowest = change
        return best
