"""Take a path to its end: gather the likeliest columns, solve on them, certify against all, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import Moments
from slores_ooc.certify.ledger import Ledger
from slores_ooc.memory import Budget, format_size
from slores_ooc.pipeline.advice import shelf_for_whole_path
from slores_ooc.pipeline.coverage import Coverage
from slores_ooc.pipeline.gatherer import Gatherer
from slores_ooc.pipeline.patience import Patience
from slores_ooc.pipeline.plan import FINISHED_BYTES, Plan
from slores_ooc.pipeline.results import Results
from slores_ooc.pipeline.working import WorkingSet

#: Rounds in a row that may certify nothing: with a full working set, and in all.
_PATIENCE = 6
_MAX_IDLE_ROUNDS = 60


@dataclass
class Rounds:
    ledger: Ledger
    results: Results
    plan: Plan
    budget: Budget
    #: From a block, the data's numbers for its columns, and their moments if known; and how patience stands.
    open_working_set: Callable[[Block, np.ndarray, Moments | None, Patience | None], WorkingSet]
    save_checkpoint: Callable[[], None]
    count: int = 0

    @property
    def _room(self) -> float:
        """For columns and pending coefficients."""
        return self.plan.shelf_bytes - FINISHED_BYTES * self.results.n_coefficients

    @property
    def _room_for_columns(self) -> float:
        return self._room * self.plan.column_share

    def in_memory(self, block: Block, moments: Moments, held: int) -> None:
        """With every column at hand, nothing is gathered or scanned. `held` is what the block itself counts for."""
        results, plan, columns = self.results, self.plan, np.flatnonzero(self.ledger.priority >= 0)
        copied = int(self.ledger.entries[columns].sum(dtype=np.int64) * plan.sizes.entry_bytes)
        if len(columns) < block.width / 4 and copied < plan.shelf_bytes / 4:
            block, moments = block.take(columns), Moments(*(values[..., columns] for values in moments))
            held += copied
        else:
            columns = np.arange(block.width)
        held += len(columns) * plan.column_bytes
        while not results.finished:
            if self._room <= held:
                return self._stop()
            self.count += 1
            working = self.open_working_set(block, columns, moments, results.patience)
            pending = range(len(results), len(results.lambdas))
            for run in working.solve(results.lambdas, pending, "solve", (self._room - held) / 2, keep_duals=False):
                for certificate, index in product(working.certificates, run):
                    certificate.cover(index)  # the columns that are not in the block are proved zero
                results.add(working, run)
                results.runners_up = columns[working.solvers[0].watch.nearest(_runner_up_count(working, run[-1]))]
                if results.finished:
                    return
                self.save_checkpoint()
            working.remember(range(len(results) - 1, len(results)), len(results))

    def out_of_core(self, gatherer: Gatherer, coverage: Coverage, pinned: np.ndarray) -> None:
        """`pinned` are the columns to gather first."""
        results, total, rank = self.results, len(self.results.lambdas), self.plan.allowance.rank
        widest = span = total if rank >= 6 else 8 * rank  # a small basis bounds a long stretch of the path too loosely
        idle = 0
        gatherer.refill(pinned, self._room_for_columns)
        while not results.finished:
            start = len(results)
            solved, pinned = self._round(gatherer, coverage, range(start, min(total, start + span)))
            if results.finished:
                return
            if len(results) > start:
                self.save_checkpoint()
            refill = gatherer.refill(pinned, self._room_for_columns)
            idle = 0 if len(results) > start else idle + 1
            cramped = idle > 0 and refill.full
            if idle > _MAX_IDLE_ROUNDS or (cramped and span == 1 and (not refill.suspects_fetched or idle > _PATIENCE)):
                return self._stop()
            # Short of room, serve fewer λ at once: their bounds are tighter, and fewer columns compete.
            span = max(1, (solved - start) // 4) if cramped else min(widest, span * 2)

    def _round(self, gatherer: Gatherer, coverage: Coverage, indices: range) -> tuple[int, np.ndarray]:
        """How far the path was solved, and the columns of the solution to go on from."""
        self.count += 1
        results, shelf = self.results, gatherer.shelf
        working = self.open_working_set(shelf.block, shelf.columns, None, results.patience)
        room = self._room - gatherer.cost(shelf.columns).sum()
        runs = working.solve(results.lambdas, indices, f"solve {self.count}", room, True, gatherer.frontier)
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
        results, budget = self.results, self.budget
        shelf = shelf_for_whole_path(self.plan, self.ledger, results.lambdas, len(results), results.options.l1_ratio)
        enough = budget.total_for(self.plan.usable_for(shelf))
        results.out_of_memory = True
        results.stopped = (
            f"the model at lambda {results.lambdas[len(results)]:.4g} does not fit the memory budget of "
            f"{format_size(budget.total)}; --memory {format_size(enough)} will do for the whole path, and less may"
        )


def _runner_up_count(working: WorkingSet, index: int) -> int:
    return 4 * working.n_nonzero(index) + 1000
