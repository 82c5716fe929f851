"""A team whose problems are spread over workers. This process keeps their coefficients and their verdicts."""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.certify.docket import Docket
from slores_ooc.certify.ledger import Anchor
from slores_ooc.certify.probe import Bounds, Probe
from slores_ooc.model.validation import score
from slores_ooc.pipeline.station import Solved
from slores_ooc.pipeline.study import Study
from slores_ooc.scan.seats import Seat, Seats
from slores_ooc.solver.solution import Solution

#: Predictors of held-out rows come to this process this many at a time: 16 MB.
_PREDICTORS = 1 << 21


class Post(NamedTuple):
    seat: Seat
    problems: range

    def own(self, items: Sequence[Any]) -> Sequence[Any]:
        return items[self.problems.start : self.problems.stop]


class RemoteTeam:
    """See `Team` for the methods. Any of them may raise WorkerLostError."""

    is_remote = True

    def __init__(
        self,
        seats: Seats,
        posts: list[Post],
        columns: np.ndarray,
        certificates: list[Docket],
        pass_work: float,
        spare_bytes: float,
    ) -> None:
        self._seats = seats
        self._posts = posts
        self.columns = columns
        self.certificates = certificates
        self.pass_work = pass_work
        self.spare_bytes = spare_bytes
        self.work = 0.0
        self._solutions: dict[int, list[Solution]] = {}

    def _ask(self, call: Callable[[Post], Any]) -> list[Any]:
        return self._seats.ask([(post.seat, call(post)) for post in self._posts])

    def _tell(self, method: str, *arguments: Any) -> list[Any]:
        return self._ask(lambda post: methodcaller("tell", method, *arguments))

    def _receive(self, answers: list[Solved]) -> None:
        self._solutions |= {index: _joined(answers, index) for index in answers[0].solutions}
        self.work = sum(answer.work for answer in answers)
        for docket, findings in zip(self.certificates, (one for own in answers for one in own.findings), strict=False):
            docket.adopt(findings)

    def solutions(self, index: int) -> list[Solution]:
        return self._solutions[index]

    def allow_copy(self, room: float) -> float:
        return float(max(self._tell("allow_copy", room)))

    def advance(self, lam: float, index: int, guesses: Sequence[Solution | None], expected_work: float) -> None:
        one = range(index, index + 1)
        self._receive(
            self._ask(lambda post: methodcaller("solve", one, "advance", lam, index, post.own(guesses), expected_work))
        )

    def scout(self, lam: float, index: int) -> None:
        self._receive(self._ask(lambda post: methodcaller("solve", range(index, index + 1), "scout", lam, index)))

    def settle(self, run: range, urgency: int) -> None:
        self._receive(self._ask(lambda post: methodcaller("solve", run, "settle", run, urgency)))

    def probes(self, indices: Sequence[int], urgency: int) -> list[tuple[list[Probe], Bounds]]:
        return [found for answer in self._tell("probes", indices, urgency) for found in answer]

    def movement(self, indices: range, anchor: Anchor | None, probes: Sequence[Probe], first: int) -> np.ndarray:
        answers = self._ask(lambda post: methodcaller("tell", "movement", indices, anchor, post.own(probes), first))
        return np.max(answers, axis=0)

    def duals(self, indices: range) -> np.ndarray:
        return np.concatenate(self._tell("duals", indices))

    def held_out_scores(self, study: Study, indices: range) -> np.ndarray:
        """The classes of one fold may be on several workers, so their predictors meet here."""
        scores = np.empty((len(indices), study.n_held_out, 3 + study.n_blocks))
        parts = list(map(study.held_out, range(study.n_held_out)))
        wanted = sorted((part.lead + model, at) for at, part in enumerate(parts) for model in range(study.n_models))
        step = max(1, _PREDICTORS // max(1, sum(len(parts[at].rows) for _, at in wanted)))
        for first in range(0, len(indices) if parts else 0, step):
            batch = indices[first : first + step]

            def call(post: Post, batch: range = batch) -> Any:
                own = [
                    (post.problems.index(problem), parts[at].rows) for problem, at in wanted if problem in post.problems
                ]
                return methodcaller("predictors", batch, own)

            found = dict(zip(wanted, (values for answer in self._ask(call) for values in answer), strict=True))
            for at, part in enumerate(parts):
                held_out = np.stack([found[part.lead + model, at] for model in range(study.n_models)], axis=-1)
                own = [score(one, study.targets.codes, part, study.n_joint > 1) for one in held_out]
                scores[first : first + step, at] = own
        return scores

    def take(self, places: np.ndarray) -> Block:
        return self._seats.ask([(self._posts[0].seat, methodcaller("tell", "take", places))])[0]

    def describe(self, places: np.ndarray, weights: np.ndarray, to_profile: int) -> np.ndarray:
        return self._seats.ask([(self._posts[0].seat, methodcaller("tell", "describe", places, weights, to_profile))])[
            0
        ]


def _joined(answers: list[Solved], index: int) -> list[Solution]:
    return [solution for answer in answers for solution in answer.solutions[index]]
