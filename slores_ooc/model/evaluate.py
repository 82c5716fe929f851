"""Score one model of a path against labels."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.selection import TEST, chosen_samples, read_split
from slores_ooc.intake.side_inputs import checked_weights, sample_column
from slores_ooc.model.fitted import Fitted, used_weights
from slores_ooc.model.metrics import measure
from slores_ooc.model.new_data import open_for
from slores_ooc.model.predict import Beside, Scoring
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.classes import class_codes
from slores_ooc.schema.names import listed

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
    resources, options = Resources.of(memory, threads, client, storage_options), read_options(reading, storage_options)
    beside, (both, positions) = Beside.of(path, covariates, offset), with_baseline(path, position)
    used, others = used_weights(both, positions)[0], [*beside.both, sample_weight, split]
    with open_for(both, used, data, options, resources, others, "evaluate", y) as (opened, labels, found):
        among, weights = chosen_samples(opened, keep, remove, options), np.ones(len(labels))
        if split is not None:
            among = read_split(split, opened, among, options) == TEST
            if not among.any():
                raise InputError(f"--split has no test sample in {opened.name}. Leave it out to score every sample.")
        table, offset, among = beside.read(path, opened, among, options, "omit")
        if sample_weight is not None:
            weights[among] = checked_weights(sample_column(sample_weight, opened, "--weights", options).take(among))
        codes, among = known_classes(path.classes, labels, among & (weights > 0), opened.name)
        resources = resources.refreshed()
        needed = len(labels) * (_SAMPLE_BYTES + _CLASS_BYTES * len(path.classes))
        resources.budget.require(needed, f"evaluate {len(labels):,} samples")
        predictors = Scoring(both, positions, opened, found, resources, options.missing).predictors(table, offset)
        return scores_at(path, position, predictors[among], codes[among], weights[among], opened.name)


def with_baseline(path: Fitted, position: int) -> tuple[Fitted, list[int]]:
    """A path and the positions on it of a model and, if it has covariates, of those alone."""
    if path.baseline is not None:
        return replace(path, terms=path.terms.then(path.baseline)), [position, len(path.lambdas)]
    begins_empty = bool(path.covariate_names) and path.n_nonzero[0] == 0  # format 1 kept no baseline
    return path, [position, *[0] * int(begins_empty)]


def known_classes(
    classes: np.ndarray, labels: np.ndarray, among: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's class, and those of the samples `among`, a mask, whose class the model has."""
    codes = class_codes(classes, labels)
    unknown = among & (codes < 0)
    if unknown.any():
        found = f"labels that the model was not fitted on: {listed(np.unique(labels[unknown]))}"
        # Beside two classes, another label is far likelier another coding than a third class.
        if len(classes) == 2 or np.array_equal(unknown, among):
            raise InputError(
                f"{name} has {found}. Code them as its classes, {classes[:10].tolist()}, or --remove them."
            )
        warnings.warn(f"left out {unknown.sum():,} samples of {name} with {found}", SloresWarning, stacklevel=2)
    return codes, among & ~unknown


def scores_at(
    path: Fitted, position: int, predictors: np.ndarray, codes: np.ndarray, weights: np.ndarray, name: str
) -> dict[str, Any]:
    if codes.min() == codes.max():
        label = path.classes.tolist()[codes[0]]
        warnings.warn(
            f"{name}: every sample that is scored is {label!r}, so there is no AUC", SloresWarning, stacklevel=2
        )
    where = {"index": position, "lambda": float(path.lambdas[position])}
    return where | measure(predictors, codes, weights, path.classes.tolist(), path.multinomial)
