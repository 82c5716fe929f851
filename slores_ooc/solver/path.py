"""Follow one problem down a path of λ on a block in memory.

Each λ starts from an extrapolation of the last solutions and is solved on the columns that look close to entering.
A column far from entering is not even looked at until λ has fallen enough. All of that is guesswork: the
certificate finds what the guesses missed, and `mend` takes it in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.products import combine, whole_work
from slores_ooc.blocks.projection import Units
from slores_ooc.problem import exact
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.newton import Iterate, Newton
from slores_ooc.solver.steps.choice import Stepper

#: A longer jump in λ is taken in stages, which keeps the set of entering columns small.
_LONGEST_JUMP = 0.6
#: While there are many more rows than columns, entering columns hardly disturb each other, and stages can be longer.
_BOLD_JUMP = 0.35
_ROWS_PER_COLUMN = 20
_TALL = 20_000
#: A stage ends at this gap, relative to the last λ's share of the first, or after this many full steps.
_STAGE_TOLERANCE = 1e-3
_STAGE_STEPS = 2
_SCOUTING_TOLERANCE = 1e-2
#: A step takes in the columns that are within twice the fall of λ of their limit, between these shares of it.
_LEAST_MARGIN = 0.02
_ROUGH_MARGIN = 0.25
_MOST_MARGIN = 0.5
#: A column's correlation is assumed to rise at most this fast as λ falls. The strong rule assumes 1.
_SLOPE = 0.3
_WARY_SLOPE = 0.7
#: In passes over the block for one λ.
_COSTLY = 6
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
        now = Newton(data, loss, RowCopy(data.block), Stepper(_NONE, 0)).solve(
            now, 1.0, 1e-300
        )  # until rounding stops it
    return Solution(math.inf, _NONE, nothing, now.free), now.point.dual


class PathSolver:
    def __init__(
        self,
        data: Columns,
        loss: Loss,
        start: Solution,
        correlation: np.ndarray,
        tol: float,
        products: RowCopy,
        stepper: Stepper,
    ) -> None:
        """`start` is the empty model, and `correlation` is each column's product with its dual point."""
        self.data, self.loss, self._tol = data, loss, tol
        self._newton = Newton(data, loss, products, stepper)
        #: In units of λ, a column enters where its correlation times this reaches λ.
        self._to_level = 1 / (loss.problem.l1_ratio * data.factor)
        level = np.abs(correlation) * self._to_level
        self._top = float(level.max(initial=0))
        #: Each column's level when it was last looked at, and the λ of that time.
        self._level = np.where(self._to_level > 0, level, -np.inf)
        self._seen_at = np.full(len(level), self._top)
        self._trail = [replace(start, lam=min(start.lam, self._top))]
        self._last_guess: Solution | None = None
        self._work_before, self._was_rough = 0.0, False
        #: By λ index. Until a solution is closed: the columns that it was solved on, and how often it was retried.
        self.solutions: dict[int, Solution] = {}
        self._open: dict[int, tuple[np.ndarray, int]] = {}

    @property
    def work(self) -> float:
        return self._newton.work

    def advance(self, index: int, lam: float, guess: Solution | None = None) -> np.ndarray:
        """Solve the next λ, and propose a dual point. `guess` is an earlier answer, on other columns or rows."""
        if guess is not None and guess.free is None:
            guess = self._vetted(guess, lam)
        if guess is None:
            self._approach(lam)
        now, self.solutions[index] = self._step(lam, guess, self._tol)
        self._open[index] = now.columns, 0
        return now.point.dual

    def scout(self, index: int, lam: float) -> np.ndarray:
        """As `advance`, but roughly, and not to be mended."""
        self._approach(lam)
        now, self.solutions[index] = self._step(lam, None, _SCOUTING_TOLERANCE, rough_steps=1)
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
            self._step(halt, None, max(self._tol, _STAGE_TOLERANCE * lam / self._top), rough_steps=_STAGE_STEPS)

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

    def _step(
        self, lam: float, guess: Solution | None, tol: float, rough_steps: float = math.inf
    ) -> tuple[Iterate, Solution]:
        active, coef, free = self._predict(lam, guess)
        point = self._newton.point(active, coef, free)
        fall = 1 - lam / max(self._trail[-1].lam, lam)
        reach = lam * (1 - min(max(2 * fall, _ROUGH_MARGIN if self._was_rough else _LEAST_MARGIN), _MOST_MARGIN))
        self._level[active] = np.inf
        # Once solving costs many passes over the block, looking sooner is cheaper than mending a miss.
        is_costly = self.work - self._work_before > _COSTLY * whole_work(self.data.block)
        self._work_before = self.work
        slope = _WARY_SLOPE if is_costly else _SLOPE
        is_due = self._level + slope * (self._seen_at - reach) >= reach
        # After a long jump, what was seen on the way says little.
        looked = np.flatnonzero(self._level >= 0 if self._was_rough and not fall and is_costly else is_due)
        self._was_rough = rough_steps < math.inf
        gradient = self._newton.gradient(looked, point.dual, roughly=guess is None)
        level = np.abs(gradient) * self._to_level[looked]
        self._level[looked], self._seen_at[looked] = level, lam
        start = np.zeros(len(looked))
        start[looked.searchsorted(active)] = coef
        near = (level >= reach) | (start != 0)
        now, solution = self._solve(
            Iterate(looked[near], start[near], free, point, gradient[near]), lam, tol, rough_steps
        )
        self._trail = [*self._trail[-2:], solution]
        self._last_guess = guess
        return now, solution

    def _solve(self, start: Iterate, lam: float, tol: float, rough_steps: float = math.inf) -> tuple[Iterate, Solution]:
        now = self._newton.solve(start, lam, _AIM * tol * self.loss.null_loss, rough_steps)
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
        self._level[self.solutions[index].columns] = np.inf
        return now.point.dual

    def close(self, index: int) -> None:
        """This solution will not be mended any more."""
        del self._open[index]

    def nearest(self, count: int) -> np.ndarray:
        """Up to `count` columns that looked closest to entering."""
        due, cut = self._level + _SLOPE * self._seen_at, max(len(self._level) - count, 0)
        columns = np.argpartition(due, cut)[cut:] if len(due) else _NONE
        return columns[due[columns] > 0]
