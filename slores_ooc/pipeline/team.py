"""The solvers and the certificates of some objectives on one block in this process.

Solutions, guesses, probes and dual points are listed by problem: a multinomial objective has one for each class.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks import Block
from slores_ooc.blocks.by_rows import RowCopy
from slores_ooc.blocks.missing import find_gaps
from slores_ooc.blocks.moments import Moments, measure
from slores_ooc.blocks.products import whole_work
from slores_ooc.certify.certificate import Certificate
from slores_ooc.certify.claim import Claim
from slores_ooc.certify.ledger import Anchor
from slores_ooc.certify.probe import Bounds, Probe, farthest
from slores_ooc.checks.scale import N_USUAL, usual_values
from slores_ooc.model.validation import score
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.starts import Start
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.columns import Columns
from slores_ooc.solver.path import PathSolver
from slores_ooc.solver.solution import Solution

#: Columns are described a sixteenth of the block at a time, or this many values if that is more.
_DESCRIBED_VALUES = 1 << 16


def described(block: Block, weights: np.ndarray, to_profile: int) -> np.ndarray:
    """For each column its mean, its deviation, what is usual for up to `to_profile` of them, and its missing calls."""
    moments = measure(block, weights)
    mean = moments.mean if block.fill is None else block.fill
    uncalled = np.zeros(block.width) if block.fill is None else find_gaps(block).missing / block.n_rows
    return np.column_stack([mean, moments.deviation, usual_values(block, weights > 0, to_profile), uncalled])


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
        groups: np.ndarray | None,
        tol: float,
        plan: Plan,
        known: Moments | None = None,
    ) -> None:
        """`columns` are the data's numbers for the block's; `known` are their moments on all rows, if at hand."""
        self._block = block
        self.columns = columns
        self._products = RowCopy(block)
        #: What one pass over the block costs, in the units of `work`.
        self.pass_work = whole_work(block) * len(starts[0].problems)
        self._n_joint = len(starts[0].problems)
        self.solvers: list[PathSolver] = []
        self.certificates: list[Certificate] = []
        for row_set, some in groupby(starts, key=lambda start: start.row_set):
            own = list(some)
            problem = own[0].loss.problem
            residuals = np.concatenate([start.residuals for start in own])
            moments = (None if row_set else known) or measure(block, problem.weights, residuals)
            data = Columns.of(block, problem, moments, factors, groups)
            products = moments.products
            if not problem.intercept:
                products = products + residuals.sum(axis=1)[:, None] * moments.mean
            for start, by_class in zip(own, np.split(products, len(own)), strict=True):
                correlation = by_class.T.reshape(-1)
                steps = (self._products, columns, plan.hessian_bytes)
                self.solvers.append(PathSolver(data, start.loss, start.empty, correlation, tol, *steps))
                self.certificates.append(Certificate(start.problems, start.loss.span, data, tol, plan.allowance))

    @property
    def work(self) -> float:
        return sum(solver.work for solver in self.solvers)

    def solutions(self, index: int) -> list[Solution]:
        """With the block's column numbers."""
        return [own for solver in self.solvers for own in solver.solutions[index].by_class(self._n_joint)]

    def allow_copy(self, room: float) -> float:
        """Let a copy of the block by rows take up to `room` bytes, and return what it may take."""
        return self._products.allow(room if self._n_joint == 1 else 0)

    def _problems_of(self, objective: int) -> slice:
        return slice(objective * self._n_joint, (objective + 1) * self._n_joint)

    def _claims(self, objective: int, index: int) -> list[Claim]:
        solver = self.solvers[objective]
        by_class = solver.solutions[index].by_class(self._n_joint)
        pairs = zip(by_class, solver.unpenalised(index, by_class), strict=True)
        return [Claim(own.lam, own.columns, own.coef, free[0], free[1:]) for own, free in pairs]

    def advance(self, lam: float, index: int, guesses: Sequence[Solution | None], expected_work: float) -> None:
        def advance(objective: int) -> None:
            own = [guess for guess in guesses[self._problems_of(objective)] if guess is not None]
            dual = self.solvers[objective].advance(index, lam, Solution.of_classes(own) if own else None)
            self.certificates[objective].submit(index, self._claims(objective, index), dual)

        # Small steps are mostly Python, which threads only slow down.
        threads.each(advance, range(len(self.solvers)), expected_work / len(self.solvers) / 10)

    def scout(self, lam: float, index: int) -> None:
        def scout(objective: int) -> None:
            dual = self.solvers[objective].scout(index, lam)
            self.certificates[objective].submit(index, self._claims(objective, index), dual)

        threads.each(scout, range(len(self.solvers)), np.inf)

    def settle(self, run: range, urgency: int) -> None:
        """Have these models examined over the whole block, and mend those that fail."""

        def settle(objective: int) -> None:
            solver = self.solvers[objective]
            certificate = self.certificates[objective]
            certificate.examine(run, urgency)
            for index in run:
                while (pressing := certificate.objection(index)) is not None:
                    if (dual := solver.mend(index, pressing)) is None:
                        break
                    certificate.amend(index, self._claims(objective, index), dual)
                solver.close(index)

        threads.each(settle, range(len(self.solvers)), self.pass_work * len(self.solvers))

    def probes(self, indices: Sequence[int], urgency: int) -> list[tuple[list[Probe], Bounds]]:
        """By objective."""
        return threads.each(lambda certificate: certificate.probes(indices, urgency), self.certificates, np.inf)

    def movement(self, indices: range, anchor: Anchor | None, probes: Sequence[Probe], first: int) -> np.ndarray:
        """The largest anchor terms of the dual points, and their largest distance from `probes`, begun at `first`."""
        largest = np.zeros(3)
        for at, certificate in enumerate(self.certificates):
            own = probes[self._problems_of(at)]
            for index, dual in zip(indices, certificate.duals(indices), strict=True):
                moved = farthest(own, index - first, dual, certificate.problem.weights) if probes else 0.0
                largest = np.maximum(largest, (*(anchor.terms(dual[0]) if anchor else (0.0, 0.0)), moved))
        return largest

    def duals(self, indices: range) -> np.ndarray:
        """Objectives x λ x classes x samples."""
        duals = np.empty((len(self.certificates), len(indices), self._n_joint, self._block.n_rows))
        for points, certificate in zip(duals, self.certificates, strict=True):
            for point, dual in zip(points, certificate.duals(indices), strict=True):
                point[:] = dual
        return duals

    def predictors(self, indices: range, problem: int, rows: np.ndarray) -> np.ndarray:
        """Lambdas x rows."""
        objective, code = divmod(problem, self._n_joint)
        certificate = self.certificates[objective]
        own = slice(code, code + 1)
        return np.vstack([certificate.predictors(batch, own)[:, 0, rows] for batch in certificate.batches(indices)])

    def held_out_scores(self, study: Study, indices: range) -> np.ndarray:
        """Lambdas x sets of held-out rows x what `score` gives, if the team has all the problems of the study."""
        size = study.objectives_per_set
        scores = np.empty((len(indices), study.n_held_out, 3 + study.n_blocks))

        def score_rows(number: int) -> None:
            part = study.held_out(number)
            certificates = self.certificates[part.lead // self._n_joint :][:size]
            for batch in certificates[0].batches(indices, size * len(part.rows) // 4):
                held_out = np.concatenate([one.predictors(batch)[:, :, part.rows] for one in certificates], axis=1)
                for index, predictors in zip(batch, held_out, strict=True):
                    own = score(predictors.T, study.targets.codes, part, self._n_joint > 1)
                    scores[indices.index(index), number] = own

        threads.each(score_rows, range(study.n_held_out), self.pass_work * len(indices))
        return scores

    def take(self, places: np.ndarray) -> Block:
        """A copy of some of the block's columns."""
        return self._block.take(places)

    def describe(self, places: np.ndarray, weights: np.ndarray, to_profile: int) -> np.ndarray:
        """As `described`, for some of the block's columns."""
        at_a_time = max(1, len(self.columns) // 16, _DESCRIBED_VALUES // self._block.n_rows)
        tables = [np.empty((0, 3 + N_USUAL))]
        for start in range(0, len(places), at_a_time):
            tables.append(described(self._block.take(places[start : start + at_a_time]), weights, to_profile))
            to_profile -= int(np.isfinite(tables[-1][:, 2]).sum())
        return np.vstack(tables)
