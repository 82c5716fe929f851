"""Compare appended rows with those that a store holds already, by the checks that new data for a model gets."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from slores_ooc.blocks.summary import Summary
from slores_ooc.checks import scale
from slores_ooc.checks.comparison import Comparison, Reference
from slores_ooc.checks.totals import Totals, report_totals
from slores_ooc.intake.lookup import has_names, names_of
from slores_ooc.scan.data import Data, whole_of
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.levels import are_levels
from slores_ooc.schema.names import TEXT
from slores_ooc.store.manifest import Manifest
from slores_ooc.store.segment import Segment
from slores_ooc.store.store import StoreReader

_TITLE = "the store"
#: Columns whose statistics are read at a time, and entries that are: a few megabytes each.
_COLUMNS = 1 << 15
_ENTRIES = 1 << 20
#: A reversed strand shows in this many variants as well as in all.
_MOST_VARIANTS = 1 << 14


def _summary(store: Any, columns: np.ndarray) -> Summary:
    parts = [store.stored_summary(columns[start : start + _COLUMNS]) for start in range(0, len(columns), _COLUMNS)]
    return Summary(*map(np.concatenate, zip(*parts, strict=True)))


def _totals(store: Any, names: FeatureNames, columns: np.ndarray) -> Totals:
    summary = _summary(store, columns)
    usual_names = names.names if names.aliases is None else np.where(names.aliases == "", names.names, names.aliases)
    return Totals.of(usual_names, summary.mean, summary.squares / np.maximum(summary.observed, 1))


def totals_of(data: Data) -> Totals | None:
    """None unless the data is a store that was normalised, and has names."""
    whole = whole_of(data)
    if not whole.reading.normalize or not has_names(whole):
        return None
    return _totals(whole, names_of(whole), np.arange(whole.shape[1]))


def _alone(store: StoreReader, segment: Segment) -> StoreReader:
    """One segment, in the columns of the store."""
    width = max(store.shape[1], segment.first_column + segment.n_columns)
    manifest = Manifest(segment.n_rows, width, segment.sparse, (replace(segment, first_row=0),), reading=store.reading)
    return StoreReader(store.folder, manifest)


def _batches(store: StoreReader, columns: np.ndarray) -> list[np.ndarray]:
    """Places in `columns`, few enough to be read together."""
    entries = np.cumsum(_summary(store, columns).entries * store.entry_bytes) // (8 * _ENTRIES)
    edges = [0, *(np.flatnonzero(np.diff(entries)) + 1).tolist(), len(columns)]
    return [np.arange(*span) for span in pairwise(edges)]


def _watched(store: StoreReader, latest: StoreReader, lacking: np.ndarray) -> np.ndarray:
    """The columns to compare: variants all along the genome, or else the features with most entries."""
    has_variants = store.vector("alleles", np.arange(0)) is not None
    columns = latest.all_occupied() if latest.sparse else np.arange(store.shape[1])
    columns = np.setdiff1d(columns, lacking)
    if latest.sparse and len(columns) > scale.MOST_PROFILED:
        stretches = (columns[start : start + _COLUMNS] for start in range(0, len(columns), _COLUMNS))
        entries = np.concatenate([latest.stored_summary(some).entries for some in stretches])
        return np.sort(columns[np.argsort(-entries, kind="stable")[: scale.MOST_PROFILED]])
    return columns[scale.spread(len(columns), _MOST_VARIANTS if has_variants else scale.MOST_PROFILED)]


def _reference(store: StoreReader, latest: StoreReader, columns: np.ndarray) -> Reference:
    """Only the latest rows are read, so that an append costs no more as the store grows."""
    indices = (columns + (store.reading.index_base or 0)).astype(TEXT)
    names = names_of(store, columns) if has_names(store) else FeatureNames(indices)
    usual = np.full((len(columns), scale.N_USUAL), np.nan)
    if names.alleles is None:
        for some in _batches(latest, columns):
            usual[some] = scale.usual_values(latest.take_raw(columns[some]), None, len(some))
    source = latest if names.alleles is None else store
    summary = _summary(source, columns)
    deviation = np.sqrt(summary.squares / np.maximum(summary.observed, 1))
    is_level = are_levels(names.names, store.reading.categorical)
    n_samples = max(int(np.median(summary.observed)), 1)
    uncalled = 1 - summary.observed / source.shape[0]
    return Reference(_TITLE, n_samples, names, summary.mean, deviation, usual, is_level, uncalled)


def check_appended(store: StoreReader, segment: Segment, name: str, brought: FeatureNames, places: np.ndarray) -> None:
    """`segment` holds the new rows. Their source has the features `brought`, which went to the columns `places`."""
    new = _alone(store, segment)
    if store.reading.normalize and brought.feature_names is not None and (earlier := totals_of(store)):
        order = np.argsort(places)
        report_totals(earlier, _totals(new, brought.take(order), places[order]), name, _TITLE)
    latest = _alone(store, max(store.manifest.segments, key=lambda one: (one.first_row, one.n_columns)))
    # In a sparse source, a feature that is not named is zero, and is compared as such.
    lacking = np.empty(0, np.int64) if store.sparse else np.setdiff1d(np.arange(store.shape[1]), places)
    if not len(columns := _watched(store, latest, lacking)):
        return
    comparison = Comparison(_reference(store, latest, columns), name, np.ones(new.shape[0], bool))
    for some in _batches(new, columns):
        comparison.observe(some, new.take_raw(columns[some]), new.has_gaps)
    comparison.report()
