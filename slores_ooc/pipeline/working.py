"""The solvers of every problem on one working set, moving down the path together, each before its certificate."""

from collections.abc import Iterator

import numpy as np

from slores_ooc import events, threads
from slores_ooc.blocks import Block
from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.moments import Moments, measure
from slores_ooc.blocks.products import whole_work
from slores_ooc.certify.certificate import Certificate
from slores_ooc.certify.claim import Claim
from slores_ooc.model.validation import score
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.patience import Patience
from slores_ooc.pipeline.plan import PENDING_BYTES, Plan
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.loss import Loss
from slores_ooc.solver.path import PathSolver, Solution, empty_model
from slores_ooc.solver.steps.choice import Stepper

#: Solutions are checked against the whole block once solving has cost this many passes over it, so that a long fit
#: has something to checkpoint while the checks stay a small part of it.
_PASSES_PER_CHECK = 150
_LEAST_WORK = 3e9
#: Scouting pays if the rest of the path would visit this many entries, not counting as many λ as scouting costs.
_WORTH_SCOUTING = 5e7
_SCOUTS_COST = 3
#: This many columns of the frontier in use are no chance.
_NO_CHANCE = 3
#: From one scouted λ to the next.
_SCOUTING_JUMP = 0.8
#: A patient path is scouted down to this share of the last λ that was solved. Further on, guesses are poor and dear.
_FARTHEST_SCOUTED = 0.25


class Starts:
    """What every round starts from: the losses, their empty models, and the best guess so far for each λ."""

    def __init__(self, study: Study) -> None:
        self.losses = [Loss(problem, study.span_of(at)) for at, problem in enumerate(study.problems)]
        self.empty, duals = zip(*map(empty_model, self.losses), strict=True)
        #: Problems x samples.
        self.residuals = np.array(duals)
        #: Models x (the intercept, then the unpenalised columns), of the empty models on all rows.
        self.unpenalised = np.array([study.spans[0].to_original @ one.free for one in self.empty[: study.n_models]])
        #: By problem and λ index, with the data's own column numbers.
        self.guesses: dict[tuple[int, int], Solution] = {}


class WorkingSet:
    def __init__(
        self,
        block: Block,
        columns: np.ndarray,
        study: Study,
        starts: Starts,
        options: FitOptions,
        plan: Plan,
        known: Moments | None,
        patience: Patience | None,
    ) -> None:
        """`columns` are the data's numbers for the block's; `known` are their moments on all rows, if at hand."""
        self.block, self.columns = block, columns
        self._study, self._starts, self._options = study, starts, options
        self._order = np.argsort(columns, kind="stable")
        self._products = RowCopy(block)
        self.reached_frontier = False
        #: As it would stand if every model that was solved here were certified.
        self._patience = patience
        #: One of each per problem.
        self.solvers: list[PathSolver] = []
        self.certificates: list[Certificate] = []
        factors, size = study.factors_of(columns), study.n_models
        for lead in range(0, len(study.problems), size):
            problem, residuals = study.problems[lead], starts.residuals[lead : lead + size]
            moments = known if known and not lead else measure(block, problem.weights, residuals)
            data = Columns.of(block, problem, moments, factors)
            for at, (product, residual) in enumerate(zip(moments.products, residuals, strict=True), lead):
                correlation = product if problem.intercept else product + residual.sum() * moments.mean
                stepper = Stepper(columns, plan.hessian_bytes)
                self.solvers.append(
                    PathSolver(
                        data, starts.losses[at], starts.empty[at], correlation, options.tol, self._products, stepper
                    )
                )
                self.certificates.append(
                    Certificate(study.problems[at], study.span_of(at), data, options.tol, plan.allowance)
                )

    def _guess(self, problem: int, index: int) -> Solution | None:
        guess = self._starts.guesses.pop((problem, index), None)
        if guess is None or not len(self.columns):
            return None
        place = self._order.take(self.columns.searchsorted(guess.columns, sorter=self._order), mode="clip")
        return guess.renumbered(np.where(self.columns[place] == guess.columns, place, -1))

    def solutions(self, index: int) -> list[Solution]:
        """Of every problem at one λ, with the block's column numbers."""
        return [solver.solutions[index] for solver in self.solvers]

    def n_nonzero(self, index: int) -> int:
        own = self.solutions(index)[: self._study.n_models]
        return len(own[0].columns if len(own) == 1 else np.unique(np.concatenate([one.columns for one in own])))

    def solve(
        self,
        lambdas: np.ndarray,
        indices: range,
        stage: str,
        room: float,
        keep_duals: bool,
        frontier: np.ndarray | None = None,
    ) -> Iterator[range]:
        """Yield runs of λ indices whose models the certificates have examined over the whole block.

        Ends early once past `max_features` or out of patience, or once the solutions take more than `room` bytes.
        A costly path also ends once it uses the `frontier`, the least likely columns that were gathered: it then
        needs some that were not.
        """
        room -= self._products.allow(room / 2)
        settled = indices.start
        between_checks = max(_PASSES_PER_CHECK * whole_work(self.block) * len(self.solvers), _LEAST_WORK)
        checked_at = step_work = 0.0
        for index in indices:
            before = self._work()
            self._advance(float(lambdas[index]), index, step_work)
            step_work = self._work() - before
            is_last = self._is_last(index)
            total = len(lambdas) if self._patience is None else index + 1 if is_last else None
            events.emit(events.Progress(stage, index + 1, total))
            room -= sum(PENDING_BYTES * len(solution.columns) for solution in self.solutions(index))
            is_costly = step_work * (indices.stop - index - _SCOUTS_COST) > _WORTH_SCOUTING
            self.reached_frontier = frontier is not None and is_costly and self._reaches(frontier, index)
            ends = room < 0 or is_last or self.reached_frontier
            if index == indices[-1] or ends or self._work() - checked_at > between_checks:
                run = range(settled, index + 1)
                self._settle(run, len(lambdas) - settled)
                yield run
                for certificate in () if keep_duals else self.certificates:
                    certificate.forget(run)
                settled, checked_at = index + 1, self._work()
                if ends:
                    return

    def _reaches(self, frontier: np.ndarray, index: int) -> bool:
        used = self.columns[np.unique(np.concatenate([solution.columns for solution in self.solutions(index)]))]
        return int(np.isin(frontier, used).sum()) >= _NO_CHANCE

    def scout(self, lambdas: np.ndarray, indices: range, room: float) -> list[int]:
        """Solve a few of these λ roughly, so that a scan can tell which columns they need; return their indices."""
        scouted: list[int] = []
        if self._patience is not None:
            reach = int((lambdas >= _FARTHEST_SCOUTED * lambdas[indices.start - 1]).sum())
            indices = indices[: 0 if self._patience.exhausted else max(reach - indices.start, 1)]
        for index in indices:
            since = lambdas[scouted[-1] if scouted else indices.start - 1]
            if index != indices[-1] and lambdas[index] > _SCOUTING_JUMP * since:
                continue

            def scout(problem: int, index: int = index) -> None:
                dual = self.solvers[problem].scout(index, float(lambdas[index]))
                self.certificates[problem].submit(index, self._claim(problem, index), dual)

            threads.each(scout, range(len(self.solvers)), np.inf)
            scouted.append(index)
            room -= sum(PENDING_BYTES * len(solution.columns) for solution in self.solutions(index))
            if room < 0 or self._is_last(index):
                break
        return scouted

    def _work(self) -> float:
        return sum(solver.work for solver in self.solvers)

    def _is_last(self, index: int) -> bool:
        """Whether the path would end with the model that was just solved."""
        if self._patience is not None:
            self._patience = self._patience.after(index, self.held_out_scores(range(index, index + 1))[0])
        is_too_large = self._options.max_features is not None and self.n_nonzero(index) > self._options.max_features
        return is_too_large or (self._patience is not None and self._patience.exhausted)

    def held_out_scores(self, indices: range) -> np.ndarray:
        """Lambdas x sets of held-out rows x metrics."""
        study, size = self._study, self._study.n_models
        scores = np.empty((len(indices), study.n_held_out, 3))

        def score_rows(number: int) -> None:
            rows, weights, lead = study.held_out(number)
            certificates, classes = self.certificates[lead : lead + size], study.targets.codes[rows]
            for batch in certificates[0].batches(indices, size * len(classes) // 4):
                held_out = np.stack([one.predictors(batch)[:, rows] for one in certificates], axis=-1)
                for index, predictors in zip(batch, held_out, strict=True):
                    scores[indices.index(index), number] = score(predictors, classes, weights)

        threads.each(score_rows, range(study.n_held_out), whole_work(self.block) * len(indices))
        return scores

    def _claim(self, problem: int, index: int) -> Claim:
        solver = self.solvers[problem]
        solution = solver.solutions[index]
        return Claim(solution.lam, solution.columns, solution.coef, *solver.unpenalised(index))

    def _advance(self, lam: float, index: int, expected_work: float) -> None:
        def advance(problem: int) -> None:
            dual = self.solvers[problem].advance(index, lam, self._guess(problem, index))
            self.certificates[problem].submit(index, self._claim(problem, index), dual)

        # Small steps are mostly Python, which threads only slow down.
        threads.each(advance, range(len(self.solvers)), expected_work / len(self.solvers) / 10)

    def _settle(self, run: range, urgency: int) -> None:
        def settle(problem: int) -> None:
            solver, certificate = self.solvers[problem], self.certificates[problem]
            certificate.examine(run, urgency)
            for index in run:
                while (pressing := certificate.objection(index)) is not None:
                    if (dual := solver.mend(index, pressing)) is None:
                        break
                    certificate.amend(index, self._claim(problem, index), dual)
                solver.close(index)

        threads.each(settle, range(len(self.solvers)), whole_work(self.block) * len(self.solvers))

    def remember(self, indices: range, as_index: int | None = None) -> None:
        """Keep these solutions as guesses for the next working set."""
        for index in indices:
            for at, solution in enumerate(self.solutions(index)):
                self._starts.guesses[at, index if as_index is None else as_index] = solution.renumbered(
                    self.columns[solution.columns]
                )
