"""The solvers and the certificates of some problems on one block in this process. Lists have one item per problem."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks import Block
from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.moments import Moments, measure
from slores_ooc.blocks.products import whole_work
from slores_ooc.certify.certificate import Certificate
from slores_ooc.certify.claim import Claim
from slores_ooc.certify.ledger import Anchor
from slores_ooc.certify.probe import Bounds, Probe
from slores_ooc.model.scale import N_USUAL, usual_values
from slores_ooc.model.validation import score
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.starts import Start
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.path import PathSolver, Solution
from slores_ooc.solver.steps.choice import Stepper

#: Columns are described a sixteenth of the block at a time, or this many values if that is more.
_DESCRIBED_VALUES = 1 << 16


def described(block: Block, weights: np.ndarray, to_profile: int) -> np.ndarray:
    """For each column its mean, its deviation, and for up to `to_profile` of them what is usual."""
    moments = measure(block, weights)
    mean = moments.mean if block.fill is None else block.fill
    return np.column_stack([mean, moments.deviation, usual_values(block, weights > 0, to_profile)])


class Team:
    #: Whether a round may be lost, and its guesses be needed again.
    is_remote = False
    #: What is left for coefficients, where that is less than the plan says.
    spare_bytes = np.inf

    def __init__(
        self,
        block: Block,
        columns: np.ndarray,
        starts: Sequence[Start],
        factors: np.ndarray | None,
        tol: float,
        plan: Plan,
        known: Moments | None = None,
    ) -> None:
        """`columns` are the data's numbers for the block's; `known` are their moments on all rows, if at hand."""
        self._block, self.columns, self._products = block, columns, RowCopy(block)
        #: What one pass over the block costs, in the units of `work`.
        self.pass_work = whole_work(block)
        self.solvers: list[PathSolver] = []
        self.certificates: list[Certificate] = []
        for row_set, some in groupby(starts, key=lambda start: start.row_set):
            classes = list(some)
            problem = classes[0].loss.problem
            moments = None if row_set else known
            moments = moments or measure(block, problem.weights, np.array([start.residual for start in classes]))
            data = Columns.of(block, problem, moments, factors)
            for start, product in zip(classes, moments.products, strict=True):
                correlation = product if problem.intercept else product + start.residual.sum() * moments.mean
                stepper = Stepper(columns, plan.hessian_bytes)
                self.solvers.append(
                    PathSolver(data, start.loss, start.empty, correlation, tol, self._products, stepper)
                )
                self.certificates.append(Certificate(start.loss.problem, start.span, data, tol, plan.allowance))

    @property
    def work(self) -> float:
        return sum(solver.work for solver in self.solvers)

    def solutions(self, index: int) -> list[Solution]:
        """With the block's column numbers."""
        return [solver.solutions[index] for solver in self.solvers]

    def allow_copy(self, room: float) -> float:
        """Let a copy of the block by rows take up to `room` bytes, and return what it may take."""
        return self._products.allow(room)

    def _claim(self, problem: int, index: int) -> Claim:
        solver = self.solvers[problem]
        solution = solver.solutions[index]
        return Claim(solution.lam, solution.columns, solution.coef, *solver.unpenalised(index))

    def advance(self, lam: float, index: int, guesses: Sequence[Solution | None], expected_work: float) -> None:
        def advance(problem: int) -> None:
            dual = self.solvers[problem].advance(index, lam, guesses[problem])
            self.certificates[problem].submit(index, self._claim(problem, index), dual)

        # Small steps are mostly Python, which threads only slow down.
        threads.each(advance, range(len(self.solvers)), expected_work / len(self.solvers) / 10)

    def scout(self, lam: float, index: int) -> None:
        def scout(problem: int) -> None:
            dual = self.solvers[problem].scout(index, lam)
            self.certificates[problem].submit(index, self._claim(problem, index), dual)

        threads.each(scout, range(len(self.solvers)), np.inf)

    def settle(self, run: range, urgency: int) -> None:
        """Have these models examined over the whole block, and mend those that fail."""

        def settle(problem: int) -> None:
            solver, certificate = self.solvers[problem], self.certificates[problem]
            certificate.examine(run, urgency)
            for index in run:
                while (pressing := certificate.objection(index)) is not None:
                    if (dual := solver.mend(index, pressing)) is None:
                        break
                    certificate.amend(index, self._claim(problem, index), dual)
                solver.close(index)

        threads.each(settle, range(len(self.solvers)), self.pass_work * len(self.solvers))

    def probes(self, indices: Sequence[int], urgency: int) -> list[tuple[Probe, Bounds]]:
        return threads.each(lambda certificate: certificate.probe(indices, urgency), self.certificates, np.inf)

    def movement(self, indices: range, anchor: Anchor | None, probes: Sequence[Probe], first: int) -> np.ndarray:
        """The largest anchor terms of the dual points, and their largest distance from `probes`, begun at `first`."""
        largest = np.zeros(3)
        for at, certificate in enumerate(self.certificates):
            for index, dual in zip(indices, certificate.duals(indices), strict=True):
                moved = probes[at].distance(index - first, dual, certificate.problem.weights) if probes else 0.0
                largest = np.maximum(largest, (*(anchor.terms(dual) if anchor else (0.0, 0.0)), moved))
        return largest

    def duals(self, indices: range) -> np.ndarray:
        """Problems x λ x samples."""
        duals = np.empty((len(self.certificates), len(indices), self._block.n_rows))
        for rows, certificate in zip(duals, self.certificates, strict=True):
            for row, dual in zip(rows, certificate.duals(indices), strict=True):
                row[:] = dual
        return duals

    def held_out_scores(self, study: Study, indices: range) -> np.ndarray:
        """Lambdas x sets of held-out rows x metrics, if the team has all the problems of the study."""
        size, scores = study.n_models, np.empty((len(indices), study.n_held_out, 3))

        def score_rows(number: int) -> None:
            rows, weights, lead = study.held_out(number)
            certificates, classes = self.certificates[lead : lead + size], study.targets.codes[rows]
            for batch in certificates[0].batches(indices, size * len(classes) // 4):
                held_out = np.stack([one.predictors(batch)[:, rows] for one in certificates], axis=-1)
                for index, predictors in zip(batch, held_out, strict=True):
                    scores[indices.index(index), number] = score(predictors, classes, weights)

        threads.each(score_rows, range(study.n_held_out), self.pass_work * len(indices))
        return scores

    def describe(self, places: np.ndarray, weights: np.ndarray, to_profile: int) -> np.ndarray:
        """As `described`, for some of the block's columns."""
        at_a_time = max(1, len(self.columns) // 16, _DESCRIBED_VALUES // self._block.n_rows)
        tables = [np.empty((0, 2 + N_USUAL))]
        for start in range(0, len(places), at_a_time):
            tables.append(described(self._block.take(places[start : start + at_a_time]), weights, to_profile))
            to_profile -= int(np.isfinite(tables[-1][:, 2]).sum())
        return np.vstack(tables)
