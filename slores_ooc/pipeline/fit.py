"""Fit a certified path."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from slores_ooc import findings
from slores_ooc import threads as threading
from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import Moments
from slores_ooc.certify.ledger import Ledger
from slores_ooc.errors import SloresWarning
from slores_ooc.files import Location
from slores_ooc.findings import Finding
from slores_ooc.intake.drift import totals_of
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.lookup import is_human, levels_of, shares_an_id
from slores_ooc.model.path import FittedPath, load_model
from slores_ooc.pipeline.coverage import Coverage
from slores_ooc.pipeline.crew import Crew
from slores_ooc.pipeline.filters import Filters, Sieve
from slores_ooc.pipeline.final_scores import with_final_scores
from slores_ooc.pipeline.gatherer import Gatherer
from slores_ooc.pipeline.label_checks import order_of_labels
from slores_ooc.pipeline.oddities import Oddities
from slores_ooc.pipeline.options import FitOptions, Grid
from slores_ooc.pipeline.patience import Patience, Prospects
from slores_ooc.pipeline.plan import Plan, Sizes, make_plan
from slores_ooc.pipeline.results import Results
from slores_ooc.pipeline.resume import Checkpoint, warm_guesses
from slores_ooc.pipeline.rounds import Rounds
from slores_ooc.pipeline.samples import Design
from slores_ooc.pipeline.starts import Starts
from slores_ooc.pipeline.study import Study, build_study
from slores_ooc.pipeline.survey import survey, survey_block
from slores_ooc.scan.data import Data, whole_of
from slores_ooc.scan.resources import Resources


def fit_path(
    data: Any,
    y: Any = None,
    ratios: Sequence[float] | None = None,
    lambdas: Sequence[float] | None = None,
    n_lambdas: int = 100,
    min_ratio: float = 0.01,
    standardize: bool = False,
    tol: float = 1e-6,
    memory: int | str | None = None,
    client: Any = None,
    *,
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
    multi_class: str = "ovr",
    cv: Any = None,
    groups: Any = None,
    seed: int = 0,
    split: Any = None,
    patience: int | None = None,
    keep: Any = None,
    remove: Any = None,
    extract: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    metric: str = "deviance",
    choice: str = "best",
    max_features: int | None = None,
    screening: bool = True,
    warm_start: FittedPath | Location | None = None,
    checkpoint: Location | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> FittedPath:
    """Minimise the mean logistic loss plus λ times the L1 norm, for descending λ, each with a gap over all columns.

    `data` is a store, a path to one or to any file that `ingest` reads, or a matrix in memory. `ratios` are
    λ / λ_max. A λ is certified when its duality gap is at most `tol` times the null loss; any other is flagged in
    `converged` and warned about. `memory` bounds what this call adds to the process. docs/models.md describes the
    other options, and `slores_ooc.problem.objective` states the general objective.
    """
    options = FitOptions(
        grid=Grid.of(ratios, lambdas, n_lambdas, min_ratio),
        standardize=standardize,
        tol=tol,
        l1_ratio=l1_ratio,
        fit_intercept=fit_intercept,
        max_features=max_features,
        metric=metric,
        choice=choice,
        patience=patience,
        min_maf=min_maf,
        max_missing=max_missing,
        multi_class=multi_class,
    )
    design = Design(
        positive=positive,
        sample_weight=sample_weight,
        class_weight=class_weight,
        offset=offset,
        covariates=covariates,
        unpenalized=unpenalized,
        penalty_factor=penalty_factor,
        feature_groups=feature_groups,
        cv=cv,
        groups=groups,
        seed=seed,
        split=split,
        keep=keep,
        remove=remove,
        extract=extract,
        exclude=exclude,
        reading=read_options(reading, storage_options),
        order_of_labels=order_of_labels(data, y, reading.get("label")),
    )
    resources = Resources.of(memory, threads, client, storage_options)
    if warm_start is not None and not isinstance(warm_start, FittedPath):
        warm_start = load_model(warm_start, storage_options=storage_options)
    saved = None if checkpoint is None else Checkpoint(checkpoint, storage_options)
    with prepared(data, y, design, options, resources) as fit:
        path = fit.run(warm_start, saved, screening)
    if saved and not path.record["out_of_memory"]:
        saved.discard()
    warn_if_incomplete(path, tol)
    return path


def warn_if_incomplete(path: FittedPath, tol: float) -> None:
    if path.stopped:
        warnings.warn(f"the path ends after {len(path.lambdas)} lambdas: {path.stopped}", SloresWarning, stacklevel=3)
    elif path.held_out and path.chosen_index == len(path.lambdas) - 1 > 0:
        remedy = "" if path.record["patience"] else " With --patience 5, the path goes on while the score improves."
        message = f"the chosen lambda is the last of the path, so a smaller one may be better.{remedy}"
        warnings.warn(message, SloresWarning, stacklevel=3)
    if failed := int(np.count_nonzero(~path.converged)):
        worst = max(path.gap.max(), path.cv.gap.max() if path.cv else 0)
        message = (
            f"{failed} of {len(path.lambdas)} lambdas are not certified: the gap is up to {worst:.2g}, above "
            f"--tol {tol:g}. {' '.join(path.record['uncertified'])}"
        )
        warnings.warn(message, SloresWarning, stacklevel=3)


@contextmanager
def prepared(data: Any, y: Any, design: Design, options: FitOptions, resources: Resources) -> Iterator["Fit"]:
    """Open the data, check every input and plan the memory. The fit can run while the block does."""
    if options.max_missing is not None and design.reading.missing is None:  # the filter says that some may be missing
        rule = design.reading.missing_covariates or (None if design.covariates is None else "omit")
        design = replace(design, reading=replace(design.reading, missing="mean", missing_covariates=rule))
    with findings.collected() as found, design.opened(data, y, resources) as (opened, labels):
        yield _prepare(opened, labels, design, options, resources, found)


def _prepare(
    data: Data, labels: np.ndarray, design: Design, options: FitOptions, resources: Resources, found: list[Finding]
) -> "Fit":
    study = build_study(data, labels, design, options, resources.budget)
    resources = resources.refreshed()
    n_free = len(study.covariate_names) + len(study.free_columns)
    sizes = Sizes(
        *study.data.shape,
        data_bytes=data.nbytes if data.sparse else max(data.nbytes, int(data.entry_bytes * math.prod(data.shape))),
        entry_bytes=data.entry_bytes,
        n_lambdas=len(options.whole_grid.values),
        n_problems=len(study.problems),
        n_unpenalised=n_free,
        n_models=study.n_models,
        stored=data.portable,
        resident=study.data.resident is not None,
        packed=data.packed,
        n_joint=study.n_joint,
        n_groups=study.groups.count if study.groups else 0,
    )
    return Fit(study.data, study, options, resources, make_plan(sizes, resources), found)


@dataclass(frozen=True)
class Fit:
    data: Data
    study: Study
    options: FitOptions
    resources: Resources
    plan: Plan
    #: What has been reported since the data was opened.
    findings: list[Finding]

    @property
    def in_memory(self) -> bool:
        """With a cluster, the workers read the store however small it is."""
        on_cluster = self.data.portable and self.resources.client is not None
        return not on_cluster and self.plan.holds_everything()

    def run(self, warm_start: FittedPath | None, checkpoint: Checkpoint | None, screening: bool = True) -> FittedPath:
        with threading.using(self.resources.threads):
            path = _Run(self, checkpoint).finish(warm_start, screening)
            path = with_final_scores(path, self.study, self.resources)
            return replace(path, record={**path.record, "findings": list(self.findings)})


class _Run:
    def __init__(self, fit: Fit, checkpoint: Checkpoint | None) -> None:
        self._fit = fit
        self._checkpoint = checkpoint
        self._began = time.perf_counter()
        self._scanner = fit.resources.scanner(fit.data, fit.plan.range_bytes)
        study = fit.study
        self._starts = Starts(study)
        residuals = self._starts.residuals[: study.n_models]
        origins = [start.origin() for start in self._starts.each[: study.objectives_per_set]]
        self._ledger = Ledger(
            study.problems[0], residuals, origins, study.factors, study.groups, fit.data.shape[1], bool(study.folds)
        )
        self._oddities = Oddities(fit.data, study.problems[0], study.factors)
        self._prospects = Prospects(study.problems[0], residuals, fit.data.shape[1]) if fit.options.patience else None
        filters = Filters.of(fit.options, fit.data, study.problems[0].weights > 0)
        self._sieve = Sieve(filters, fit.data, np.asarray(study.factors)) if filters else None

    def finish(self, warm_start: FittedPath | None, screening: bool) -> FittedPath:
        fit = self._fit
        ledger = self._ledger
        saved = self._checkpoint.open(fit.data, fit.study, fit.options) if self._checkpoint else None
        whole = self._survey()
        filtered = self._sieve.close() if self._sieve else {}
        lambdas = np.sort(fit.options.whole_grid.lambdas(ledger.lambda_max))[::-1].copy()
        self._oddities.warn(lambdas[-1])
        kept = ledger.screen(lambdas) if screening else np.full(len(lambdas), whole_of(fit.data).shape[1])
        patience = None
        if self._prospects and fit.options.patience:
            patience = Patience.of(fit.options.patience, lambdas, ledger.lambda_max, self._prospects)
        results = Results(fit.study, fit.options, lambdas, ledger.lambda_max, kept, patience)
        if saved:
            results.restore(saved)
        first = np.empty(0, np.int64)
        for model in filter(None, (warm_start, saved)):
            indices = range(len(results), len(lambdas))
            guesses, first = warm_guesses(
                model, fit.data, fit.study, lambdas, indices[:1] if model is saved else indices
            )
            self._starts.guesses.update(guesses)
        save = partial(self._save, results)
        is_remote = self._scanner.executor.is_remote and not results.finished
        crew = Crew(self._scanner, fit.study, ledger, fit.plan, fit.options.tol) if is_remote else None
        rounds = Rounds(ledger, results, fit.plan, fit.resources.budget, self._starts, fit.study, crew, save)
        evictions = 0
        if whole:
            rounds.in_memory(*whole, held=whole[0].nbytes if fit.data.resident is None else 0)
        elif not results.finished:
            likely_end = lambdas[len(fit.options.grid.values) - 1]
            gatherer = Gatherer(self._scanner, ledger, rounds.plan, likely_end, needs_copies=fit.options.l1_ratio < 1)
            coverage = Coverage(self._scanner, fit.study, ledger, rounds.plan)
            with closing(crew) if crew else nullcontext():
                rounds.out_of_core(gatherer, coverage, first[ledger.priority[first] >= 0])
            evictions = gatherer.evictions
        path = results.path()
        record = {
            **self._record(),
            **fit.study.summary(),
            **filtered,
            **path.record,
            "ambiguous_ids": shares_an_id(fit.data, path.features.identities()),
            **({} if is_human(fit.data) else {"human_chromosomes": False}),
            "rounds": rounds.count,
            "evictions": evictions,
            "resumed": len(saved.lambdas) if saved else 0,
            "out_of_memory": results.out_of_memory,
        }
        return replace(
            path,
            baseline=results.baseline(self._starts.unpenalised),
            totals=totals_of(fit.data),
            levels=levels_of(fit.data) or None,
            scans=self._scanner.scans,
            bytes_read=self._scanner.bytes_read,
            record=record,
        )

    def _survey(self) -> tuple[Block, Moments] | None:
        """Fill the ledger. If all columns are to be held in memory, return them with their moments."""
        fit = self._fit
        scanner = self._scanner
        ledger = self._ledger
        whole = None
        problems = fit.study.problems[: fit.study.n_models]
        residuals = self._starts.residuals[: fit.study.n_models]
        filters = self._sieve.filters if self._sieve else None
        factors = fit.study.factors
        if fit.in_memory:
            with scanner.timing("scan"):
                block = scanner.read_everything()
                whole = block, survey_block(scanner, block, problems[0].weights, residuals)
                verdicts = filters.judge_all(scanner, block) if filters else None
            self._receive(np.arange(block.width), whole[1], block.entries(), verdicts)
        else:
            wanted = None if factors is None else np.isfinite(factors)
            survey(scanner, problems, residuals, self._receive, filters, wanted)
        ledger.close_survey()
        return whole

    def _receive(self, columns: np.ndarray, moments: Moments, entries: np.ndarray, verdicts: np.ndarray | None) -> None:
        if self._sieve and verdicts is not None:
            self._sieve.receive(columns, verdicts)
        self._oddities.note(columns, moments)
        if self._prospects:
            self._prospects.note(moments, self._fit.study.factors_of(columns))
        self._ledger.receive(columns, moments, entries)

    def _save(self, results: Results) -> None:
        if self._checkpoint and len(results):
            self._checkpoint.save(results.path())

    def _record(self) -> dict[str, Any]:
        fit = self._fit
        scanner = self._scanner
        options = self._fit.options
        seconds = dict(scanner.seconds)
        total = time.perf_counter() - self._began
        return {
            "data": fit.data.name if fit.data.portable else None,
            "fingerprint": fit.data.fingerprint if fit.data.portable else None,
            "n_samples": int(fit.data.shape[0]),
            "data_bytes": int(fit.data.nbytes),
            "memory_budget": fit.resources.budget.total,
            "tol": float(options.tol),
            "standardize": bool(options.standardize),
            "l1_ratio": float(options.l1_ratio),
            "patience": options.patience and int(options.patience),
            "seconds": {**seconds, "solve": total - sum(seconds.values())},
            "bytes": {**scanner.bytes, "other": fit.data.bytes_read},
        }
