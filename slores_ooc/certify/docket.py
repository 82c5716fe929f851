"""What a certificate has found for each model, and the verdict that follows. It needs neither columns nor samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks.moments import EPS
from slores_ooc.certify.claim import Claim

#: A gap this many times its allowance for rounding is put down to rounding.
_MOSTLY_ROUNDING = 10


class Verdict(NamedTuple):
    #: Over all columns, divided by the null loss.
    gap: float
    converged: bool
    #: If it is not, why: "rounding", "cancellation", "memory" or "unsolved".
    cause: str | None = None

    @staticmethod
    def worst(verdicts: Iterable["Verdict"]) -> "Verdict":
        return max(verdicts, key=lambda verdict: verdict.gap)


@dataclass
class Case:
    #: One for each class of a multinomial model, else one.
    claims: tuple[Claim, ...]
    #: The dual point if there is room for it, and once it is admitted, what it adds to the gap.
    dual: np.ndarray | None
    charge: float | None = None
    #: A dual point was proposed, but there was no room for it.
    crowded_out: bool = False
    gap: float = math.inf
    rounding: float = 0.0
    objective: float = math.inf
    scale: float = 1.0
    #: If the gap is too large: the coefficients past their limit, or near it, numbered class within column.
    pressing: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    outside: float = math.inf


class Docket:
    def __init__(self, tol: float, null_loss: float) -> None:
        self._tol = tol
        self._null_loss = null_loss
        #: By λ index.
        self._cases: dict[int, Case] = {}

    def findings(self, indices: Iterable[int]) -> dict[int, Case]:
        """For a docket in another process."""
        return {index: replace(self._cases[index], dual=None) for index in indices}

    def adopt(self, findings: dict[int, Case]) -> None:
        self._cases |= findings

    def claims(self, index: int) -> tuple[Claim, ...]:
        return self._cases[index].claims

    def objection(self, index: int) -> np.ndarray | None:
        """None if the gap over the block is within the tolerance; else the columns that press on their limits."""
        case = self._cases[index]
        return None if case.gap <= self._tol else case.pressing

    def _gap_with(self, index: int, share: float) -> float:
        """Shrinking the dual point by δ makes the outside columns feasible. The gap is convex in it, and at δ = 1
        it is the objective."""
        case = self._cases[index]
        if case.scale * share <= 1:
            return case.gap
        shrink = 1 - 1 / (case.scale * share)
        return case.gap + shrink * case.objective if math.isfinite(share) else math.inf

    def tolerates(self, index: int, share: float) -> bool:
        """Whether outside columns at this share of their limits would leave the verdict as it is."""
        own = self._cases[index].gap
        return self._gap_with(index, share) <= (self._tol if own <= self._tol else 2 * own)

    def cover(self, index: int, share: float = 0.0) -> None:
        """Every column outside the block is zero at the optimum, or within this share of its limit."""
        self._cases[index].outside = share

    def verdict(self, index: int) -> Verdict:
        case = self._cases[index]
        gap = self._gap_with(index, case.outside)
        if gap <= self._tol:
            return Verdict(gap, True)
        # The least that float64 can miss the right intercept by, and the loss is at most an eighth of its square.
        coarseness = (EPS * max(abs(claim.intercept) for claim in case.claims)) ** 2 / self._null_loss
        if gap <= _MOSTLY_ROUNDING * coarseness:
            return Verdict(gap, False, "cancellation")
        if gap <= _MOSTLY_ROUNDING * case.rounding:
            return Verdict(gap, False, "rounding")
        return Verdict(gap, False, "memory" if case.crowded_out else "unsolved")
