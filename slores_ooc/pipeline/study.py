"""All the problems of one fit: each class, on all rows and on each fold's training rows."""

import hashlib
import numbers
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.files import redact
from slores_ooc.intake import covariates
from slores_ooc.intake.feature_groups import feature_groups
from slores_ooc.intake.ingest import check_named_columns
from slores_ooc.intake.lookup import feature_items, named_columns, with_levels
from slores_ooc.intake.other_roles import repeated_columns
from slores_ooc.intake.selection import TEST, TRAIN, VAL, chosen_features
from slores_ooc.intake.side_inputs import as_covariates, checked_weights, each_of, feature_values, own_names
from slores_ooc.memory import Budget
from slores_ooc.model.evaluate import known_classes, weights_title
from slores_ooc.model.validation import N_BLOCKS, CrossValidation, HeldOut
from slores_ooc.pipeline import label_checks
from slores_ooc.pipeline.leaks import check_groups
from slores_ooc.pipeline.oddities import name_columns
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.samples import Design, Samples
from slores_ooc.pipeline.targets import Fold, Targets, check_metric, lists_folds, make_folds
from slores_ooc.problem.groups import Groups
from slores_ooc.problem.objective import Problem
from slores_ooc.problem.span import Span
from slores_ooc.scan.data import Data
from slores_ooc.scan.views import weighted
from slores_ooc.schema.covariates import Coding
from slores_ooc.schema.labels import canonical_labels
from slores_ooc.schema.names import listed
from slores_ooc.unused import report_unused


@dataclass(frozen=True)
class Study:
    #: With its missing values filled under the weights.
    data: Data
    targets: Targets
    #: One per model on all rows, then one per model for each fold.
    problems: list[Problem]
    #: One for all rows, then one for each fold.
    spans: list[Span]
    folds: list[Fold]
    #: The weights with which held-out rows are scored.
    test_weights: np.ndarray
    #: The user's penalty factors. The survey makes those that a filter takes infinite, and adds the groups' sizes.
    factors: np.ndarray | None
    groups: Groups | None
    #: How many problems make one objective: all classes if they share the multinomial loss, else 1.
    n_joint: int
    #: `Problem.unpenalised` holds the covariates and then these columns of the data.
    covariate_names: tuple[str, ...]
    free_columns: np.ndarray
    coding: Coding
    #: The val and the test rows of a split. In every problem they have weight zero.
    val: HeldOut | None
    test: HeldOut | None
    #: How many samples and features were left out for each reason.
    left_out: dict[str, int | None]
    #: What the sample weights are called, if there are any.
    weights_name: str | None
    #: As in `HeldOut`.
    n_blocks: int

    @property
    def n_held_out(self) -> int:
        return len(self.folds) + (self.val is not None)

    def held_out(self, number: int) -> HeldOut:
        """Those of each fold, and then the val rows."""
        if number == len(self.folds):
            assert self.val is not None
            return self.val._replace(n_blocks=self.n_blocks)
        test = self.folds[number].test
        rows = np.flatnonzero(test)
        return HeldOut(rows, self.test_weights[rows] * test[rows], self.n_models * (number + 1), self.n_blocks)

    @cached_property
    def _fold_weights(self) -> np.ndarray:
        return np.array([self.test_weights @ fold.test for fold in self.folds])

    @cached_property
    def _repeats(self) -> float:
        times = sum((fold.test > 0).astype(np.int32) for fold in self.folds)
        return float(np.sum(times) / np.count_nonzero(times))

    def cross_validation(self, scores: np.ndarray, gap: np.ndarray, options: FitOptions) -> CrossValidation:
        """`scores` are lambdas x folds x metrics."""
        rule = options.metric, options.choice, options.patience is not None
        return CrossValidation(scores, gap, *rule, weights=self._fold_weights, repeats=self._repeats)

    def validation(self, scores: np.ndarray, gap: np.ndarray, options: FitOptions) -> CrossValidation:
        """`scores` are lambdas x 1 x metrics, of the val rows."""
        return CrossValidation(scores, gap, options.metric, options.choice, options.patience is not None)

    def deciding(self, scores: np.ndarray, options: FitOptions) -> CrossValidation:
        """The rows that choose λ, without gaps. `scores` are lambdas x sets of held-out rows x what `score` gives."""
        own = scores[:, -1:] if self.val else scores
        held_out = (self.validation if self.val else self.cross_validation)(own[:, :, :3], np.empty(0), options)
        blocks = np.average(own[:, :, 3:], axis=1, weights=held_out.weights) if own.shape[2] > 3 else None
        return replace(held_out, blocks=blocks)

    @property
    def n_models(self) -> int:
        return len(self.problems) // (1 + len(self.folds))

    @property
    def objectives(self) -> list[list[Problem]]:
        return [self.problems[at : at + self.n_joint] for at in range(0, len(self.problems), self.n_joint)]

    @property
    def objectives_per_set(self) -> int:
        """On all rows, and on those of each fold."""
        return self.n_models // self.n_joint

    def describe(self, objective: int) -> str:
        fold, model = divmod(objective, self.objectives_per_set)
        of_class = f" for class {self.targets.classes.tolist()[model]!r}" if self.objectives_per_set > 1 else ""
        return f"the model{of_class}" + (f" in fold {fold - 1}" if fold else "")

    def factors_of(self, columns: np.ndarray) -> np.ndarray | None:
        return None if self.factors is None else self.factors[columns]

    def groups_of(self, columns: np.ndarray) -> np.ndarray | None:
        return None if self.groups is None else self.groups.number[columns]

    def summary(self) -> dict[str, Any]:
        """What was fitted, for the record."""
        counted = self.test_weights > 0
        classes = self.targets.classes.tolist()
        counts = np.bincount(self.targets.codes[counted], minlength=len(classes)).tolist()
        n_val, n_test = (0 if part is None else len(part.rows) for part in (self.val, self.test))
        return {
            "class_counts": counts,
            "positive": classes[1] if len(classes) == 2 else None,
            "samples_used": sum(counts),
            "samples_without_label": self.data.reading.left_out,
            "samples_val": n_val,
            "samples_test": n_test,
            "samples_without_weight": len(counted) - sum(counts) - n_val - n_test,
            **self.left_out,
            "covariates": list(self.covariate_names),
            "weights": self.weights_name,
            "multi_class": "ovr" if self.n_joint == 1 else "grouped" if self.groups else "multinomial",
            "feature_groups": self._count_groups(),
        }

    def _count_groups(self) -> int | None:
        """Those with a member, if the user gave any."""
        if self.groups is None or self.factors is None or not len(self.groups.names):
            return None
        return int(np.count_nonzero(self.groups.sizes(self.factors)))

    def digest(self) -> str:
        content = hashlib.sha256(repr(canonical_labels(self.targets.classes).tolist()).encode())
        first = self.problems[0]
        weights = [problem.weights for problem in self.problems[:: self.n_models]]
        tests = [fold.test for fold in self.folds] + ([self.val.rows, self.val.weights] if self.val else [])
        for values in (self.targets.codes, self.factors, first.offset, first.unpenalised, *weights, *tests):
            content.update(b"none" if values is None else np.ascontiguousarray(values).data)
        if self.groups is not None:
            content.update(self.groups.number.data)
        content.update(b"multinomial" * (self.n_joint > 1))
        return content.hexdigest()


def build_study(labelled: Data, labels: np.ndarray, design: Design, options: FitOptions, budget: Budget) -> Study:
    samples = Samples(labelled, labels, design)
    data = samples.data
    n_samples = len(samples.labels)
    check_named_columns(design.reading, data.reading, data.name, [column.name for column in samples.covariates])
    weights, weights_name = _weights(samples, design)
    counted = (samples.parts == TRAIN) & (weights > 0)
    targets, val, test = _targets(samples, design, weights, counted)
    folds = _folds(design, samples, targets, counted)
    _check_choice_of_lambda(options, folds, val, targets)
    offset = None if design.offset is None else samples.column(design.offset, "--offset").complete().numbers()
    coding = _coding(samples, design, counted)
    factors, n_excluded = _factors(samples, design, options)
    n_joint = _n_joint(options, design, targets)
    groups = _groups(data, design, options, n_joint)
    factors = np.ones(data.shape[1]) if groups and factors is None else factors
    free_columns = np.empty(0, np.int64) if factors is None else np.flatnonzero(factors == 0)
    n_free = len(coding.terms) + len(free_columns)
    reading_bytes = 48 * n_free * n_samples + 32 * n_free * min(n_free, n_samples)
    if reading_bytes > 16 << 20:  # anything less is left to the plan, whose minimum covers the whole fit
        budget.require(reading_bytes, f"hold {n_free:,} unpenalised columns of {n_samples:,} samples")
    row_sets = (counted, *(fold.train for fold in folds))
    shares = [_shares(targets.weighted(weights * rows, design.class_weight)) for rows in row_sets]
    data = weighted(data, shares[0])
    free = covariates.coded(samples.covariates, coding, n_samples)
    coding = covariates.with_moments(coding, free, shares[0])
    covariates.fill(free, coding)
    if len(free_columns):
        free = np.vstack([free, data.take(free_columns).as_dense().decoded().grid])
    signs = targets.signs()
    kind = (bool(options.fit_intercept), bool(options.standardize), float(options.l1_ratio))
    problems = [Problem(sign, own, offset, free if n_free else None, *kind) for own in shares for sign in signs]
    study = Study(
        data=data,
        targets=targets,
        problems=problems,
        spans=[Span.of(problem) for problem in problems[:: len(signs)]],
        folds=folds,
        test_weights=shares[0],
        factors=factors,
        groups=groups,
        n_joint=n_joint,
        covariate_names=tuple(coding.terms),
        free_columns=free_columns,
        coding=coding,
        val=val,
        test=test,
        left_out={**samples.left_out, "features_excluded": n_excluded},
        weights_name=weights_name,
        n_blocks=0 if options.patience is None else N_BLOCKS,
    )
    _warn_of_lost_columns(study)
    return study


def _n_joint(options: FitOptions, design: Design, targets: Targets) -> int:
    """Two classes need only one model, whatever `multi_class` says."""
    if options.multi_class != "ovr" and targets.against_rest:
        report_unused("multi_class", "--positive leaves two classes")
    if options.multi_class == "ovr" or len(targets.classes) == 2:
        return 1
    if design.offset is not None:
        raise InputError(
            f"--offset adds the same to every class, which cancels in --multi-class {options.multi_class}. "
            "Give it as one of the --covariates instead."
        )
    return len(targets.classes)


def _groups(data: Data, design: Design, options: FitOptions, n_joint: int) -> Groups | None:
    if design.feature_groups is not None:
        return feature_groups(design.feature_groups, data, design.reading)
    return Groups.one_each(data.shape[1]) if options.multi_class == "grouped" and n_joint > 1 else None


def _weights(samples: Samples, design: Design) -> tuple[np.ndarray, str | None]:
    """Each sample's weight, and what the weights are called."""
    if design.sample_weight is None:
        return np.ones(len(samples.labels)), None
    column = samples.column(design.sample_weight, "--weights")
    weights = checked_weights(column)
    if not weights[samples.parts == TRAIN].any():
        raise InputError("--weights is 0 for every training sample. Check it, and --split.")
    name = weights_title(design.sample_weight, column.name if column.sheet.has_header else None)
    return weights, name if np.ptp(weights[weights > 0]) else None


def _targets(
    samples: Samples, design: Design, weights: np.ndarray, counted: np.ndarray
) -> tuple[Targets, HeldOut | None, HeldOut | None]:
    """The classes of the `counted` samples, and the val and the test rows."""
    name = redact(design.reading.labels or samples.data.name)
    all_count = design.sample_weight is None and design.split is None
    targets = Targets.of(samples.labels, design.positive, name, None if all_count else counted)
    if len(targets.classes) == 2 and design.positive is None:
        label_checks.check_positive_class(targets.classes.tolist(), design.order_of_labels)
    label_checks.check_many_numbers(targets.classes, np.bincount(targets.codes[counted]), name)
    held = (samples.parts != TRAIN) & (weights > 0)
    if not held.any():
        return targets, None, None
    codes, held = known_classes(
        targets.classes, targets.against_rest, samples.labels, held, f"the val and test rows of {name}"
    )
    targets.codes[held] = codes[held]
    val, test = (np.flatnonzero(held & (samples.parts == part)) for part in (VAL, TEST))
    val_weights = Targets(targets.classes, targets.codes[val]).weighted(weights[val], design.class_weight)
    return targets, HeldOut(val, val_weights) if len(val) else None, HeldOut(test, weights[test]) if len(test) else None


def _folds(design: Design, samples: Samples, targets: Targets, counted: np.ndarray) -> list[Fold]:
    cv = list(design.cv) if hasattr(design.cv, "__next__") else design.cv
    cv = samples.training_words(cv, "--folds") if lists_folds(cv) else cv
    if design.groups is not None and cv is None and design.split is None:
        raise InputError("--groups only applies to cross-validation and splits. Add --cv or --split.")
    if design.seed != 0 and not isinstance(cv, numbers.Number):
        report_unused("seed", "it draws the folds of --cv K")
    groups = None if cv is None else samples.training_words(design.groups, "--groups")
    folds = make_folds(cv, groups, design.seed, targets, counted, samples.parts == TRAIN, samples.chosen)
    if design.groups is not None:
        check_groups(samples.column(design.groups, "--groups", text=True).words(), samples.parts, folds)
    return folds


def _check_choice_of_lambda(options: FitOptions, folds: list[Fold], val: HeldOut | None, targets: Targets) -> None:
    remedy = "Add --cv, or a --split with val rows."
    if not (folds or val) and options.patience is not None:
        raise InputError(f"--patience needs held-out rows to score. {remedy}")
    if not (folds or val) and (options.metric, options.choice) != ("deviance", "best"):
        raise InputError(f"--metric and --choice only apply to cross-validation and val rows. {remedy}")
    if val and options.choice == "1se":
        raise InputError("--choice 1se needs folds to choose lambda, but the val rows do. Mark those as train.")
    if not val:
        check_metric(options.metric, folds, targets)
    elif options.metric == "auc" and not np.ptp(targets.codes[val.rows]):
        raise InputError("--metric auc cannot choose lambda: the val rows are all of one class. Use --metric deviance.")


def _coding(samples: Samples, design: Design, counted: np.ndarray) -> Coding:
    if design.reading.missing_covariates and design.covariates is None:
        report_unused("missing_covariates", "there are no --covariates")
    coding = covariates.choose_coding(samples.covariates, counted, design.reading)
    samples.by_name |= {
        one.name: one.words() if one.name in coding.levels else one.numbers() for one in samples.covariates
    }
    return replace(
        coding,
        fills=covariates.gap_rule(design.reading, "omit") == "mean",
        in_data=all(map(own_names, each_of(as_covariates(design.covariates)))),
        offset_column=next(iter(own_names(design.offset)), None),
    )


def _factors(samples: Samples, design: Design, options: FitOptions) -> tuple[np.ndarray | None, int | None]:
    """The penalty factors, which are infinite for the columns left out; and how many the user's lists left out."""
    data = samples.data
    n_excluded = None
    if data.reading.label_title is not None:
        samples.by_name[data.reading.label_title] = samples.labels
    factors = _without_columns(_given_factors(data, design), repeated_columns(data, samples.by_name), data)
    if any(value is not None for value in (design.extract, design.exclude, options.min_maf, options.max_missing)):
        factors = np.ones(data.shape[1]) if factors is None else factors
    if factors is not None and (design.extract is not None or design.exclude is not None):
        excluded = ~chosen_features(data, design.extract, design.exclude, design.reading) & (factors > 0)
        factors[excluded] = np.inf
        n_excluded = int(excluded.sum())
    return factors, n_excluded


def _without_columns(factors: np.ndarray | None, columns: dict[str, int], data: Data) -> np.ndarray | None:
    if columns:
        factors = np.ones(data.shape[1]) if factors is None else factors
        factors[list(columns.values())] = np.inf
        note = f"{data.name}: left {listed(list(columns))} out of the features, for serving another purpose"
        events.emit(events.Note(note, about_input=True))
    return factors


def _shares(weights: np.ndarray) -> np.ndarray:
    weights = weights / weights.max()  # so that their sum cannot overflow
    return weights / weights.sum()


def _warn_of_lost_columns(study: Study) -> None:
    n_covariates = len(study.covariate_names)
    for at in sorted({at for span in study.spans for at in span.lost}):
        if at < n_covariates:
            name = f"the covariate {study.covariate_names[at]!r}"
        else:
            name = f"the unpenalised {name_columns(study.data, study.free_columns[[at - n_covariates]])}"
        where = "" if at in study.spans[0].lost else " of some folds"
        message = (
            f"{name} is left out{where}: it is too nearly a combination of the unpenalised columns before it for "
            "float64 to fit. Drop it, or centre the columns before taking powers or products."
        )
        warnings.warn(message, SloresWarning, stacklevel=2)


def _given_factors(data: Data, design: Design) -> np.ndarray | None:
    factors = (
        None
        if design.penalty_factor is None
        else feature_values(design.penalty_factor, data, "--penalty-factors", design.reading)
    )
    if factors is not None and not (factors >= 0).all():
        at = int(np.argmin(factors >= 0))
        raise InputError(
            f"--penalty-factors is {factors[at]:g} for feature {at}. Give 0 or more; inf leaves a feature out."
        )
    items = np.atleast_1d(np.asarray([] if design.unpenalized is None else design.unpenalized, object))
    if wanted := feature_items(design.unpenalized, items, data).tolist():
        factors = np.ones(data.shape[1]) if factors is None else factors
        columns = named_columns(data, list(chain.from_iterable(with_levels(data, wanted))), "--unpenalized")
        factors[columns[columns >= 0]] = 0
    return factors
