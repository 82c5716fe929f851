"""Follow one problem down a path of λ on a block in memory.

Each λ starts from an extrapolation of the last solutions and is solved on the columns that look close to entering.
All of that is guesswork: the certificate finds what the guesses missed, and `mend` takes it in.
"""

import math
from dataclasses import replace

import numpy as np

from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.products import whole_work
from slores_ooc.problem import exact
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.groups import Pools
from slores_ooc.solver import watch
from slores_ooc.solver.group_penalty import AnyPenalty, GroupPenalty
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.narrow import WIDEST, Setting, solve_narrow
from slores_ooc.solver.newton import Iterate, Newton
from slores_ooc.solver.penalty import Penalty
from slores_ooc.solver.solution import Solution, products_for
from slores_ooc.solver.steps.choice import Stepper
from slores_ooc.solver.steps.joint import JointStepper
from slores_ooc.solver.watch import Watch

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
#: Once a λ costs this many passes over the block, looking sooner is cheaper than mending a miss.
_COSTLY = 6
#: With fewer entries, a whole path takes less time than compiling the narrow kernel.
_WORTH_COMPILING = 100_000
#: The share of the tolerance to aim for; the rest is for the certificate's rounding and for columns at their limit.
_AIM = 0.9
#: How often, and by how much, to aim lower when the certificate rejects a solution without naming a new column.
_MAX_RETRIES = 4
_TIGHTENING = 0.1
_MAX_STAGES = 80
#: Extrapolation goes at most this many times the last step in log λ.
_FARTHEST_AHEAD = 2.0


def _unit_penalty(data: Columns, loss: Loss) -> AnyPenalty:
    """At λ = 1."""
    l1, l2 = (np.repeat(values, loss.n_classes) for values in (loss.problem.l1_ratio * data.factor, data.ridge))
    if data.group is None:
        return Penalty(l1, l2)
    number, size = Pools.of(data.group)
    return GroupPenalty(l1, l2, Pools(np.repeat(number, loss.n_classes), size))


class PathSolver:
    def __init__(
        self,
        data: Columns,
        loss: Loss,
        start: Solution,
        correlation: np.ndarray,
        tol: float,
        row_copy: RowCopy,
        places: np.ndarray,
        hessian_bytes: int,
    ) -> None:
        """`start` is the empty model, and `correlation` is each column's product with its dual point.

        `places` has the position in the data of each column of the block.
        """
        self.data = data
        self.loss = loss
        self._tol = tol
        self._unit_penalty = _unit_penalty(data, loss)
        self._products = products_for(data, loss, row_copy)
        is_joint = data.group is not None or loss.n_classes > 1
        stepper = JointStepper(hessian_bytes) if is_joint else Stepper(places, hessian_bytes)
        self._newton = Newton(data, loss, self._unit_penalty, self._products, stepper)
        self.watch = Watch(correlation, self._unit_penalty)
        self._top = self.watch.top
        self._trail = [replace(start, lam=min(start.lam, self._top))]
        self._narrow = self._narrow_setting()
        #: Each time that the narrow kernel gives up, it is left aside for twice as many λ.
        self._narrow_failures = self._narrow_rest = 0
        self._last_guess: Solution | None = None
        self._work_before = 0.0
        self._was_rough = False
        #: By λ index. Until a solution is closed: the columns that it was solved on, and how often it was retried.
        self.solutions: dict[int, Solution] = {}
        self._open: dict[int, tuple[np.ndarray, int]] = {}

    def _narrow_setting(self) -> Setting | None:
        data = self.data
        problem = self.loss.problem
        if not self.loss.only_intercept or data.block.n_entries < _WORTH_COMPILING or data.block.n_rows > _TALL:
            return None
        if not isinstance(self._unit_penalty, Penalty):
            return None
        offset = np.zeros(data.block.n_rows) if problem.offset is None else np.array(problem.offset)
        vectors = problem.sign, problem.weights, offset, self.watch.level, self.watch.seen_at
        return Setting(data.block, data.shift, self._unit_penalty, *vectors)

    @property
    def work(self) -> float:
        return self._newton.work

    def advance(self, index: int, lam: float, guess: Solution | None = None) -> np.ndarray:
        """Solve the next λ, and propose a dual point. `guess` is an earlier answer, on other columns or rows."""
        if guess is not None and guess.free is None:
            guess = self._vetted(guess, lam)
        if guess is None:
            self._approach(lam)
            if (dual := self._narrow_step(index, lam)) is not None:
                return dual
        now, self.solutions[index] = self._step(lam, guess, self._tol)
        self._open[index] = now.columns, 0
        return now.point.dual

    def _narrow_step(self, index: int, lam: float) -> np.ndarray | None:
        self._narrow_rest -= 1
        if self._narrow is None or self._narrow_rest >= 0 or len(self._trail[-1].columns) > WIDEST:
            return None
        active, start, free = self._predict(lam, None)
        columns = np.empty(WIDEST, np.int64)
        coef = np.empty(WIDEST)
        dual = np.empty(self.data.block.n_rows)
        aims = lam, self._reach(lam), watch.SLOPE, _AIM * self._tol * self.loss.null_loss
        width, intercept, step = solve_narrow(self._narrow, active, start, free[0], *aims, columns, coef, dual)
        self._narrow_failures = self._narrow_failures + 1 if width < 0 else 0
        if width < 0:
            self._narrow_rest = 2**self._narrow_failures - 2
            return None
        kept = coef[:width].nonzero()[0]
        solution = Solution(lam, columns[kept], coef[kept], np.array([intercept]), np.array([intercept + step]))
        self.solutions[index] = solution
        self._open[index] = (columns[:width].copy(), 0)
        self._trail = [*self._trail[-2:], solution]
        self._last_guess = None
        self._was_rough = False
        return dual

    def _reach(self, lam: float) -> float:
        """The level from which a column takes part in solving this λ."""
        fall = 1 - lam / max(self._trail[-1].lam, lam)
        return lam * (1 - min(max(2 * fall, _ROUGH_MARGIN if self._was_rough else _LEAST_MARGIN), _MOST_MARGIN))

    def scout(self, index: int, lam: float) -> np.ndarray:
        """As `advance`, but roughly, and not to be mended."""
        self._approach(lam)
        now, self.solutions[index] = self._step(lam, None, _SCOUTING_TOLERANCE, rough_steps=1)
        return now.point.dual

    def _approach(self, lam: float) -> None:
        """Take a long jump in rough stages. The last is at λ itself, and shows which columns the exact solve needs."""
        n_rows = self.data.block.n_rows
        for stage in range(_MAX_STAGES):
            last = self._trail[-1]
            jump = _BOLD_JUMP if n_rows > max(_TALL, _ROWS_PER_COLUMN * len(last.columns)) else _LONGEST_JUMP
            if min(last.lam, self._top) * (1 if stage else _LONGEST_JUMP) <= lam:
                break
            stages_left = math.ceil(math.log(lam / last.lam) / math.log(jump))
            halt = last.lam * (lam / last.lam) ** (1 / stages_left) if stages_left > 1 else lam
            self._step(halt, None, max(self._tol, _STAGE_TOLERANCE * lam / self._top), rough_steps=_STAGE_STEPS)

    def _vetted(self, guess: Solution, lam: float) -> Solution | None:
        """A guess from another fit, completed from the last solution; None if that solution is the better start."""
        data = self.data
        problem = self.loss.problem
        last = self._trail[-1]
        guess = guess.renumbered(np.where(self.watch.can_enter[guess.columns], guess.columns, -1))
        own, theirs = (self._products.combine(one.columns, data.shift, one.coef) for one in (last, guess))
        free = np.array(last.free)
        if problem.intercept:
            free[:: len(self.loss.free)] += (own - theirs) @ problem.weights
        guess = replace(guess, free=free)

        def objective(solution: Solution, penalised: np.ndarray) -> float:
            penalty = self._unit_penalty.take(solution.columns).change(0 * solution.coef, solution.coef)
            return self.loss.value(self.loss.predictor(penalised, np.asarray(solution.free))) + lam * penalty

        return guess if objective(guess, theirs) < objective(last, own) else None

    def _step(
        self, lam: float, guess: Solution | None, tol: float, rough_steps: float = math.inf
    ) -> tuple[Iterate, Solution]:
        active, coef, free = self._predict(lam, guess)
        point = self._newton.point(active, coef, free)
        reach = self._reach(lam)
        looked = self._worth_a_look(active, lam)
        self._was_rough = rough_steps < math.inf
        gradient = self._newton.gradient(looked, point.dual, roughly=guess is None)
        level = self.watch.note(looked, gradient, lam)
        start = np.zeros(len(looked))
        start[looked.searchsorted(active)] = coef
        near = (level >= reach) | (self._unit_penalty.take(looked).sums(np.abs(start)) > 0)
        now, solution = self._solve(
            Iterate(looked[near], start[near], free, point, gradient[near]), lam, tol, rough_steps
        )
        self._trail = [*self._trail[-2:], solution]
        self._last_guess = guess
        return now, solution

    def _worth_a_look(self, active: np.ndarray, lam: float) -> np.ndarray:
        self.watch.keep_in_view(active)
        is_costly = self.work - self._work_before > _COSTLY * whole_work(self.data.block) * self.loss.n_classes
        self._work_before = self.work
        if is_costly and self._was_rough and self._trail[-1].lam == lam:  # what was seen during a long jump says little
            return np.flatnonzero(self.watch.can_enter)
        return self.watch.due(self._reach(lam), watch.WARY_SLOPE if is_costly else watch.SLOPE)

    def _solve(self, start: Iterate, lam: float, tol: float, rough_steps: float = math.inf) -> tuple[Iterate, Solution]:
        now = self._newton.solve(start, lam, _AIM * tol * self.loss.null_loss, rough_steps)
        kept = now.coef != 0
        return now, Solution(lam, now.columns[kept], now.coef[kept], now.free, self.loss.polished(now.free, now.point))

    def _predict(self, lam: float, guess: Solution | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns, their coefficients, and those of `Loss.free`."""
        last = self._trail[-1]
        if guess is None:
            before = self._trail[-2] if len(self._trail) > 1 else last
            if not lam < last.lam < before.lam:
                return last.columns, last.coef, np.asarray(last.free)
            ahead = min(math.log(lam / last.lam) / math.log(last.lam / before.lam), _FARTHEST_AHEAD)
            coef = last.coef + ahead * (last.coef - before.at(last.columns))
            coef *= self._unit_penalty.take(last.columns).agree(coef, last.coef)
            return last.columns, coef, last.free + ahead * (last.free - np.asarray(before.free))
        columns = np.union1d(last.columns, guess.columns)
        columns = columns[self.watch.can_enter[columns]]
        coef = guess.at(columns)
        free = np.asarray(guess.free)
        if self._last_guess is None:
            return columns, coef, free
        # The guess, mended as the one before it was.
        own = last.at(columns)
        mended = coef + own - self._last_guess.at(columns)
        agree = self._unit_penalty.take(columns).agree(mended, np.where(own != 0, own, coef))
        return columns, np.where(agree, mended, 0.0), free + last.free - np.asarray(self._last_guess.free)

    def unpenalised(self, index: int, by_class: list[Solution]) -> np.ndarray:
        """Classes x (the intercept, then the unpenalised columns) of a solution, on the scale of the input."""
        table = self.loss.on_input_scale(np.asarray(self.solutions[index].polished))
        for row, own in zip(table, by_class, strict=True):
            row[0] = exact.dot_plus(own.coef, -self.data.shift[own.columns], row[0])
        if len(table) > 1:
            table[:, 0] -= table[:, 0].mean()  # as glmnet reports them
        return table

    def mend(self, index: int, pressing: np.ndarray) -> np.ndarray | None:
        """Solve again from a fresh predictor, with these columns too. Returns a dual point, or None to give up."""
        solution = self.solutions[index]
        before, retries = self._open[index]
        columns = np.union1d(before, self._unit_penalty.whole_groups(pressing))
        free = np.asarray(solution.free)
        retries += len(columns) == len(before)
        if retries > _MAX_RETRIES:
            return None
        point = self._newton.point(solution.columns, solution.coef, free)
        start = Iterate(columns, solution.at(columns), free, point, self._newton.gradient(columns, point.dual))
        now, self.solutions[index] = self._solve(start, solution.lam, self._tol * _TIGHTENING**retries)
        self._open[index] = columns, retries
        self.watch.keep_in_view(self.solutions[index].columns)
        return now.point.dual

    def nearest(self, count: int) -> np.ndarray:
        """Up to `count` columns of the block that looked closest to entering."""
        return np.unique(self.watch.nearest(count) // self.loss.n_classes)

    def close(self, index: int) -> None:
        """This solution will not be mended any more."""
        del self._open[index]
