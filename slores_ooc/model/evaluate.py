"""Score one model of a path against labels."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc import findings
from slores_ooc.errors import InputError
from slores_ooc.files import redact
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.selection import TEST, chosen_samples, read_split
from slores_ooc.intake.side_inputs import checked_weights, is_path, sample_column
from slores_ooc.model.checking import check_training_rows
from slores_ooc.model.fitted import Fitted, is_against_rest, used_weights
from slores_ooc.model.metrics import measure
from slores_ooc.model.new_data import open_for
from slores_ooc.model.predict import Beside, Scoring, about
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.objects import series_name
from slores_ooc.scan.data import Data
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.classes import class_codes
from slores_ooc.schema.names import listed, shown

#: Per sample: for sorting, and for each class its probabilities with their temporaries.
_SAMPLE_BYTES = 128
_CLASS_BYTES = 48


def evaluate(
    path: Fitted,
    data: Any,
    y: Any,
    position: int,
    *,
    covariates: Any = None,
    offset: Any = None,
    sample_weight: Any = None,
    split: Any = None,
    keep: Any = None,
    remove: Any = None,
    memory: Any = None,
    client: Any = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> dict[str, Any]:
    resources = Resources.of(memory, threads, client, storage_options)
    options = read_options(reading, storage_options)
    beside = Beside.of(path, covariates, offset)
    both, positions = with_baseline(path, position)
    used = used_weights(both, positions)[0]
    wants_no_weights = isinstance(sample_weight, str) and sample_weight == "none" and not os.path.exists("none")
    sample_weight = None if wants_no_weights else sample_weight
    others = [*beside.both, sample_weight, split]
    with (
        findings.collected() as found,
        open_for(both, used, data, options, resources, others, "evaluate", y) as (opened, labels, alignment),
    ):
        among = _scored_rows(opened, split, keep, remove, options)
        table, offset, among = beside.read(path, opened, among, options, "omit")
        weights, weights_name = _weights(sample_weight, opened, among, options)
        if sample_weight is None and not wants_no_weights:
            _check_unweighted(path)
        label = _label_used(path, opened, y, options)
        origin = "y" if y is not None else redact(options.labels or opened.name)
        codes, among = known_classes(path.classes, is_against_rest(path), labels, among & (weights > 0), origin)
        resources = resources.refreshed()
        needed = len(labels) * (_SAMPLE_BYTES + _CLASS_BYTES * len(path.classes))
        resources.budget.require(needed, f"evaluate {len(labels):,} samples")
        check_training_rows(path, opened, used, alignment, codes, among, options)
        scoring = Scoring(both, positions, opened, alignment, resources, options.missing, among)
        predictors = scoring.predictors(table, offset)
        scores = scores_at(path, position, predictors[among], codes[among], weights[among], opened.name)
        return {**about(opened, alignment), "label": label, "weights": weights_name, "findings": found, **scores}


def _scored_rows(data: Data, split: Any, keep: Any, remove: Any, options: ReadOptions) -> np.ndarray:
    """A mask."""
    among = chosen_samples(data, keep, remove, options)
    if split is not None:
        among = read_split(split, data, among, options) == TEST
        if not among.any():
            raise InputError(f"--split has no test sample in {data.name}. Leave it out to score every sample.")
    return among


def _weights(given: Any, data: Data, among: np.ndarray, options: ReadOptions) -> tuple[np.ndarray, str | None]:
    """Each sample's weight, and what the weights are called."""
    weights = np.ones(len(among))
    if given is None:
        return weights, None
    column = sample_column(given, data, "--weights", options)
    weights[among] = checked_weights(column.take(among))
    return weights, weights_title(given, column.name if column.sheet.has_header else None)


def weights_title(given: Any, column: str | None) -> str:
    """The name of their column, or else of their file."""
    return column or (os.path.basename(redact(os.fspath(given))) if is_path(given) else "sample_weight")


def _check_unweighted(path: Fitted) -> None:
    if trained := path.record.get("weights"):
        message = (
            f"the model was fitted with the weights {shown(trained)}, but these scores are unweighted. "
            "Give --weights, or confirm that with --weights none."
        )
        findings.report("unweighted", message)


def _label_used(path: Fitted, data: Data, y: Any, options: ReadOptions) -> str:
    """What the labels are. If the user has not said which they are, and they are not the model's, that is reported."""
    if y is not None:
        return series_name(y) or "y"
    has_variants = data.vector("alleles", np.arange(0)) is not None
    if options.label is None and (difference := path.reading.other_label(data.reading, has_variants)):
        findings.report("other_label", f"the model is scored against {difference}")
    own = "the phenotype of the .fam file" if has_variants else "the data's own"
    return data.reading.label or data.reading.label_file or own


def with_baseline(path: Fitted, position: int) -> tuple[Fitted, list[int]]:
    """A path and the positions on it of a model and, if it has covariates, of those alone."""
    if path.baseline is not None:
        return replace(path, terms=path.terms.then(path.baseline)), [position, len(path.lambdas)]
    begins_empty = bool(path.covariate_names) and path.n_nonzero[0] == 0  # format 1 kept no baseline
    return path, [position, *[0] * int(begins_empty)]


def known_classes(
    classes: np.ndarray, against_rest: bool, labels: np.ndarray, among: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's class, and those of the samples `among`, a mask, whose class the model has."""
    codes = class_codes(classes, labels, against_rest)
    unknown = among & (codes < 0)
    if unknown.any():
        found = f"labels that the model was not fitted on: {listed(np.unique(labels[unknown]))}"
        # Beside two classes, another label is far likelier another coding than a third class.
        if len(classes) == 2 or np.array_equal(unknown, among):
            raise InputError(
                f"{name} has {found}. Code them as its classes, {classes[:10].tolist()}, or --remove them."
            )
        findings.report("unknown_labels", f"left out {unknown.sum():,} samples of {name} with {found}", unknown.sum())
    return codes, among & ~unknown


def scores_at(
    path: Fitted, position: int, predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, name: str
) -> dict[str, Any]:
    if codes.min() == codes.max():
        label = path.classes.tolist()[codes[0]]
        findings.report("one_class", f"{name}: every sample that is scored is {label!r}, so there is no AUC")
    where = {"index": position, "lambda": float(path.lambdas[position])}
    return where | measure(predictors, codes, weights, path.classes.tolist(), path.multinomial)
