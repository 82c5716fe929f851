"""The finished part of a path, collected one λ at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import Block, offsets
from slores_ooc.certify.claim import Claim
from slores_ooc.certify.docket import Verdict
from slores_ooc.checks.overlap import TrainingRows, Witnessed, of_classes
from slores_ooc.checks.scale import MOST_PROFILED, N_USUAL
from slores_ooc.intake.lookup import names_of
from slores_ooc.model.fitted import Features, Terms
from slores_ooc.model.path import FittedPath
from slores_ooc.model.validation import CrossValidation
from slores_ooc.pipeline.advice import explain
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.patience import Outcome, Patience
from slores_ooc.pipeline.study import Study
from slores_ooc.pipeline.team import described
from slores_ooc.pipeline.working import WorkingSet
from slores_ooc.scan.data import numbers_of, places_of, whole_of
from slores_ooc.spelling import for_the_caller


class _Step(NamedTuple):
    """One λ. Per model: columns, coefficients, and the intercept followed by the covariates' coefficients."""

    columns: list[np.ndarray]
    coef: list[np.ndarray]
    unpenalised: np.ndarray
    gap: float
    converged: bool
    fold_gaps: np.ndarray
    #: Sets of held-out rows x metrics.
    scores: np.ndarray
    #: With patience: what the rows that choose λ say.
    outcome: Outcome | None


class Results:
    def __init__(
        self,
        study: Study,
        options: FitOptions,
        lambdas: np.ndarray,
        lambda_max: float,
        kept: np.ndarray,
        patience: Patience | None,
    ) -> None:
        self._data = study.data
        self._study = study
        self.options = options
        self.lambdas = lambdas
        self._lambda_max = lambda_max
        self._kept = kept
        self._steps: list[_Step] = []
        #: For every column used so far: its number, and what `described` gives.
        self._features = np.empty((0, 4 + N_USUAL))
        self._has_variants = study.data.vector("alleles", np.arange(0)) is not None
        #: Allele counts have only one scale.
        self._to_profile = 0 if self._has_variants else MOST_PROFILED
        self.patience = patience
        self._witnessed = Witnessed(of_classes(study.targets.codes), study.problems[0].weights > 0)
        self._saved_rows: TrainingRows | None = None
        self.runners_up = np.empty(0, np.int64)
        self.stopped: str | None = None
        self.out_of_memory = False
        #: The causes of gaps above the tolerance, each with its remedy.
        self.causes: dict[str | None, str] = {}
        self.n_coefficients = 0
        if len(study.free_columns):
            free = np.asarray(study.problems[0].unpenalised)[len(study.covariate_names) :]
            self._note(study.free_columns, described(Block.dense(free), study.problems[0].weights, self._to_profile))

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def finished(self) -> bool:
        is_exhausted = self.patience is not None and self.patience.exhausted
        return self.stopped is not None or is_exhausted or len(self) == len(self.lambdas)

    def add(self, working: WorkingSet, indices: range) -> None:
        """Take certified solutions, until one has too many features or patience runs out."""
        limit = self.options.max_features
        patience = self.patience
        stopped = None
        steps = []
        first_used = np.full(len(working.columns), len(self.lambdas))
        for index, scores in zip(indices, working.held_out_scores(indices), strict=True):
            if limit is not None and (count := working.n_nonzero(index)) > limit:
                model = f"the model at lambda {self.lambdas[index]:.4g}"
                stopped = f"{model} has {count:,} features, more than --max-features {limit:,}"
                break
            steps.append(self._step(working, index, scores))
            for claim in self._claims(working, index):
                first_used[claim.columns] = np.minimum(first_used[claim.columns], index)
            if patience and (outcome := steps[-1].outcome) and (patience := patience.after(index, outcome)).exhausted:
                break
        new = np.flatnonzero(first_used < len(self.lambdas))
        new = new[~np.isin(working.columns[new], self._features[:, 0])]
        # The last things to ask of a worker: if it is lost, nothing has changed here.
        table = working.team.describe(new, self._study.problems[0].weights, self._to_profile)
        self._witnessed = self._with_witnesses(working, new[np.argsort(first_used[new], kind="stable")])
        self._note(working.columns[new], table)
        self.stopped = stopped
        for step in steps:
            self._append(step)

    def _with_witnesses(self, working: WorkingSet, entered: np.ndarray) -> Witnessed:
        witnessed = self._witnessed
        while witnessed.n_wanted and len(entered):
            some, entered = np.split(entered, [witnessed.n_wanted])
            columns = numbers_of(self._data, working.columns[some])
            witnessed = witnessed.with_more(columns, working.team.take(some), self._has_variants)
        return witnessed

    def _append(self, step: _Step) -> None:
        if self.patience and step.outcome:
            self.patience = self.patience.after(len(self), step.outcome)
        self._steps.append(step)
        self.n_coefficients += sum(map(len, step.coef))

    def _note(self, columns: np.ndarray, table: np.ndarray) -> None:
        self._to_profile -= int(np.isfinite(table[:, 2]).sum())
        self._features = np.vstack([self._features, np.column_stack([columns, table])])

    def _claims(self, working: WorkingSet, index: int) -> list[Claim]:
        """Those on all rows."""
        return [claim for one in working.certificates[: self._study.objectives_per_set] for claim in one.claims(index)]

    def _step(self, working: WorkingSet, index: int, scores: np.ndarray) -> _Step:
        """The very numbers that the certificates judged."""
        study = self._study
        size = self._study.objectives_per_set
        n_covariates = len(self._study.covariate_names)
        columns = []
        coefs = []
        unpenalised = np.empty((study.n_models, 1 + n_covariates))
        for claim, row in zip(self._claims(working, index), unpenalised, strict=True):
            row[0] = claim.intercept
            row[1:] = claim.unpenalised[:n_covariates]
            own = np.concatenate([working.columns[claim.columns], study.free_columns])
            values = np.concatenate([claim.coef, claim.unpenalised[n_covariates:]])
            order = np.argsort(own)
            order = order[values[order] != 0]
            columns.append(own[order].astype(np.int32))
            coefs.append(values[order])
        verdicts = [certificate.verdict(index) for certificate in working.certificates]
        gap, *fold_gaps = (Verdict.worst(verdicts[at : at + size]).gap for at in range(0, len(verdicts), size))
        worst = Verdict.worst(verdicts)
        if not worst.converged:
            where = f"{study.describe(verdicts.index(worst))} at lambda {self.lambdas[index]:.4g}"
            self.causes.setdefault(worst.cause, explain(worst, where))
        outcome = None
        if self.patience:
            outcome = Outcome(study.deciding(scores[None], self.options), working.n_nonzero(index))
        return _Step(
            columns, coefs, unpenalised, gap, worst.converged, np.array(fold_gaps), scores[:, :3].copy(), outcome
        )

    def restore(self, saved: FittedPath) -> None:
        """Continue from a checkpoint of the same fit."""
        for index in range(len(saved.lambdas)):
            rows = [coef[index] for coef in saved.terms.coefs]
            scores = [np.empty((0, 3)), *(part.scores[index] for part in (saved.cv, saved.validation) if part)]
            folds = saved.cv.gap[index] if saved.cv else np.empty(0), np.concatenate(scores)
            columns = [places_of(self._data, row.indices).astype(np.int32) for row in rows]
            coefs = [row.data for row in rows]
            verdict = saved.gap[index], saved.converged[index]
            outcome = self._saved_outcome(saved, index, folds[1], columns) if self.patience else None
            self._append(_Step(columns, coefs, saved.terms.unpenalised[:, index], *verdict, *folds, outcome))
        self._saved_rows = saved.training_rows
        self.causes.update((cause, cause) for cause in saved.record.get("uncertified", ()))
        used = places_of(self._data, saved.features.indices)
        usual = np.full((len(used), N_USUAL), np.nan) if saved.features.usual is None else saved.features.usual
        uncalled = np.zeros(len(used)) if saved.features.uncalled is None else saved.features.uncalled
        self._features = np.column_stack([used, saved.features.mean, saved.features.deviation, usual, uncalled])
        self._to_profile = max(self._to_profile - int(np.isfinite(usual[:, 0]).sum()), 0)

    def _saved_outcome(self, saved: FittedPath, index: int, scores: np.ndarray, columns: list[np.ndarray]) -> Outcome:
        held_out = self._study.deciding(scores[None], self.options)
        if saved.held_out and saved.held_out.blocks is not None:
            held_out = replace(held_out, blocks=saved.held_out.blocks[index : index + 1])
        return Outcome(held_out, len(np.setdiff1d(np.concatenate(columns), self._study.free_columns)))

    def _held_out(self, gap: np.ndarray) -> tuple[CrossValidation | None, CrossValidation | None]:
        """The scores of the folds, and those of the val rows."""
        study = self._study
        steps = self._steps
        n_folds = len(study.folds)
        fold_gaps = np.array([step.fold_gaps for step in steps]).reshape(len(steps), n_folds)
        scores = np.array([step.scores for step in steps]).reshape(len(steps), study.n_held_out, 3)
        parts = [step.outcome.held_out.blocks if step.outcome else None for step in steps]
        known = [part for part in parts if part is not None]
        blocks = np.concatenate(known) if 0 < len(known) == len(parts) else None
        cv = study.cross_validation(scores[:, :n_folds], fold_gaps, self.options) if n_folds else None
        if study.val:
            return cv, replace(study.validation(scores[:, n_folds:], gap[:, None], self.options), blocks=blocks)
        return cv and replace(cv, blocks=blocks), None

    def _training_rows(self) -> TrainingRows | None:
        """Of this run's and the checkpoint's, those with more rows that differ from all others."""
        own = self._witnessed.training_rows() if len(self._witnessed.witnesses) else None
        both = [rows for rows in (self._saved_rows, own) if rows is not None]
        return max(both, key=lambda rows: int((rows.repeats == 1).sum()), default=None)

    def baseline(self, unpenalised: np.ndarray) -> Terms | None:
        """From the coefficients of the empty models, if those have more than an intercept."""
        study = self._study
        n_own = 1 + len(self._study.covariate_names)
        has_offset = study.problems[0].offset is not None
        if unpenalised.shape[1] == 1 and not has_offset:
            return None
        columns = numbers_of(self._data, study.free_columns)
        shape = (1, whole_of(self._data).shape[1])
        coefs = tuple(sp.csr_matrix((row[n_own:], columns, [0, len(columns)]), shape) for row in unpenalised)
        return Terms(coefs, unpenalised[:, None, :n_own].copy(), has_offset)

    def path(self) -> FittedPath:
        data = self._data
        study = self._study
        steps = self._steps
        count = len(steps)
        coefs = []
        for model in range(study.n_models):
            values = np.concatenate([np.empty(0), *(step.coef[model] for step in steps)])
            columns = np.concatenate([np.empty(0, np.int32), *(step.columns[model] for step in steps)])
            indptr = offsets(np.array([len(step.coef[model]) for step in steps], np.int64))
            coefs.append(
                sp.csr_matrix((values, numbers_of(data, columns), indptr), shape=(count, whole_of(data).shape[1]))
            )
        features = self._features[np.argsort(self._features[:, 0])]
        used, mean, deviation = features[:, :3].T.copy()
        usual = features[:, 3:-1].copy()
        used = used.astype(np.int64)
        described_features = Features.of(numbers_of(data, used), mean, deviation, names_of(data, used), usual)
        groups = study.groups.names_of(used) if study.groups else None
        gap = np.array([step.gap for step in steps])
        cv, validation = self._held_out(gap)
        unpenalised = np.array([step.unpenalised for step in steps]).reshape(
            count, study.n_models, 1 + len(study.covariate_names)
        )
        has_offset = study.problems[0].offset is not None
        return FittedPath(
            lambdas=self.lambdas[:count],
            lambda_max=self._lambda_max,
            classes=study.targets.classes,
            terms=Terms(tuple(coefs), unpenalised.transpose(1, 0, 2).copy(), has_offset),
            covariate_names=study.covariate_names,
            gap=gap,
            converged=np.array([step.converged for step in steps], bool),
            kept=self._kept[:count],
            features=replace(described_features, groups=groups, uncalled=features[:, -1].copy()),
            reading=replace(data.reading, missing=data.missing),
            runners_up=numbers_of(data, self.runners_up),
            cv=cv,
            validation=validation,
            training_rows=self._training_rows(),
            against_rest=study.targets.against_rest,
            coding=study.coding,
            multinomial=study.n_joint > 1,
            stopped=self.stopped and for_the_caller(self.stopped),
            record={"uncertified": list(map(for_the_caller, self.causes.values()))},
        )
