"""A worker's side of a fit: its copy of the working set, and the solvers of the objectives that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import memory, threads
from slores_ooc.certify.docket import Case
from slores_ooc.pipeline.plan import Plan
from slores_ooc.pipeline.starts import Start
from slores_ooc.pipeline.team import Team
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span
from slores_ooc.scan.data import Data
from slores_ooc.scan.executor import Threads
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.shelf import Shelf
from slores_ooc.solver.solution import Solution


class Gathered(NamedTuple):
    bytes_read: int
    pass_work: float


class Solved(NamedTuple):
    #: By λ index, of each of the station's problems.
    solutions: dict[int, list[Solution]]
    findings: list[dict[int, Case]]
    work: float


@dataclass
class Station:
    data: Data
    objectives: list[list[Problem]]
    objectives_per_set: int
    tol: float
    n_entries: int
    _shelf: Shelf | None = None
    _starts: dict[int, Start] = field(default_factory=dict)
    _team: Team | None = None

    @property
    def team(self) -> Team:
        assert self._team is not None
        return self._team

    def open(
        self,
        own: range,
        columns: np.ndarray,
        entries: np.ndarray,
        factors: np.ndarray | None,
        groups: np.ndarray | None,
        plan: Plan,
    ) -> Gathered:
        """Begin a round with these objectives and columns."""
        self._team = None
        memory.release()
        self._shelf = self._shelf or Shelf(self.data, plan.capacity(self.n_entries))
        scanner = Scanner(self.data, Threads(plan.threads), plan.range_bytes)
        self._shelf.arrange(scanner, columns, entries)
        self._starts = {at: self._starts[at] for at in own if at in self._starts}
        for at in (at for at in own if at not in self._starts):
            row_set = at // self.objectives_per_set
            problems = self.objectives[at]
            spans = (start.loss.span for start in self._starts.values() if start.row_set == row_set)
            self._starts[at] = Start.of(problems, row_set, next(spans, None) or Span.of(problems[0]))
        starts = [self._starts[at] for at in own]
        self._team = Team(self._shelf.block, columns, starts, factors, groups, self.tol, plan)
        return Gathered(scanner.bytes.total(), self._team.pass_work)

    def tell(self, method: str, *arguments: Any) -> Any:
        return getattr(self.team, method)(*arguments)

    def solve(self, indices: range, method: str, *arguments: Any) -> Solved:
        """Call a method of the team that changes the models at these indices."""
        self.tell(method, *arguments)
        findings = [one.findings(indices) for one in self.team.certificates] if method == "settle" else []
        return Solved({index: self.team.solutions(index) for index in indices}, findings, self.team.work)

    def predictors(self, indices: range, wanted: Sequence[tuple[int, np.ndarray]]) -> list[np.ndarray]:
        """Lambdas x rows, for each pair of one of the station's problems and some rows."""
        return threads.each(
            lambda pair: self.team.predictors(indices, *pair), wanted, self.team.pass_work * len(indices)
        )
