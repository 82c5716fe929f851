"""Prediction. It reads only the columns that the model uses, matched by name where both sides have names."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from slores_ooc import events
from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import filled, has_missing
from slores_ooc.blocks.products import combine
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.opening import open_data
from slores_ooc.intake.side_inputs import find_features, has_names, sample_table, sample_values
from slores_ooc.model.path import FittedPath
from slores_ooc.model.validation import log_probabilities
from slores_ooc.readers import ReadOptions
from slores_ooc.scan.data import Data, describe_cell
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.schema.names import TEXT, listed
from slores_ooc.threads import using


def probabilities(predictors: np.ndarray) -> np.ndarray:
    """One per model, in place."""
    if predictors.shape[-1] == 1:
        return expit(predictors, out=predictors)
    for start in range(0, len(predictors), 1024):
        np.exp(log_probabilities(predictors[start : start + 1024]), out=predictors[start : start + 1024])
    return predictors


def _read_unfilled(data: Data, columns: np.ndarray) -> Block:
    return data.take_raw(columns)


def linear_predictors(
    path: FittedPath,
    data: Any,
    positions: list[int],
    *,
    covariates: Any = None,
    offset: Any = None,
    memory: Any = None,
    client: Any = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Samples x positions x models, and the sample IDs."""
    resources, options, trained = (
        Resources.of(memory, threads, client, storage_options),
        read_options(reading),
        path._reading,
    )
    missing = options.missing or trained.missing
    options = replace(
        options,
        index_base=trained.index_base if options.index_base is None else options.index_base,
        missing=options.missing if missing == "error" else "mean",  # keeps them marked, for the model's values
        ignore=(*options.ignore, *filter(None, [trained.label_name, options.own_label])),
        usual_layer=trained.layer,
        label=None,
        labels=None,
    )
    with open_data(data, None, options, resources, labelled=False) as (opened, _):
        resources = resources.refreshed()
        n_samples, width = opened.shape[0], len(positions) * len(path._coefs)
        held = 8 * n_samples * (width + 4 + 2 * len(path.covariate_names)) + opened.shape[1] * 2
        resources.budget.require(
            held + 24 * n_samples * resources.threads, f"hold {n_samples:,} x {width:,} predictions"
        )
        shift = 0 if "index_base" in reading else _index_shift(path, opened)
        out = _unpenalised_part(path, opened, positions, covariates, offset, options)
        missing = opened.missing if missing == "error" and options.missing is None else missing
        scanner = resources.scanner(opened, resources.range_bytes((resources.budget.usable - held) / 2))
        with using(resources.threads):
            _add_features(path, scanner, positions, missing, shift, out)
        return out.transpose(2, 0, 1), opened.vector("sample_ids")


def _index_shift(path: FittedPath, data: Data) -> int:
    """A store whose file happened to lack feature 0 was taken to count from 1; the model knows better."""
    if (path._reading.index_base, data.index_base) == (1, 0):
        raise InputError(f"{data.name} counts features from 0, but the model's data counted from 1. Renumber the file.")
    if (path._reading.index_base, data.index_base) == (None, 1) and data.shape[1] < path.n_features:
        doubt = f"{data.name} has neither index 0 nor index {path.n_features}, and was taken to count from 1"
        warnings.warn(f"{doubt}; confirm or correct that with --index-base", SloresWarning, stacklevel=2)
    return int((path._reading.index_base, data.index_base) == (0, 1))


def _unpenalised_part(
    path: FittedPath, data: Data, positions: list[int], covariates: Any, offset: Any, reading: ReadOptions
) -> np.ndarray:
    """Positions x models x samples."""
    names = path.covariate_names
    for given, needed, flag in ((covariates, names, "--covariates"), (offset, path._reading.has_offset, "--offset")):
        if (given is None) == bool(needed):
            wanted = (
                f"needs them ({', '.join(names)})"
                if needed and flag == "--covariates"
                else "needs it too"
                if needed
                else "cannot use it"
            )
            raise InputError(f"the model was fitted {'with' if needed else 'without'} {flag}, so prediction {wanted}")
    table = np.ones((1 + len(names), data.shape[0]))
    if names:
        unnamed = names == tuple(f"covariate {at}" for at in range(len(names)))
        values = sample_table(covariates, data, "--covariates", reading, () if unnamed else names)[1]
        if values.shape[1] != len(names):
            raise InputError(
                f"--covariates has {values.shape[1]} columns, but the model has {len(names)}: {', '.join(names)}"
            )
        table[1:] = values.T
    out = np.ascontiguousarray(path._unpenalised[:, positions].transpose(1, 0, 2)) @ table
    if offset is not None:
        out += sample_values(offset, data, "--offset", reading)
    return out


def _locate_features(path: FittedPath, data: Data, used: np.ndarray, shift: int) -> np.ndarray:
    """The data's column for each used feature of the model, or -1 where the data leaves an all-zero column out."""
    features = path.features
    if features.names is None or not has_names(data):
        return _by_position(path, data, features.indices[used] - shift)
    names, columns = features.names[used].astype(TEXT), features.indices[used].copy()
    in_place = data.shape[1] == path.n_features and (data.vector("feature_names", columns) == names).all()
    columns = columns if in_place else find_features(data, names)
    if (columns == -2).any():
        raise InputError(
            f"{data.name} has several features called {listed(names[columns == -2])}. Make the names unique."
        )
    if (columns < 0).any():
        lacking = names[columns < 0]
        raise InputError(
            f"{data.name} lacks {len(lacking):,} of the model's {len(names):,} features: {listed(lacking)}. "
            "Supply these missing columns; empty ones will do with --missing mean or zero."
        )
    alleles = data.vector("alleles", columns)
    if alleles is not None and features.alleles is not None:
        other = alleles != features.alleles[used].astype(TEXT)
        if other.any():
            raise InputError(
                f"{data.name} counts another allele than the model at {listed(names[other])}. "
                "Recode it with plink --a1-allele, or export the model for plink --score."
            )
    return columns


def _by_position(path: FittedPath, data: Data, columns: np.ndarray) -> np.ndarray:
    width, more = data.shape[1], data.shape[1] - path.n_features
    # LIBSVM text does not say how wide it is, so another file, or a sparse matrix made from one, may be wider.
    if more and not (data.open_ended or (more > 0 and data.sparse and path._reading.open_ended)):
        raise InputError(
            f"{data.name} has {width:,} features, but the model was fitted on {path.n_features:,}. Give the "
            "same columns."
        )
    if more > 0:
        events.emit(events.Note(f"{data.name} has {more:,} features past the model's; they are ignored", True))
    if path.features.names is not None:
        events.emit(events.Note(f"{data.name} has no feature names, so its columns are matched by position"))
    return np.where(columns < width, columns, -1)


def _add_features(
    path: FittedPath, scanner: Scanner, positions: list[int], missing: str, shift: int, out: np.ndarray
) -> None:
    data, coefs = scanner.data, [coef[positions] for coef in path._coefs]
    used = np.flatnonzero(np.isin(path.features.indices, np.concatenate([coef.indices for coef in coefs])))
    columns = _locate_features(path, data, used, shift)
    order = np.argsort(columns)[np.count_nonzero(columns < 0) :]
    used, columns = used[order], columns[order]
    place = np.zeros(len(path.features.indices), int)
    place[used] = np.arange(1, len(used) + 1)
    fill = path.features.mean[used] * (missing == "mean")
    # Each model's coefficients as (data column, value), ascending, so that a range of columns is a slice.
    terms = {}
    for model, coef in enumerate(coefs):
        for position in range(len(positions)):
            span = slice(*coef.indptr[position : position + 2])
            at = place[path.features.indices.searchsorted(coef.indices[span])] - 1
            order = np.argsort(at)[np.count_nonzero(at < 0) :]
            terms[position, model] = at[order], coef.data[span][order]

    def accumulate(some: np.ndarray, block: Block) -> None:
        first = int(columns.searchsorted(some[0]))

        def cell(row: int, at: int) -> str:
            return describe_cell(data.name, row, some[at], data.vector("sample_ids"), data.vector("feature_names"))

        if has_missing(block, data.coded, missing != "error", cell):
            block = filled(block, fill[first : first + len(some)])
        for key, (at, values) in terms.items():
            part = slice(*at.searchsorted([first, first + len(some)]))
            if part.start < part.stop:
                out[key] += combine(block, at[part] - first, np.zeros(len(some)), values[part])

    wanted = np.zeros(data.shape[1], bool)
    wanted[columns] = True
    scanner.run("predict", _read_unfilled, accumulate, wanted)
