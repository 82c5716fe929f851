"""The finished part of a path, collected one λ at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc import threads
from slores_ooc.blocks import Block, offsets
from slores_ooc.blocks.moments import measure
from slores_ooc.blocks.products import whole_work
from slores_ooc.certify.certificate import Verdict
from slores_ooc.intake.lookup import names_of
from slores_ooc.model.fitted import Features, Terms
from slores_ooc.model.path import FittedPath
from slores_ooc.model.validation import CrossValidation, score
from slores_ooc.pipeline.advice import explain
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.study import Study
from slores_ooc.pipeline.working import WorkingSet
from slores_ooc.scan.data import numbers_of, places_of, whole_of


class _Step(NamedTuple):
    """One λ. Per model: columns, coefficients, and the intercept followed by the covariates' coefficients."""

    columns: list[np.ndarray]
    coef: list[np.ndarray]
    unpenalised: np.ndarray
    gap: float
    converged: bool
    fold_gaps: np.ndarray
    fold_scores: np.ndarray


class Results:
    def __init__(
        self, study: Study, options: FitOptions, lambdas: np.ndarray, lambda_max: float, kept: np.ndarray
    ) -> None:
        self._data, self._study, self.options = study.data, study, options
        self.lambdas, self._lambda_max, self._kept = lambdas, lambda_max, kept
        self._steps: list[_Step] = []
        #: Rows of (column, mean, deviation) for every column used so far.
        self._features = np.empty((0, 3))
        self.runners_up = np.empty(0, np.int64)
        self.stopped: str | None = None
        self.out_of_memory = False
        #: The causes of gaps above the tolerance, each with its remedy.
        self.causes: dict[str | None, str] = {}
        self.n_coefficients = 0
        if len(study.free_columns):
            free = np.asarray(study.problems[0].unpenalised)[len(study.covariate_names) :]
            self._describe(Block.dense(free), study.free_columns)

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def finished(self) -> bool:
        return self.stopped is not None or len(self) == len(self.lambdas)

    def add(self, working: WorkingSet, indices: range) -> None:
        """Take certified solutions, up to the first that has too many features."""
        limit, used = self.options.max_features, np.zeros(len(working.columns), bool)
        for index, scores in zip(indices, self._held_out_scores(working, indices), strict=True):
            if limit is not None and (count := working.n_nonzero(index)) > limit:
                model = f"the model at lambda {self.lambdas[index]:.4g}"
                self.stopped = f"{model} has {count:,} features, more than --max-features {limit:,}"
                break
            self._append(self._step(working, index, scores))
            for certificate in working.certificates[: self._study.n_models]:
                used[certificate.claim(index).columns] = True
        new = np.flatnonzero(used)
        new = new[~np.isin(working.columns[new], self._features[:, 0])]
        at_a_time = max(1, len(working.columns) // 16, (1 << 16) // working.block.n_rows)
        for start in range(0, len(new), at_a_time):
            self._describe(
                working.block.take(new[start : start + at_a_time]), working.columns[new[start : start + at_a_time]]
            )

    def _append(self, step: _Step) -> None:
        self._steps.append(step)
        self.n_coefficients += sum(map(len, step.coef))

    def _describe(self, block: Block, columns: np.ndarray) -> None:
        weights = self._study.problems[0].weights
        moments = measure(block, weights)
        mean = moments.mean if block.fill is None else block.fill
        self._features = np.vstack([self._features, np.column_stack([columns, mean, moments.deviation])])

    def _step(self, working: WorkingSet, index: int, fold_scores: np.ndarray) -> _Step:
        """The very numbers that the certificates judged."""
        study, size, n_covariates = self._study, self._study.n_models, len(self._study.covariate_names)
        columns, coefs, unpenalised = [], [], np.empty((size, 1 + n_covariates))
        for certificate, row in zip(working.certificates[:size], unpenalised, strict=True):
            claim = certificate.claim(index)
            row[0], row[1:] = claim.intercept, claim.unpenalised[:n_covariates]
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
        return _Step(columns, coefs, unpenalised, gap, worst.converged, np.array(fold_gaps), fold_scores)

    def _held_out_scores(self, working: WorkingSet, indices: range) -> np.ndarray:
        """Lambdas x folds x metrics."""
        study, size = self._study, self._study.n_models
        scores = np.empty((len(indices), len(study.folds), 3))

        def score_fold(number: int) -> None:
            fold, certificates = study.folds[number], working.certificates[size * (number + 1) : size * (number + 2)]
            rows = np.flatnonzero(fold.test)
            classes, weights = study.targets.codes[rows], study.test_weights[rows] * fold.test[rows]
            for batch in certificates[0].batches(indices, size * len(classes) // 4):
                held_out = np.stack([one.predictors(batch)[:, rows] for one in certificates], axis=-1)
                for index, predictors in zip(batch, held_out, strict=True):
                    scores[indices.index(index), number] = score(predictors, classes, weights)

        threads.each(score_fold, range(len(study.folds)), whole_work(working.block) * len(indices))
        return scores

    def restore(self, saved: FittedPath) -> None:
        """Continue from a checkpoint of the same fit."""
        for index in range(len(saved.lambdas)):
            rows = [coef[index] for coef in saved.terms.coefs]
            folds = (saved.cv.gap[index], saved.cv.scores[index]) if saved.cv else (np.empty(0), np.empty((0, 3)))
            columns, coefs = (
                [places_of(self._data, row.indices).astype(np.int32) for row in rows],
                [row.data for row in rows],
            )
            verdict = saved.gap[index], saved.converged[index]
            self._append(_Step(columns, coefs, saved.terms.unpenalised[:, index], *verdict, *folds))
        self.causes.update((cause, cause) for cause in saved.record.get("uncertified", ()))
        used = places_of(self._data, saved.features.indices)
        self._features = np.column_stack([used, saved.features.mean, saved.features.deviation])

    def path(self) -> FittedPath:
        data, study, options, steps = self._data, self._study, self.options, self._steps
        count, n_folds = len(steps), len(study.folds)
        coefs = []
        for model in range(study.n_models):
            values = np.concatenate([np.empty(0), *(step.coef[model] for step in steps)])
            columns = np.concatenate([np.empty(0, np.int32), *(step.columns[model] for step in steps)])
            indptr = offsets(np.array([len(step.coef[model]) for step in steps], np.int64))
            coefs.append(
                sp.csr_matrix((values, numbers_of(data, columns), indptr), shape=(count, whole_of(data).shape[1]))
            )
        used, mean, deviation = self._features[np.argsort(self._features[:, 0])].T.copy()
        used = used.astype(np.int64)
        gap = np.array([step.gap for step in steps])
        fold_gaps = np.array([step.fold_gaps for step in steps]).reshape(count, n_folds)
        scores = np.array([step.fold_scores for step in steps]).reshape(count, n_folds, 3)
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
            features=Features.of(numbers_of(data, used), mean, deviation, names_of(data, used)),
            reading=replace(data.reading, missing=data.missing),
            runners_up=numbers_of(data, self.runners_up),
            cv=CrossValidation(scores, fold_gaps, options.metric, options.choice) if n_folds else None,
            stopped=self.stopped,
            record={"uncertified": list(self.causes.values())},
        )
