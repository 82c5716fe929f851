"""The judge of one objective's models, and the only source of `gap` and `converged`.

A model is submitted, examined against every column of the block, and then covered: told how far the columns outside
the block can exceed their limits. Until both are done its gap is infinite.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.products import whole_work
from slores_ooc.certify.claim import Claim, predictors
from slores_ooc.certify.docket import Case, Docket
from slores_ooc.certify.dual import Likelihood, admit, charge
from slores_ooc.certify.gap import duality_gaps
from slores_ooc.certify.logistic import Logistic
from slores_ooc.certify.multinomial import Multinomial
from slores_ooc.certify.pooled import bound_groups
from slores_ooc.certify.probe import Bounds, Panel, Probe, bound, build_probes, farthest
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.softmax import null_loss_of
from slores_ooc.problem.span import Span

#: Vectors over the samples, or over the columns looked at, that a model takes while it is judged.
_VECTORS_PER_MODEL = 8
#: Larger batches no longer speed up the products, and their models have fewer columns in common.
_LARGEST_BATCH = 32
#: The elementwise work on a batch of this many values stays in the cache, and outweighs the Python around it.
_CACHED_VALUES = 1 << 18
#: A column at this share of its limit may well pass it once the others have moved.
_NEAR_LIMIT = 0.98
#: For each λ, a probe costs as much as this many entries a sample, and judging a column this many besides its own.
_PROBE_COST = 30
_COLUMN_COST = 10
#: Shares of a standardised column's limit that a probe's bounds may waste: at its last λ, and more long before.
_LEAST_LEEWAY = 0.05
_LEEWAY = 0.5


class Allowance(NamedTuple):
    """In bytes: for passing work, and for keeping each problem's dual points. And the rank of the probes."""

    scratch: int
    duals: int
    rank: int


class Certificate(Docket):
    def __init__(
        self, problems: Sequence[Problem], span: Span, data: Columns, tol: float, allowance: Allowance
    ) -> None:
        """Several `problems` are the classes of a multinomial model."""
        self.problem = problems[0]
        self._span = span
        self._data = data
        self._allowance = allowance
        super().__init__(tol, null_loss_of(problems))
        self._likelihood: Likelihood = Multinomial(problems, span) if problems[1:] else Logistic(problems[0], span)
        #: Of a dual point.
        self._shape = len(problems), data.block.n_rows
        self._n_duals = 0
        #: The last probes, with the λ indices that they were built from, and whether those models are unchanged since.
        self._probed: tuple[Sequence[int], list[Probe], Bounds] | None = None
        self._probe_is_current = False

    def submit(self, index: int, claims: Sequence[Claim], dual: np.ndarray | None = None) -> None:
        """`dual` is a proposal. Without one, or without room to keep it, the model's own residual is used."""
        if index in self._cases:
            self.forget([index])
            self._probe_is_current = False
        crowded_out = dual is not None and (self._n_duals + 1) * 8 * self._shape[1] > self._allowance.duals
        kept = None if dual is None or crowded_out else np.array(dual, np.float64).reshape(self._shape)
        self._n_duals += kept is not None
        self._cases[index] = Case(tuple(claim.frozen() for claim in claims), kept, crowded_out=crowded_out)

    def forget(self, indices: Iterable[int]) -> None:
        """Make room for the dual points of later models."""
        for index in indices:
            self._n_duals -= self._cases[index].dual is not None
            self._cases[index].dual = None

    def batches(self, indices: range, n_columns: int = 0) -> Iterator[range]:
        """Runs that can be worked on together."""
        n_classes, n_rows = self._shape
        values = n_classes * (n_rows + n_columns)
        fitting = self._allowance.scratch // (8 * _VECTORS_PER_MODEL * values * threads.allowed())
        if self._data.block.is_sparse or self._data.block.is_packed:  # their products gain nothing from a batch
            fitting = min(fitting, _CACHED_VALUES // (n_classes * n_rows))
        size = max(1, min(fitting, _LARGEST_BATCH))
        return (indices[at : at + size] for at in range(0, len(indices), size))

    def predictors(self, indices: Sequence[int], classes: slice = slice(None)) -> np.ndarray:
        """Models x classes x samples."""
        claims = [claim for index in indices for claim in self.claims(index)[classes]]
        return predictors(self.problem, self._span, self._data, claims)[0].reshape(len(indices), -1, self._shape[1])

    def _admitted(self, indices: Sequence[int]) -> np.ndarray:
        cases = [self._cases[index] for index in indices]
        duals = np.empty((len(cases), *self._shape))
        for row, case in zip(duals, cases, strict=True):
            if case.dual is not None:
                row[:] = case.dual
        if lacking := [at for at, case in enumerate(cases) if case.dual is None]:
            duals[lacking] = self._likelihood.residuals(self.predictors([indices[at] for at in lacking]))
        if lacking or any(case.charge is None for case in cases):
            leftovers = admit(self._likelihood, self._span, duals)
            for case, row, leftover in zip(cases, duals, leftovers.tolist(), strict=True):
                case.charge = charge(self._span, np.array([claim.unpenalised for claim in case.claims]), leftover)
                if case.dual is not None:
                    case.dual[:] = row
        return duals

    def duals(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        """The dual points, scaled so that a column is feasible where its product is within its factor f."""
        for batch in self.batches(range(len(indices))):
            chosen = indices[batch.start : batch.stop]
            for index, dual in zip(chosen, self._admitted(chosen), strict=True):
                dual /= self.claims(index)[0].lam * self.problem.l1_ratio
                yield dual

    def probes(self, indices: Sequence[int], urgency: int) -> tuple[list[Probe], Bounds]:
        """Of these dual points, the first of which has this `urgency`, and the block's columns against them."""
        if self._probed is None or list(self._probed[0]) != list(indices) or not self._probe_is_current:
            self._probed = None
            data = self._data
            probes = build_probes(
                lambda points: self.duals([indices[point] for point in points]),
                self._shape[0],
                [urgency + indices[0] - index for index in indices],
                self.problem.weights,
                self._allowance.rank,
                self._allowance.scratch // 2,
                self._leeway(indices) if data.block.is_packed else None,
            )
            views = [data] * len(probes)
            panel = Panel.of(probes, data.block.is_sparse)
            bounds = reduce(Bounds.worst, bound(views, panel)) if data.group is None else bound_groups(views, panel)
            self._probed = (indices, probes, bounds)
            self._probe_is_current = True
        return self._probed[1:]

    def _leeway(self, indices: Sequence[int]) -> np.ndarray:
        """How loosely each point may be bounded: a column that stays out to the last λ is far from earlier limits."""
        lambdas = np.array([self.claims(index)[0].lam for index in indices])
        return _LEAST_LEEWAY + _LEEWAY * (1 - lambdas.min() / lambdas)

    def examine(self, indices: range, urgency: int) -> None:
        """Find these models' gaps over the block. The probe clears most columns, and the rest are computed exactly."""
        block = self._data.block
        self._probed = None
        if whole_work(block) + _COLUMN_COST * block.width <= _PROBE_COST * block.n_rows:
            suspects = np.flatnonzero(np.isfinite(self._data.factor))
            first_doubt = np.zeros(len(suspects))
        else:
            priority = self.probes(indices, urgency)[1].priority
            suspects = np.flatnonzero(priority > 1)
            first_doubt = indices.start + urgency + 1 - np.floor(priority[suspects])
        batches = list(self.batches(indices, len(suspects)))
        # Threads take a batch each if there are enough; otherwise they share each product.
        work = len(indices) * math.prod(self._shape) * (len(batches) >= 2 * threads.allowed())
        threads.each(lambda batch: self._judge(batch, suspects[first_doubt < batch.stop]), batches, work)

    def amend(self, index: int, claims: Sequence[Claim], dual: np.ndarray | None = None) -> None:
        """Replace one of the models that were examined last, and examine it."""
        self.submit(index, claims, dual)
        if self._probed is None:
            return self._judge([index], np.flatnonzero(np.isfinite(self._data.factor)))
        indices, probes, bounds = self._probed
        distance = farthest(probes, indices.index(index), next(self.duals([index])), self.problem.weights)
        self._judge([index], np.flatnonzero(~(bounds.slack > np.float64(distance))))

    def _judge(self, indices: Sequence[int], doubtful: np.ndarray) -> None:
        cases = [self._cases[index] for index in indices]
        duals = self._admitted(indices)
        with np.errstate(invalid="ignore", over="ignore"):  # a model of NaN gets an infinite gap
            models = [case.claims for case in cases]
            found = duality_gaps(self.problem, self._span, self._likelihood, self._data, models, duals, doubtful)
        for at, case in enumerate(cases):
            charged = math.inf if case.charge is None else case.charge
            case.gap = (float(found.gap[at]) + charged) / self._null_loss
            case.rounding = (float(found.rounding[at]) + charged) / self._null_loss
            case.objective = float(found.objective[at]) / self._null_loss
            case.scale = float(found.scale[at])
            if case.gap > self._tol:
                places, classes = np.nonzero(found.shares[at].T > _NEAR_LIMIT)
                case.pressing = found.columns[places] * self._shape[0] + classes
