"""Prediction. It reads only the columns that the model uses."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from slores_ooc import events
from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import filled, has_missing
from slores_ooc.blocks.products import combine
from slores_ooc.errors import InputError
from slores_ooc.intake.ingest import as_store, read_options
from slores_ooc.intake.lookup import has_names
from slores_ooc.intake.opening import open_data
from slores_ooc.intake.other_roles import without_other_roles
from slores_ooc.intake.side_inputs import covariates_for, sample_values
from slores_ooc.model.alignment import Alignment, align, report_absent
from slores_ooc.model.fitted import Fitted
from slores_ooc.model.validation import log_probabilities
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.detect import kind_of
from slores_ooc.scan.data import Data, place_of
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.views import some_columns
from slores_ooc.schema.reading import Reading, as_flags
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
    path: Fitted,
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
    resources = Resources.of(memory, threads, client, storage_options)
    options = without_other_roles(read_options(reading), data, [covariates, offset])
    used, weights = _used_weights(path, positions)
    with _aligned(path, data, used, options, resources) as (opened, found):
        effects = abs(weights).max(axis=0).toarray().ravel() * path.features.deviation[used]
        report_absent(path, opened, used, found, effects, options.missing)
        resources = resources.refreshed()
        n_samples, width = opened.shape[0], weights.shape[0]
        held = 8 * n_samples * (width + 4 + 2 * len(path.covariate_names))
        resources.budget.require(
            held + 24 * n_samples * resources.threads, f"hold {n_samples:,} x {width:,} predictions"
        )
        out = _unpenalised_part(path, opened, positions, covariates, offset, options)
        missing = options.missing or (opened.missing if path.reading.missing == "error" else path.reading.missing)
        fill = path.features.mean[used] * (missing == "mean")
        order = np.argsort(found.match.columns)[np.count_nonzero(found.match.columns < 0) :]
        rows, swapped = out.reshape(width, n_samples), found.match.swapped
        # Where the data counts the other allele, its x stands for 2 - x.
        rows += (weights @ np.where(found.absent, fill, 2.0 * swapped))[:, None]
        if len(order):
            terms = weights.multiply(np.where(swapped, -1, 1)).tocsr()[:, order].sorted_indices()
            range_bytes = resources.range_bytes((resources.budget.usable - held) / 2)
            scanner = resources.scanner(some_columns(opened, found.match.columns[order]), range_bytes)
            with using(resources.threads):
                _add_features(scanner, terms, np.where(swapped, 2 - fill, fill)[order], missing != "error", rows)
        return out.transpose(2, 0, 1), opened.vector("sample_ids")


def _used_weights(path: Fitted, positions: list[int]) -> tuple[np.ndarray, sp.csr_matrix]:
    """The places in `path.features` that are used, and (positions, models) x those."""
    coefs = sp.vstack([coef[positions] for coef in path.terms.coefs], format="csr")
    coefs = coefs[np.arange(coefs.shape[0]).reshape(-1, len(positions)).T.ravel()]
    columns, places = np.unique(coefs.indices, return_inverse=True)
    weights = sp.csr_matrix((coefs.data, places, coefs.indptr), shape=(coefs.shape[0], len(columns)))
    return path.features.indices.searchsorted(columns), weights


@contextmanager
def _aligned(
    path: Fitted, data: Any, used: np.ndarray, given: ReadOptions, resources: Resources
) -> Iterator[tuple[Data, Alignment]]:
    """Open the data as the training data was read, or if the model's features are not found so, afresh."""
    trained = path.reading
    options = replace(
        given,
        index_base=trained.index_base if given.index_base is None else given.index_base,
        # "mean" keeps missing values marked, so that they can get the model's means rather than the data's.
        missing=given.missing if (given.missing or trained.missing) == "error" else "mean",
        ignore=(
            *given.ignore,
            *trained.ignored,
            *filter(None, [trained.label_name, trained.label_title, given.own_label]),
        ),
        needed=frozenset(() if path.features.names is None else path.features.names[used].tolist()),
        usual_layer=trained.layer,
        label=None,
        labels=None,
    )
    store = as_store(data, resources)
    if store and given.layer is None:
        _check_layer(trained, store)
    layouts = [{}] if store or not trained.layout else trained.layouts_for(given, kind_of(data, given))
    ignores = [options.ignore] if store else _ignores_to_try(path, given, options.ignore)
    failures = []
    for ignore, layout in product(ignores, layouts):
        with ExitStack() as stack:
            try:
                opened, _ = stack.enter_context(
                    open_data(data, None, replace(options, ignore=ignore, **layout), resources, labelled=False)
                )
                if as_flags(layout) and has_names(opened) != (path.features.names is not None):
                    continue
                found = align(path, opened, used, given)
            except InputError as error:
                if ignore == options.ignore:
                    failures.append((as_flags(layout), error))
                continue
            if flags := as_flags(layout):
                events.emit(events.Note(f"read {opened.name} as the model's data was read: {flags}"))
            yield opened, found
            return
    (flags, first), (_, last) = failures[0], failures[-1]
    if flags and str(first) != str(last):
        raise InputError(f"{str(first).rstrip('.')}. That is with the model's {flags}; without it, {last}")
    raise last


def _ignores_to_try(path: Fitted, given: ReadOptions, ignore: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Without a header, columns go by number. In a file that lacks the dropped ones, those numbers are features."""
    remembered = set(path.reading.ignored) - {*given.ignore, given.own_label, path.reading.label_name}
    if path.features.names is not None or not remembered or not all(name.isdecimal() for name in remembered):
        return [ignore]
    return [ignore, tuple(name for name in ignore if name not in remembered)]


def _check_layer(trained: Reading, store: Data) -> None:
    """A file is read at the model's layer, but a store holds only the layer that was ingested."""
    wanted, held = trained.anndata_layer, store.reading.anndata_layer
    if wanted and held and wanted != held:
        raise InputError(
            f"{store.name} holds the layer {held!r}, but the model was fitted on {wanted!r}. Ingest it with "
            f"--layer {wanted}, or score it as it is with --layer {held}."
        )


def _unpenalised_part(
    path: Fitted, data: Data, positions: list[int], covariates: Any, offset: Any, reading: ReadOptions
) -> np.ndarray:
    """Positions x models x samples."""
    names = path.covariate_names
    if names and covariates is None:
        raise InputError(f"the model was fitted with --covariates, so prediction needs them ({', '.join(names)})")
    if path.terms.has_offset and offset is None:
        raise InputError("the model was fitted with --offset, so prediction needs it too")
    for given, needed, flag in ((covariates, names, "--covariates"), (offset, path.terms.has_offset, "--offset")):
        if given is not None and not needed:
            raise InputError(f"the model was fitted without {flag}, so prediction cannot use it")
    table = np.ones((1 + len(names), data.shape[0]))
    if names:
        table[1:] = covariates_for(names, covariates, data, reading).T
    out = np.ascontiguousarray(path.terms.unpenalised[:, positions].transpose(1, 0, 2)) @ table
    if offset is not None:
        out += sample_values(offset, data, "--offset", reading)
    return out


def _add_features(scanner: Scanner, terms: sp.csr_matrix, fill: np.ndarray, may_miss: bool, out: np.ndarray) -> None:
    """Add `terms` times the columns to the rows of `out`. `fill` stands for a missing value."""
    data = scanner.data

    def accumulate(some: np.ndarray, block: Block) -> None:
        first = int(some[0])
        if has_missing(block, data.coded, may_miss, lambda row, at: place_of(data, row, some[at])):
            block = filled(block, fill[some])
        for row, start, stop in zip(out, terms.indptr, terms.indptr[1:], strict=False):
            part = slice(*(start + terms.indices[start:stop].searchsorted([first, first + len(some)])))
            if part.start < part.stop:
                own = terms.indices[part].astype(np.int64) - first
                row += combine(block, own, np.zeros(len(some)), terms.data[part])

    scanner.run("predict", _read_unfilled, accumulate)
