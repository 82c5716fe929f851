"""Safe screening on its own: one scan decides every column at every λ."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slores_ooc import threads as threading
from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import Moments, measure
from slores_ooc.blocks.products import correlate
from slores_ooc.errors import InputError
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.opening import open_data
from slores_ooc.pipeline.oddities import Oddities
from slores_ooc.pipeline.options import Grid, check_choice, check_switch
from slores_ooc.pipeline.screened import Screening
from slores_ooc.pipeline.sequential import starting_point
from slores_ooc.pipeline.survey import survey
from slores_ooc.pipeline.targets import Targets
from slores_ooc.problem import Problem
from slores_ooc.scan.data import Data
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.screening.regions import Start
from slores_ooc.screening.rules import RULES, Cut, Numbers, Regions, first_kept
from slores_ooc.screening.safe import entropy_limits, first_kept_by_safe


def screen(
    data: Any,
    y: Any = None,
    ratios: Sequence[float] | None = None,
    rule: str = "tight",
    *,
    lambdas: Sequence[float] | None = None,
    standardize: bool = False,
    start: Any = None,
    positive: Any = None,
    memory: int | str | None = None,
    client: Any = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> Screening:
    """Find the columns that can be non-zero at each λ; all others are proved to be zero.

    `rule` is "tight", "slores" (the paper's), "gap" (the Gap Safe sphere), "safe" (El Ghaoui's SAFE), or "strong",
    which is UNSAFE: it may discard a column that the model needs. `start` screens sequentially, from any
    coefficients however inexact: a vector over the features, or a fitted path, whose last model is used.
    """
    check_choice(rule, "--rule", RULES)
    check_switch(standardize, "standardize")
    if rule == "safe" and start is not None:
        raise InputError('the rule "safe" has no sequential form. Use "tight", "slores" or "gap" with a start.')
    grid = Grid.of((0.9, 0.7, 0.5, 0.3, 0.1) if ratios is None and lambdas is None else ratios, lambdas)
    resources = Resources.of(memory, threads, client, storage_options)
    with ExitStack() as stack, threading.using(resources.threads):
        opened, labels = stack.enter_context(
            open_data(data, y, read_options(reading, storage_options), resources, lean=True)
        )
        targets = Targets.of(labels, positive, opened.name)
        if len(targets.classes) > 2:
            raise InputError(
                f"{opened.name} has {len(targets.classes)} classes, and screening takes two. Name one with --positive."
            )
        n_rows, width = opened.shape
        problem = Problem(targets.signs()[0], np.full(n_rows, 1 / n_rows), standardize=bool(standardize))
        resources = resources.refreshed()
        fixed = n_rows * (96 + 40 * resources.threads) + width * (12 if start is None else 56)
        resources.budget.require(fixed, f"screen {n_rows:,} x {width:,}")
        scanner = resources.scanner(opened, resources.range_bytes((resources.budget.usable - fixed) / 2))
        oddities, roomy = Oddities(opened, problem), 200 * width < resources.budget.usable - fixed
        summit = _find_summit(scanner, problem, oddities, keep=start is None and roomy)
        wanted = grid.lambdas(summit.level)
        oddities.warn(wanted.min())
        order = np.argsort(-wanted, kind="stable")
        if start is None:
            first = _from_empty_model(scanner, problem, summit, rule, wanted[order])
        else:
            first = _from_start(scanner, problem, start, rule, wanted[order], resources)
        np.maximum(
            first, np.count_nonzero(wanted >= summit.level), out=first, casting="unsafe"
        )  # the model is empty there
        return Screening(
            rule, summit.level, wanted, np.argsort(order), first, problem.sign, scanner, resources, stack.pop_all()
        )


@dataclass(frozen=True)
class _Decide:
    problem: Problem
    #: The residual, then the unit reference column if there is one.
    vectors: np.ndarray
    regions: Regions | None = None
    #: For SAFE.
    entropy: np.ndarray | None = None

    def numbers(self, moments: Moments) -> Numbers:
        factor = self.problem.penalty_factors(moments.mean, moments.deviation, None)
        return Numbers.of(moments, factor, len(self.problem.weights))

    def measure(self, block: Block) -> Numbers:
        return self.numbers(measure(block, self.problem.weights, self.vectors))

    def on(self, block: Block) -> Any:
        """Each column's first kept λ, or its numbers if the regions are not known yet."""
        numbers = self.measure(block)
        if self.regions is None:
            return numbers
        if self.entropy is None:
            return first_kept(numbers, self.regions)
        return first_kept_by_safe(block, self.problem.sign, numbers, self.regions, self.entropy)

    def __call__(self, data: Data, columns: np.ndarray) -> Any:
        return self.on(data.take(columns))

    def with_reference(self, column: Block) -> tuple["_Decide", Cut | None]:
        """Also measure against this column, whose constraint then cuts the ball."""
        numbers, n_rows = self.measure(column), column.n_rows
        cut = Cut.of(numbers, float(np.linalg.norm(self.vectors[0])) * (1 + 1e-12), n_rows)
        if cut is None:
            return self, None
        values = column.as_dense().decoded().grid[0].astype(np.float64)
        values -= values.mean()
        values -= values.mean()
        unit = values * (math.copysign(1, numbers.correlation[0]) / numbers.norm[0])
        return replace(self, vectors=np.vstack([self.vectors, unit])), cut


@dataclass(frozen=True)
class _Align:
    """All that a scan must add when the other numbers are known: dense columns' products with the reference."""

    mean: np.ndarray
    unit: np.ndarray

    def on(self, block: Block, columns: np.ndarray) -> np.ndarray:
        return correlate(block, np.arange(block.width), self.mean[columns], self.unit)

    def __call__(self, data: Data, columns: np.ndarray) -> np.ndarray:
        return self.on(data.take(columns), columns)


@dataclass
class _Summit:
    """The column that enters first, λ_max, and an upper bound on λ_max."""

    residual: np.ndarray
    #: Every column's moments, if there was room to keep them.
    moments: Moments | None
    column: int = 0
    level: float = 0.0
    highest: float = 0.0


def _find_summit(scanner: Scanner, problem: Problem, oddities: Oddities, keep: bool) -> _Summit:
    positive, width = problem.sign > 0, scanner.data.shape[1]
    kept = Moments(np.empty(width), np.empty(width), np.empty((1, width)), np.empty(width)) if keep else None
    summit = _Summit(positive - np.count_nonzero(positive) / len(positive), kept)
    task, norm = _Decide(problem, summit.residual[None]), float(np.linalg.norm(summit.residual))

    def receive(columns: np.ndarray, moments: Moments, *_: object) -> None:
        oddities.note(columns, moments)
        level, highest = task.numbers(moments).levels(norm, len(positive))
        summit.highest = max(summit.highest, float(highest.max()))
        at = int(level.argmax())
        if (level[at], -columns[at]) > (summit.level, -summit.column):
            summit.column, summit.level = int(columns[at]), float(level[at])
        for whole, part in zip(kept or (), moments, strict=False):
            whole[..., columns[0] : columns[-1] + 1] = part

    survey(scanner, [problem], task.vectors, receive)
    return summit


def _from_empty_model(
    scanner: Scanner, problem: Problem, summit: _Summit, rule: str, lambdas: np.ndarray
) -> np.ndarray:
    start, task, cut = Start.empty(problem.sign, summit.highest), _Decide(problem, summit.residual[None]), None
    if summit.moments and rule in ("gap", "strong"):  # these have no cut, so they need no more numbers
        return first_kept(task.numbers(summit.moments), Regions.of(rule, start, lambdas))
    # The reference column comes from its own range, which is dealt with here and left out of the scan.
    at = int(scanner.edges.searchsorted(summit.column, side="right"))
    own, others = np.arange(scanner.edges[at - 1], scanner.edges[at]), np.ones(scanner.data.shape[1], bool)
    block, others[own] = scanner.data.take(own), False
    if rule in ("tight", "slores"):
        task, cut = task.with_reference(block.slice(summit.column - own[0], summit.column - own[0] + 1))
    regions = Regions.of(rule, start, lambdas, cut)
    if summit.moments and cut and not block.is_sparse:
        align, alignment = _Align(summit.moments.mean, task.vectors[1]), np.empty(len(others))
        alignment[own] = align.on(block, own)
        scanner.run("scan", align, alignment.__setitem__, others)
        return first_kept(task.numbers(summit.moments)._replace(alignment=alignment), regions)
    task = replace(task, regions=regions, entropy=entropy_limits(start, lambdas) if rule == "safe" else None)
    first = np.empty(len(others), np.uint16)
    first[own] = task.on(block)
    scanner.run("scan", task, first.__setitem__, others)
    return first


def _from_start(
    scanner: Scanner, problem: Problem, given: Any, rule: str, lambdas: np.ndarray, resources: Resources
) -> np.ndarray:
    start, residual, reference = starting_point(scanner.data, problem, given, resources.budget)
    task, cut = _Decide(problem, residual[None]), None
    if reference is not None and rule in ("tight", "slores"):
        task, cut = task.with_reference(reference)
    table = np.empty((len(Numbers._fields), scanner.data.shape[1]))
    scanner.run("scan", task, lambda columns, numbers: table.__setitem__((slice(None), columns), numbers))
    numbers, norm = Numbers(*table), float(np.linalg.norm(residual))
    parts = (Numbers(*table[:, at : at + (1 << 16)]) for at in range(0, table.shape[1], 1 << 16))
    level = max(float(part.levels(norm, len(residual))[1].max()) for part in parts)
    return first_kept(numbers, Regions.of(rule, start._replace(level=level), lambdas, cut))
