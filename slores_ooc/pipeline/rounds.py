"""Take a path to its end: gather the likeliest columns, solve on them, certify against all, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from slores_ooc import events
from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import Moments
from slores_ooc.certify.ledger import Ledger
from slores_ooc.errors import RunError
from slores_ooc.memory import Budget, format_size
from slores_ooc.pipeline.advice import shelf_for_whole_path
from slores_ooc.pipeline.coverage import Coverage
from slores_ooc.pipeline.crew import Crew
from slores_ooc.pipeline.gatherer import Gatherer
from slores_ooc.pipeline.plan import FINISHED_BYTES, Plan
from slores_ooc.pipeline.remote_team import RemoteTeam
from slores_ooc.pipeline.results import Results
from slores_ooc.pipeline.starts import Starts
from slores_ooc.pipeline.study import Study
from slores_ooc.pipeline.team import Team
from slores_ooc.pipeline.working import WorkingSet
from slores_ooc.scan.seats import WorkerLostError
from slores_ooc.scan.shelf import Shelf

#: Rounds in a row that may certify nothing: with a full working set, and in all.
_PATIENCE = 6
_MAX_IDLE_ROUNDS = 60
#: So many in one round are no accident: the round itself kills them.
_MOST_LOSSES = 10


@dataclass
class Rounds:
    ledger: Ledger
    results: Results
    #: Of this process.
    own_plan: Plan
    budget: Budget
    starts: Starts
    study: Study
    #: The workers that solve, if any do.
    crew: Crew | None
    save_checkpoint: Callable[[], None]
    count: int = 0

    @property
    def plan(self) -> Plan:
        """Of whoever holds the working set."""
        return self.crew.plan if self.crew else self.own_plan

    @property
    def _own_room(self) -> float:
        return self.own_plan.shelf_bytes - FINISHED_BYTES * self.results.n_coefficients

    @property
    def _room(self) -> float:
        """For columns and pending coefficients."""
        return self.plan.shelf_bytes if self.crew else self._own_room

    @property
    def _room_for_columns(self) -> float:
        return self._room * self.plan.column_share

    def _team(self, block: Block, columns: np.ndarray, moments: Moments | None = None) -> Team:
        factors = self.study.factors_of(columns)
        groups = self.study.groups_of(columns)
        tol = self.results.options.tol
        return Team(block, columns, self.starts.each, factors, groups, tol, self.plan, moments)

    def _working_set(self, team: Team | RemoteTeam) -> WorkingSet:
        return WorkingSet(team, self.study, self.starts, self.results.options, self.results.patience)

    def in_memory(self, block: Block, moments: Moments, held: int) -> None:
        """With every column at hand, nothing is gathered or scanned. `held` is what the block itself counts for."""
        results = self.results
        plan = self.plan
        columns = np.flatnonzero(self.ledger.priority >= 0)
        copied = int(self.ledger.entries[columns].sum(dtype=np.int64) * plan.sizes.entry_bytes)
        if len(columns) < block.width / 4 and copied < plan.shelf_bytes / 4:
            block = block.take(columns)
            moments = Moments(*(values[..., columns] for values in moments))
            held += copied
        else:
            columns = np.arange(block.width)
        held += len(columns) * plan.column_bytes
        while not results.finished:
            if self._room <= held:
                return self._stop()
            self.count += 1
            team = self._team(block, columns, moments)
            working = self._working_set(team)
            pending = range(len(results), len(results.lambdas))
            for run in working.solve(results.lambdas, pending, "solve", (self._room - held) / 2):
                for certificate, index in product(team.certificates, run):
                    certificate.cover(index)  # the columns that are not in the block are proved zero
                results.add(working, run)
                results.runners_up = columns[team.solvers[0].nearest(_runner_up_count(working, run[-1]))]
                if results.finished:
                    return
                self.save_checkpoint()
                for certificate in team.certificates:
                    certificate.forget(run)
            working.remember(range(len(results) - 1, len(results)), len(results))

    def out_of_core(self, gatherer: Gatherer, coverage: Coverage, pinned: np.ndarray) -> None:
        """`pinned` are the columns to gather first."""
        results = self.results
        total = len(self.results.lambdas)
        rank = self.plan.allowance.rank
        widest = span = total if rank >= 6 else 8 * rank  # a small basis bounds a long stretch of the path too loosely
        idle = 0
        gatherer.refill(pinned, self._room_for_columns)
        while not results.finished:
            start = len(results)
            solved, pinned = self._whole_round(gatherer, coverage, range(start, min(total, start + span)), pinned)
            if results.finished:
                return
            if len(results) > start:
                self.save_checkpoint()
            if self.crew and self._own_room <= 0:
                return self._stop()
            if self.crew:
                self.crew.replan()
            refill = gatherer.refill(pinned, self._room_for_columns)
            idle = 0 if len(results) > start else idle + 1
            cramped = idle > 0 and refill.full
            if idle > _MAX_IDLE_ROUNDS or (cramped and span == 1 and (not refill.suspects_fetched or idle > _PATIENCE)):
                return self._stop()
            # Short of room, serve fewer λ at once: their bounds are tighter, and fewer columns compete.
            span = max(1, (solved - start) // 4) if cramped else min(widest, span * 2)

    def _whole_round(
        self, gatherer: Gatherer, coverage: Coverage, indices: range, pinned: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """How far the path was solved, and the columns of the solution to go on from.

        If a worker is lost, the others share out its problems, and confirm the solutions that were found so far.
        """
        self.count += 1
        shelf = gatherer.shelf
        guesses = self.starts.guesses
        if isinstance(shelf, Shelf):
            return self._round(self._working_set(self._team(shelf.block, shelf.columns)), gatherer, coverage, indices)
        assert self.crew
        for key in [key for key in guesses if key[1] < indices.start]:
            del guesses[key]
        for _ in range(_MOST_LOSSES):
            working = None
            try:
                working = self._working_set(self.crew.team(shelf.columns, self._own_room))
                return self._round(working, gatherer, coverage, indices)
            except WorkerLostError as error:
                events.emit(events.Note(f"lost the worker at {error}; going on from the solutions so far"))
                if working:
                    working.remember(working.solved)
                self.crew.replan()
                gatherer.refill(pinned, self._room_for_columns)
        raise RunError(f"{_MOST_LOSSES} workers were lost in one round. Give them more memory or time, and run again.")

    def _round(
        self, working: WorkingSet, gatherer: Gatherer, coverage: Coverage, indices: range
    ) -> tuple[int, np.ndarray]:
        results = self.results
        room = self._room - gatherer.cost(working.columns).sum()
        runs = working.solve(results.lambdas, indices, f"solve {self.count}", room, gatherer.frontier)
        solved = [*runs][-1].stop
        rest = range(solved, indices.stop if working.reached_frontier else solved)
        certified = coverage.extend(
            working, range(indices.start, solved), working.scout(results.lambdas, rest, room / 2)
        )
        results.add(working, range(indices.start, certified))
        results.runners_up = self.ledger.ranked(_runner_up_count(working, solved - 1))
        lead = min(certified, solved - 1)
        working.remember(range(lead, lead + 1), certified)
        working.remember(range(certified + 1, solved))
        return solved, working.columns[np.unique(np.concatenate([one.columns for one in working.solutions(lead)]))]

    def _stop(self) -> None:
        results = self.results
        budget = self.budget
        shelf = shelf_for_whole_path(self.plan, self.ledger, results.lambdas, len(results), results.options.l1_ratio)
        if self.crew and self._own_room > 0:
            remedy = self.crew.shortfall(shelf)
        else:
            enough = format_size(budget.total_for(self.own_plan.usable_for(shelf)))
            remedy = f"the memory budget of {format_size(budget.total)}; --memory {enough}"
        results.out_of_memory = True
        model = f"the model at lambda {results.lambdas[len(results)]:.4g}"
        results.stopped = f"{model} does not fit {remedy} will do for the whole path, and less may"


def _runner_up_count(working: WorkingSet, index: int) -> int:
    return 4 * working.n_nonzero(index) + 1000
