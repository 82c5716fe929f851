"""All the problems of one fit: each class, on all rows and on each fold's training rows."""

import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.lookup import named_columns
from slores_ooc.intake.other_roles import repeated_columns
from slores_ooc.intake.side_inputs import feature_values, named_values, sample_table
from slores_ooc.memory import Budget
from slores_ooc.pipeline.oddities import name_columns
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.targets import Fold, Targets, check_metric, lists_folds, make_folds
from slores_ooc.problem import Problem
from slores_ooc.problem.span import Span
from slores_ooc.readers import ReadOptions
from slores_ooc.scan.data import Data
from slores_ooc.scan.views import weighted
from slores_ooc.schema.labels import canonical_labels
from slores_ooc.schema.names import listed


@dataclass(frozen=True)
class Design:
    """The inputs of a fit that go with its samples or features, as the user gave them."""

    positive: Any = None
    sample_weight: Any = None
    class_weight: Any = None
    offset: Any = None
    covariates: Any = None
    unpenalized: Any = None
    penalty_factor: Any = None
    cv: Any = None
    groups: Any = None
    seed: int = 0
    #: How to read any of these that is a file.
    reading: ReadOptions = field(default_factory=ReadOptions)

    @property
    def per_sample(self) -> list[Any]:
        """The inputs that may be columns of a table."""
        return [self.sample_weight, self.offset, self.covariates, self.cv, self.groups]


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
    #: The user's penalty factors.
    factors: np.ndarray | None
    #: `Problem.unpenalised` holds the covariates and then these columns of the data.
    covariate_names: tuple[str, ...]
    free_columns: np.ndarray

    @property
    def n_models(self) -> int:
        return len(self.problems) // (1 + len(self.folds))

    def span_of(self, problem: int) -> Span:
        return self.spans[problem // self.n_models]

    def describe(self, problem: int) -> str:
        fold, model = divmod(problem, self.n_models)
        of_class = f" for class {self.targets.classes.tolist()[model]!r}" if self.n_models > 1 else ""
        return f"the model{of_class}" + (f" in fold {fold - 1}" if fold else "")

    def factors_of(self, columns: np.ndarray) -> np.ndarray | None:
        return None if self.factors is None else self.factors[columns]

    def summary(self) -> dict[str, Any]:
        """What was fitted, for the record."""
        counted, classes = self.test_weights > 0, self.targets.classes.tolist()
        counts = np.bincount(self.targets.codes[counted], minlength=len(classes)).tolist()
        return {
            "class_counts": counts,
            "positive": classes[1] if len(classes) == 2 else None,
            "samples_used": sum(counts),
            "samples_without_label": self.data.reading.left_out,
            "samples_without_weight": len(counted) - sum(counts),
            "covariates": list(self.covariate_names),
        }

    def digest(self) -> str:
        content = hashlib.sha256(repr(canonical_labels(self.targets.classes).tolist()).encode())
        first = self.problems[0]
        weights = [problem.weights for problem in self.problems[:: self.n_models]]
        tests = [fold.test for fold in self.folds]
        for values in (self.targets.codes, self.factors, first.offset, first.unpenalised, *weights, *tests):
            content.update(b"none" if values is None else np.ascontiguousarray(values).data)
        return content.hexdigest()


def build_study(data: Data, labels: np.ndarray, design: Design, options: FitOptions, budget: Budget) -> Study:
    n_samples, inputs = data.shape[0], _SampleInputs(data, design.reading)
    weights = _weights(inputs.read(design.sample_weight, "--weights"), n_samples)
    targets = Targets.of(labels, design.positive, data.name, None if design.sample_weight is None else weights > 0)
    folds = _folds(design, inputs, targets, weights > 0, options)
    offset = inputs.read(design.offset, "--offset")
    names, table = inputs.read_table(design.covariates, "--covariates")
    if data.reading.label_title is not None:
        inputs.by_name[data.reading.label_title] = labels
    factors = _without_columns(_factors(data, design), repeated_columns(data, inputs.by_name), data)
    free_columns = np.empty(0, np.int64) if factors is None else np.flatnonzero(factors == 0)
    n_free = len(names) + len(free_columns)
    reading_bytes = 48 * n_free * n_samples + 32 * n_free * min(n_free, n_samples)
    if reading_bytes > 16 << 20:  # anything less is left to the plan, whose minimum covers the whole fit
        budget.require(reading_bytes, f"hold {n_free:,} unpenalised columns of {n_samples:,} samples")
    row_sets = (weights > 0, *(fold.train for fold in folds))
    shares = [_shares(targets.weighted(weights * rows, design.class_weight)) for rows in row_sets]
    data = weighted(data, shares[0])
    free = np.ascontiguousarray(table.T)
    if len(free_columns):
        free = np.vstack([free, data.take(free_columns).as_dense().decoded().grid])
    signs, kind = targets.signs(), (bool(options.fit_intercept), bool(options.standardize), float(options.l1_ratio))
    problems = [Problem(sign, own, offset, free if n_free else None, *kind) for own in shares for sign in signs]
    spans = [Span.of(problem) for problem in problems[:: len(signs)]]
    study = Study(data, targets, problems, spans, folds, shares[0], factors, tuple(names), free_columns)
    _warn_of_lost_columns(study)
    return study


class _SampleInputs:
    """Reads the values that go with the samples, and remembers each column under its name."""

    def __init__(self, data: Data, reading: ReadOptions) -> None:
        self._data, self._reading = data, reading
        self.by_name: dict[str, np.ndarray] = {}

    def read(self, value: Any, flag: str, text: bool = False) -> np.ndarray | None:
        if value is None:
            return None
        name, values = named_values(value, self._data, flag, self._reading, text)
        self.by_name[name] = values
        return values

    def read_table(self, value: Any, flag: str) -> tuple[list[str], np.ndarray]:
        if value is None:
            return [], np.empty((self._data.shape[0], 0))
        names, table = sample_table(value, self._data, flag, self._reading)
        self.by_name.update(zip(names, table.T, strict=True))
        return names, table


def _weights(given: np.ndarray | None, n_samples: int) -> np.ndarray:
    if given is not None and (given.min() < 0 or given.max() == 0):
        raise InputError(
            f"--weights is {given.min():g} at row {given.argmin()}. Weights must not be negative, or all zero."
        )
    return np.ones(n_samples) if given is None else given


def _folds(
    design: Design, inputs: _SampleInputs, targets: Targets, counted: np.ndarray, options: FitOptions
) -> list[Fold]:
    cv = list(design.cv) if hasattr(design.cv, "__next__") else design.cv
    cv = inputs.read(cv, "--folds", text=True) if lists_folds(cv) else cv
    folds = make_folds(cv, inputs.read(design.groups, "--groups", text=True), design.seed, targets, counted)
    if not folds and (options.metric, options.choice) != ("deviance", "best"):
        raise InputError("--metric and --choice only apply to cross-validation. Add --cv.")
    check_metric(options.metric, folds, targets)
    return folds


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


def _factors(data: Data, design: Design) -> np.ndarray | None:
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
    if design.unpenalized is not None and len(wanted := np.atleast_1d(np.asarray(design.unpenalized, object)).tolist()):
        factors = np.ones(data.shape[1]) if factors is None else factors
        columns = named_columns(data, wanted, "--unpenalized")
        factors[columns[columns >= 0]] = 0
    return factors
