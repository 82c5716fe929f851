"""The solvers of every problem on one working set, moving down the path together, each before its certificate."""

from collections.abc import Iterator

import numpy as np

from slores_ooc import events
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.patience import Outcome, Patience
from slores_ooc.pipeline.plan import PENDING_BYTES
from slores_ooc.pipeline.remote_team import RemoteTeam
from slores_ooc.pipeline.starts import Starts
from slores_ooc.pipeline.study import Study
from slores_ooc.pipeline.team import Team
from slores_ooc.solver.solution import Solution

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


class WorkingSet:
    def __init__(
        self, team: Team | RemoteTeam, study: Study, starts: Starts, options: FitOptions, patience: Patience | None
    ) -> None:
        self.team = team
        self.columns = team.columns
        self.certificates = team.certificates
        self.solutions = team.solutions
        self._study = study
        self._starts = starts
        self._options = options
        self._order = np.argsort(self.columns, kind="stable")
        self.reached_frontier = False
        #: The λ indices that `solve` has been through.
        self.solved = range(0)
        #: As it would stand if every model that was solved here were certified.
        self._patience = patience

    def _guess(self, problem: int, index: int) -> Solution | None:
        guesses = self._starts.guesses
        guess = guesses.get((problem, index)) if self.team.is_remote else guesses.pop((problem, index), None)
        if guess is None or not len(self.columns):
            return None
        place = self._order.take(self.columns.searchsorted(guess.columns, sorter=self._order), mode="clip")
        return guess.renumbered(np.where(self.columns[place] == guess.columns, place, -1))

    def n_nonzero(self, index: int) -> int:
        own = self.solutions(index)[: self._study.n_models]
        return len(own[0].columns if len(own) == 1 else np.unique(np.concatenate([one.columns for one in own])))

    def solve(
        self,
        lambdas: np.ndarray,
        indices: range,
        stage: str,
        room: float,
        frontier: np.ndarray | None = None,
    ) -> Iterator[range]:
        """Yield runs of λ indices whose models the certificates have examined over the whole block.

        Ends early once past `max_features` or out of patience, or once the solutions take more than `room` bytes.
        A costly path also ends once it uses the `frontier`, the least likely columns that were gathered: it then
        needs some that were not.
        """
        team = self.team
        problems = range(len(self._study.problems))
        room = min(room, self.team.spare_bytes)
        room -= team.allow_copy(room / 2)
        settled = indices.start
        between_checks = max(_PASSES_PER_CHECK * team.pass_work * len(self.certificates), _LEAST_WORK)
        checked_at = step_work = 0.0
        for index in indices:
            before = team.work
            team.advance(float(lambdas[index]), index, [self._guess(at, index) for at in problems], step_work)
            self.solved = range(indices.start, index + 1)
            step_work = team.work - before
            is_last = self._is_last(index)
            total = len(lambdas) if self._patience is None else index + 1 if is_last else None
            events.emit(events.Progress(stage, index + 1, total))
            room -= sum(PENDING_BYTES * len(solution.columns) for solution in self.solutions(index))
            is_costly = step_work * (indices.stop - index - _SCOUTS_COST) > _WORTH_SCOUTING
            self.reached_frontier = frontier is not None and is_costly and self._reaches(frontier, index)
            ends = room < 0 or is_last or self.reached_frontier
            if index == indices[-1] or ends or team.work - checked_at > between_checks:
                run = range(settled, index + 1)
                team.settle(run, len(lambdas) - settled)
                yield run
                settled = index + 1
                checked_at = team.work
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
            self.team.scout(float(lambdas[index]), index)
            scouted.append(index)
            room -= sum(PENDING_BYTES * len(solution.columns) for solution in self.solutions(index))
            if room < 0 or self._is_last(index):
                break
        return scouted

    def _is_last(self, index: int) -> bool:
        """Whether the path would end with the model that was just solved."""
        if self._patience is not None:
            held_out = self._study.deciding(self.held_out_scores(range(index, index + 1)), self._options)
            self._patience = self._patience.after(index, Outcome(held_out, self.n_nonzero(index)))
        is_too_large = self._options.max_features is not None and self.n_nonzero(index) > self._options.max_features
        return is_too_large or (self._patience is not None and self._patience.exhausted)

    def held_out_scores(self, indices: range) -> np.ndarray:
        """Lambdas x sets of held-out rows x what `score` gives."""
        return self.team.held_out_scores(self._study, indices)

    def remember(self, indices: range, as_index: int | None = None) -> None:
        """Keep these solutions as guesses for the next working set."""
        for index in indices:
            for at, solution in enumerate(self.solutions(index)):
                self._starts.guesses[at, index if as_index is None else as_index] = solution.renumbered(
                    self.columns[solution.columns]
                )
