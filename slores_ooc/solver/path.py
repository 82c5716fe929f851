"""Follow one problem down a path of λ on a block in memory.

Each λ starts from an extrapolation of the last solutions and is solved on the columns that look close to entering.
A column far from entering is not even looked at until λ has fallen enough. All of that is guesswork: the
certificate finds what the guesses missed, and `mend` takes it in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.products import combine, whole_work
from slores_ooc.blocks.projection import Units
from slores_ooc.problem import exact
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.newton import Iterate, Newton
from slores_ooc.solver.steps.choice import Stepper

#: A longer jump in λ is taken in stages, which keeps the set of entering columns small.
_LONGEST_JUMP = 0.6
_STAGE_TOLERANCE = 1e-3
import os
_BOLD_JUMP = float(os.environ.get("JUMP", 0.35))
_ROWS_PER_COLUMN = 20
_TALL = 20_000
#: A column's correlation is assumed to rise at most this fast as λ falls. The strong rule assumes 1.
_SLOPE = 0.3
_THOROUGH = 6
#: The share of the tolerance to aim for; the rest is for the certificate's rounding and for columns at their limit.
_AIM = 0.9
#: How often, and by how much, to aim lower when the certificate rejects a solution without naming a new column.
_MAX_RETRIES = 4
_TIGHTENING = 0.1
_MAX_STAGES = 80
_NONE = np.empty(0, np.int64)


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


def empty_model(loss: Loss) -> tuple[Solution, np.ndarray]:
    """The best model without any penalised column, and its dual point."""
    nothing = np.empty(0)
    shift = np.empty(0)
    shift.flags.writeable = False  # as in any other block, so that no kernel is compiled twice
    data = Columns(Block.dense(np.empty((0, len(loss.problem.sign)))), Units(shift, nothing), shift, nothing, nothing)
    now = Iterate(
        _NONE, nothing, loss.start(), loss.at(loss.predictor(np.zeros(data.block.n_rows), loss.start())), nothing
    )
    if loss.problem.offset is not None or loss.problem.unpenalised is not None:
        now = Newton(data, loss, Stepper(_NONE, 0)).solve(now, 1.0, 1e-300)  # until rounding stops it
    return Solution(math.inf, _NONE, nothing, now.free), now.point.dual


class PathSolver:
    def __init__(
        self, data: Columns, loss: Loss, start: Solution, correlation: np.ndarray, tol: float, stepper: Stepper
    ) -> None:
        """`start` is the empty model, and `correlation` is each column's product with its dual point."""
        self.data, self.loss, self._tol = data, loss, tol
        self._newton = Newton(data, loss, stepper)
        #: In units of λ, a column enters where its correlation times this reaches λ.
        self._to_level = 1 / (loss.problem.l1_ratio * data.factor)
        level = np.abs(correlation) * self._to_level
        self._top = float(level.max(initial=0))
        self._due = np.where(self._to_level > 0, self._next_look(level, self._top), -1.0)
        self._trail = [replace(start, lam=min(start.lam, self._top))]
        self._last_guess: Solution | None = None
        self._work_before = 0.0
        #: By λ index. Until a solution is closed: the columns that it was solved on, and how often it was retried.
        self.solutions: dict[int, Solution] = {}
        self._open: dict[int, tuple[np.ndarray, int]] = {}

    @property
    def work(self) -> float:
        return self._newton.work

    @staticmethod
    def _next_look(level: np.ndarray, lam: float) -> np.ndarray:
        return (level + _SLOPE * lam) / (1 + _SLOPE)

    def advance(self, index: int, lam: float, guess: Solution | None = None) -> np.ndarray:
        """Solve the next λ, and propose a dual point. `guess` is an earlier answer, on other columns or rows."""
        if guess is not None and guess.free is None:
            guess = self._vetted(guess, lam)
        if guess is None:
            self._approach(lam)
        now, self.solutions[index] = self._step(lam, guess, self._tol)
        self._open[index] = now.columns, 0
        return now.point.dual

    def _approach(self, lam: float) -> None:
        """Take a long jump in rough stages. The last is at λ itself, so that the exact solve starts with every column
        that it needs."""
        n_rows = self.data.block.n_rows
        for stage in range(_MAX_STAGES):
            last = self._trail[-1]
            jump = _BOLD_JUMP if n_rows > max(_TALL, _ROWS_PER_COLUMN * len(last.columns)) else _LONGEST_JUMP
            if last.lam * (_LONGEST_JUMP if not stage else 1) <= lam:
                break
            stages_left = math.ceil(math.log(lam / last.lam) / math.log(jump))
            halt = last.lam * (lam / last.lam) ** (1 / stages_left) if stages_left > 1 else lam
            self._step(halt, None, max(self._tol, _STAGE_TOLERANCE * lam / self._top), rough=True)

    def _vetted(self, guess: Solution, lam: float) -> Solution | None:
        """A guess from another fit, completed from the last solution; None if that solution is the better start."""
        data, problem, last = self.data, self.loss.problem, self._trail[-1]
        guess = guess.renumbered(np.where(self._to_level[guess.columns] > 0, guess.columns, -1))
        own, theirs = (combine(data.block, one.columns, data.shift, one.coef) for one in (last, guess))
        free = np.array(last.free)
        free[: int(problem.intercept)] += problem.weights @ (own - theirs)
        guess = replace(guess, free=free)

        def objective(solution: Solution, penalised: np.ndarray) -> float:
            size, columns = np.abs(solution.coef), solution.columns
            penalty = size @ (problem.l1_ratio * data.factor[columns] + data.ridge[columns] * size / 2)
            return self.loss.value(self.loss.predictor(penalised, np.asarray(solution.free))) + lam * penalty

        return guess if objective(guess, theirs) < objective(last, own) else None

    def _step(self, lam: float, guess: Solution | None, tol: float, rough: bool = False) -> tuple[Iterate, Solution]:
        active, coef, free = self._predict(lam, guess)
        point = self._newton.point(active, coef, free)
        reach = lam * (1 - min(max(2 * (1 - lam / max(self._trail[-1].lam, lam)), 0.02), 0.5))
        self._due[active] = np.inf
        # Once solving costs many passes over the block, one more pass is cheaper than mending a miss.
        thorough = self.work - self._work_before > _THOROUGH * whole_work(self.data.block)
        self._work_before = self.work
        looked = np.flatnonzero(self._due >= (0 if thorough else reach))
        gradient = self._newton.gradient(looked, point.dual)
        level = np.abs(gradient) * self._to_level[looked]
        self._due[looked] = self._next_look(level, lam)
        start = np.zeros(len(looked))
        start[looked.searchsorted(active)] = coef
        near = (level >= reach) | (start != 0)
        now, solution = self._solve(Iterate(looked[near], start[near], free, point, gradient[near]), lam, tol, rough)
        self._trail = [*self._trail[-2:], solution]
        self._last_guess = guess
        return now, solution

    def _solve(self, start: Iterate, lam: float, tol: float, rough: bool = False) -> tuple[Iterate, Solution]:
        now = self._newton.solve(start, lam, _AIM * tol * self.loss.null_loss, rough)
        kept = now.coef != 0
        return now, Solution(lam, now.columns[kept], now.coef[kept], now.free, self.loss.polished(now.free, now.point))

    def _predict(self, lam: float, guess: Solution | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        last = self._trail[-1]
        if guess is not None and self._last_guess is None:
            known = [(1.0, guess)]
        elif guess is not None and self._last_guess is not None:  # the guess, mended as the one before it was
            known = [(1.0, guess), (1.0, last), (-1.0, self._last_guess)]
        elif len(self._trail) > 1 and lam < last.lam < self._trail[-2].lam:
            ahead = min(math.log(lam / last.lam) / math.log(last.lam / self._trail[-2].lam), 2.0)
            known = [(1 + ahead, last), (-ahead, self._trail[-2])]
        else:
            known = [(1.0, last)]
        columns = last.columns if guess is None else np.union1d(last.columns, guess.columns)
        columns = columns[self._to_level[columns] > 0]
        values = [solution.at(columns) for _, solution in known]
        coef = sum(weight * value for (weight, _), value in zip(known, values, strict=True))
        sign = values[0] if len(known) < 3 else np.where(values[1] != 0, values[1], values[0])
        free = sum(weight * np.asarray(solution.free) for weight, solution in known)
        return columns, np.where(coef * sign > 0, coef, 0.0), np.asarray(free)

    def unpenalised(self, index: int) -> tuple[float, np.ndarray]:
        """A solution's intercept, and its coefficients of the unpenalised columns, on the scale of the input."""
        solution = self.solutions[index]
        values = self.loss.span.to_original @ np.asarray(solution.polished)
        return exact.dot_plus(solution.coef, -self.data.shift[solution.columns], values[0]), values[1:]

    def mend(self, index: int, pressing: np.ndarray) -> np.ndarray | None:
        """Solve again from a fresh predictor, with these columns too. Returns a dual point, or None to give up."""
        solution = self.solutions[index]
        before, retries = self._open[index]
        columns, free = np.union1d(before, pressing), np.asarray(solution.free)
        retries += len(columns) == len(before)
        if retries > _MAX_RETRIES:
            return None
        point = self._newton.point(solution.columns, solution.coef, free)
        start = Iterate(columns, solution.at(columns), free, point, self._newton.gradient(columns, point.dual))
        now, self.solutions[index] = self._solve(start, solution.lam, self._tol * _TIGHTENING**retries)
        self._open[index] = columns, retries
        self._due[self.solutions[index].columns] = np.inf
        return now.point.dual

    def close(self, index: int) -> None:
        """This solution will not be mended any more."""
        del self._open[index]

    def nearest(self, count: int) -> np.ndarray:
        """Up to `count` columns that looked closest to entering."""
        cut = max(len(self._due) - count, 0)
        columns = np.argpartition(self._due, cut)[cut:] if len(self._due) else _NONE
        return columns[self._due[columns] > 0]
