"""The function `screen`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc import threads as threading
from slores_ooc.blocks.moments import Moments
from slores_ooc.errors import InputError
from slores_ooc.intake.ingest import read_options
from slores_ooc.memory import Budget
from slores_ooc.pipeline.label_checks import order_of_labels
from slores_ooc.pipeline.oddities import Oddities
from slores_ooc.pipeline.options import FitOptions, Grid, check_choice
from slores_ooc.pipeline.samples import Design
from slores_ooc.pipeline.screening.deciders import ColumnDecider, GroupDecider
from slores_ooc.pipeline.screening.gauge import Axes, Gauge
from slores_ooc.pipeline.screening.screened import Screening
from slores_ooc.pipeline.screening.sequential import starting_point
from slores_ooc.pipeline.starts import Start
from slores_ooc.pipeline.study import Study, build_study
from slores_ooc.pipeline.survey import survey
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.screening.regions import Origin
from slores_ooc.screening.rules import CUT_RULES, RULES

#: Bytes per feature: for its verdict, for its numbers from a start, and for keeping its moments with their temporaries.
_VERDICT_BYTES = 12
_START_BYTES = 72
_KEPT_BYTES = 200
_GROUP_BYTES = 96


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
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    sample_weight: Any = None,
    class_weight: str | Mapping[Any, float] | None = None,
    offset: Any = None,
    covariates: Any = None,
    unpenalized: Sequence[str | int] | None = None,
    penalty_factor: Any = None,
    feature_groups: Any = None,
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
    The options from `positive` to `feature_groups` state the problem, as they do for `fit_path`.
    """
    check_choice(rule, "--rule", RULES)
    if rule == "safe" and start is not None:
        raise InputError('the rule "safe" has no sequential form. Use "tight", "slores" or "gap" with a start.')
    grid = Grid.of((0.9, 0.7, 0.5, 0.3, 0.1) if ratios is None and lambdas is None else ratios, lambdas)
    options = FitOptions(grid, standardize, l1_ratio=l1_ratio, fit_intercept=fit_intercept)
    design = Design(
        positive=positive,
        sample_weight=sample_weight,
        class_weight=class_weight,
        offset=offset,
        covariates=covariates,
        unpenalized=unpenalized,
        penalty_factor=penalty_factor,
        feature_groups=feature_groups,
        reading=read_options(reading, storage_options),
        order_of_labels=order_of_labels(data, y, reading.get("label")),
    )
    resources = Resources.of(memory, threads, client, storage_options)
    with ExitStack() as stack, threading.using(resources.threads):
        study = build_study(*stack.enter_context(design.opened(data, y, resources)), design, options, resources.budget)
        _check_problem(study, rule)
        resources = resources.refreshed()
        fixed = _fixed_bytes(study, resources.threads, start is not None)
        resources.budget.require(fixed, "screen {:,} x {:,}".format(*study.data.shape))
        spare = resources.budget.usable - fixed
        scanner = resources.scanner(study.data, resources.range_bytes(spare / 2))
        run = _Run(study, scanner, keep_moments=start is None and _KEPT_BYTES * study.data.shape[1] < spare)
        wanted = grid.lambdas(run.lambda_max)
        order = np.argsort(-wanted, kind="stable")
        first = run.first_kept(rule, wanted[order], start, resources.budget)
        problem = study.problems[0]
        return Screening(
            rule, run.lambda_max, wanted, np.argsort(order), first, problem, scanner, resources, stack.pop_all()
        )


def _check_problem(study: Study, rule: str) -> None:
    if (count := len(study.targets.classes)) > 2:
        raise InputError(f"{study.data.name} has {count} classes, and screening takes two. Name one with --positive.")
    if rule == "safe" and (study.groups or not study.problems[0].has_plain_residual):
        raise InputError(
            'the rule "safe" takes no weights, offsets, unpenalised columns or groups, and needs the intercept. '
            'Use "tight", "slores" or "gap".'
        )


def _fixed_bytes(study: Study, threads: int, has_start: bool) -> int:
    n_rows, width = study.data.shape
    n_free = len(study.covariate_names) + len(study.free_columns)
    per_feature = _START_BYTES if has_start else _VERDICT_BYTES
    per_feature += 8 * (study.factors is not None) + 8 * (study.groups is not None)
    per_sample = 96 + 40 * threads + 8 * n_free * (4 + 2 * threads)
    return n_rows * per_sample + width * per_feature + _GROUP_BYTES * (study.groups.count if study.groups else 0)


class _Run:
    def __init__(self, study: Study, scanner: Scanner, keep_moments: bool) -> None:
        """Find λ_max."""
        self._study = study
        problem = study.problems[0]
        factors = study.factors
        if study.groups is not None and factors is not None:
            factors *= study.groups.root_sizes(factors)[study.groups.number]
        if problem.has_plain_residual:
            positive = problem.sign > 0
            self._origin = Origin.plain(problem.sign)
            residual = (positive - positive.mean()) / len(positive)
        else:
            empty = Start.of([problem], 0, study.spans[0])
            self._origin = empty.origin()
            residual = empty.residuals[0]
        self._axes = Axes.of(problem, study.spans[0])
        self._gauge = self._gauge_for(self._origin, residual)
        self._decider: ColumnDecider | GroupDecider = (
            GroupDecider(scanner, self._gauge, study.groups)
            if study.groups
            else ColumnDecider(scanner, self._gauge, problem.sign, keep_moments)
        )
        self._oddities = Oddities(study.data, problem, factors)
        survey(
            scanner, [problem], residual[None], self._receive, None, None if factors is None else np.isfinite(factors)
        )
        self._decider.close_survey()
        self.lambda_max = self._decider.level / problem.l1_ratio

    def _gauge_for(self, origin: Origin, residual: np.ndarray) -> Gauge:
        """The residual's part along the axes counts as an error, since columns are measured without theirs."""
        stray = float(np.linalg.norm(self._axes.vectors @ residual))
        origin = origin._replace(tilt=origin.tilt + stray)
        return Gauge.of(self._study.problems[0], self._study.factors, residual, origin, self._axes)

    def _receive(self, columns: np.ndarray, moments: Moments, *_: object) -> None:
        self._oddities.note(columns, moments)
        self._decider.receive(columns, moments)

    def first_kept(self, rule: str, lambdas: np.ndarray, start: Any, budget: Budget) -> np.ndarray:
        """For each column, the first of these descending λ that keeps it."""
        study = self._study
        problem = self._study.problems[0]
        decider = self._decider
        self._oddities.warn(lambdas[-1])
        origin = self._origin
        gauge = self._gauge
        cut = None
        reference: np.ndarray | None = decider.summit
        if start is not None:
            origin, residual, reference = starting_point(study, start, budget)
            gauge = self._gauge_for(origin, residual)
        if reference is not None and rule in CUT_RULES:
            size = min(study.data.nbytes, len(reference) * study.data.shape[0] * study.data.entry_bytes)
            budget.require(2 * size, "hold the columns that enter first")
            gauge, cut = gauge.with_reference(decider.read_reference(reference), reference)
        if rule == "tight":
            gauge = replace(gauge, signed_weights=problem.sign * problem.weights)
        decide = decider.from_empty_model if start is None else decider.from_start
        first = decide(rule, gauge, origin, lambdas * problem.l1_ratio, cut)
        if problem.has_plain_residual:  # any other λ_max comes from a solver, so only the rule may discard above it
            np.maximum(first, np.count_nonzero(lambdas >= self.lambda_max), out=first, casting="unsafe")
        first[study.free_columns] = 0
        return first
