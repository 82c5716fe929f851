"""Match new rows or new columns to what a store holds already."""

import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slores_ooc import events, findings
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.lookup import has_names, names_of
from slores_ooc.intake.rearranged import RearrangedGenotypes, rearranged
from slores_ooc.intake.writing import Placement
from slores_ooc.privacy import personal
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import ColumnSource
from slores_ooc.readers.detect import OF_CELLS
from slores_ooc.schema.classes import in_known_terms, same_labels
from slores_ooc.schema.description import annotation_vector
from slores_ooc.schema.features import (
    ABSENT,
    FeatureNames,
    Match,
    also_in,
    match_features,
    none_in_common,
    with_alleles_from,
)
from slores_ooc.schema.levels import are_levels
from slores_ooc.schema.names import is_among, listed, positions, repeated
from slores_ooc.schema.reading import Reading
from slores_ooc.store.manifest import Manifest
from slores_ooc.store.store import StoreReader

Vectors = dict[str, np.ndarray | None]
_BARCODE = re.compile("[ACGTN]{12}")
#: A run often leaves out the genes that it never saw. Beyond this share, it was more likely cut down to chosen genes.
_SHARE_OF_UNLISTED_GENES = 0.25


def counted_from(base: Manifest, index_base: int | None) -> Manifest:
    """If the store's LIBSVM files only lacked index 0, the store with an empty column for it. No value moves."""
    if index_base != 0 or not base.reading.base_guessed:
        return base
    note = "the store now counts features from 0, and index 0 is zero in the earlier samples"
    events.emit(events.Note(note, about_input=True))
    segments = tuple(replace(segment, first_column=segment.first_column + 1) for segment in base.segments)
    ignored = tuple(name for name in base.reading.ignored if name != "0")
    reading = replace(base.reading, index_base=0, base_guessed=False, zero_came_later=True, ignored=ignored)
    return replace(base, n_features=base.n_features + 1, segments=segments, reading=reading)


def check_orientation(store: StoreReader, new: Placement, options: ReadOptions) -> None:
    """Nothing in a square matrix without names shows which way round it is."""
    description = new.description
    in_doubt = description.n_samples == description.n_features and description.feature_names is None
    if in_doubt and options.orientation is None and store.reading.layout.get("orientation") == "features":
        raise InputError(
            f"the store's first source had features in rows, and {new.source.name} could be read either way. "
            "Say which with --orientation features or --orientation samples."
        )


def check_normalization(store: StoreReader, new: Reading, options: ReadOptions, as_columns: bool, name: str) -> None:
    if new.normalize and not store.reading.normalize:
        raise InputError(
            f"{name} would be normalised, but {store.name} is not. Append the counts as they are, or ingest "
            "everything again with --overwrite --normalize log1p-cp10k."
        )
    if as_columns and options.normalization:
        raise InputError(
            f"{store.name} is normalised by each sample's total, which new columns would change. Ingest everything "
            "again with --overwrite, or add the columns as they are with --normalize none."
        )


def adds_columns(store: StoreReader, new: Placement) -> bool:
    """Whether a source describes the samples that the store has, rather than new ones."""
    description = new.description
    labels = new.vectors["labels"]
    ids = store.vector("sample_ids")
    known = None
    if description.feature_names is not None and has_names(store):
        known = also_in(names_of(store), FeatureNames.of(description))
    if ids is not None and description.sample_ids is not None:
        return bool((positions(ids, description.sample_ids) >= 0).all()) and (known is None or not known.all())
    if len(new.flags) != store.shape[0] or description.open_ended:
        return False
    other_features = description.n_features != store.shape[1] if known is None else not known.any()
    stored = store.vector("labels")
    if labels is None and stored is not None:
        return other_features
    if other_features and (labels is None or stored is None or same_labels(labels, stored)):
        raise InputError(
            f"{new.source.name} has as many samples as the store but other features, so it could be new rows or new "
            'columns. Say which with --axis, or in Python with append="rows" or append="columns".'
        )
    return False


def as_new_columns(store: StoreReader, new: Placement) -> Placement:
    name = new.source.name
    description = new.description
    rows = new.rows
    ids = store.vector("sample_ids")
    labels = store.vector("labels")
    new_labels = new.vectors["labels"]
    if ids is not None and description.sample_ids is not None:
        if len(twice := repeated(description.sample_ids)):
            raise InputError(f"{name} repeats the sample IDs {personal(listed(twice))}. Make them unique.")
        rows = positions(ids, description.sample_ids)
        if (rows < 0).any():
            raise InputError(
                f"{name} lacks the store's samples {personal(listed(ids[rows < 0]))}. New columns need every sample."
            )
        if extra := description.n_samples - len(rows):
            events.emit(events.Note(f"left out {extra:,} samples of {name} that are not in the store", True))
        if labels is not None and new_labels is not None:
            _warn_of_other_labels(ids, labels, np.asarray(new.vectors["sample_ids"]), new_labels, name)
    elif len(new.flags) != store.shape[0]:
        raise InputError(
            f"{name} has {len(new.flags):,} samples and the store {store.shape[0]:,}. New columns need the same."
        )
    elif labels is not None and new_labels is not None and not same_labels(labels, new_labels):
        raise InputError(
            f"{name} has other labels than the store, so its samples are not the same or in another order."
        )
    flags = np.zeros(store.shape[0]) if labels is None else (labels == store.flagged_label).astype(float)
    vectors = _feature_vectors(store, new, np.arange(description.n_features))
    return replace(new, rows=rows, flags=flags, vectors=vectors, first_column=store.shape[1], sparse=store.sparse)


def _warn_of_other_labels(
    ids: np.ndarray, labels: np.ndarray, new_ids: np.ndarray, new_labels: np.ndarray, name: str
) -> None:
    at = positions(ids, new_ids)
    if (at >= 0).any() and not same_labels(labels[at >= 0], new_labels[at[at >= 0]]):
        message = f"{name} gives the same samples other labels than the store; the store's are kept"
        warnings.warn(message, SloresWarning, stacklevel=2)


class NewRows(NamedTuple):
    """A source's rows, ready to follow a store's."""

    placement: Placement
    #: The source's features, and the column of the store that each goes to.
    brought: FeatureNames
    places: np.ndarray


def as_new_rows(
    store: StoreReader,
    new: Placement,
    reading: Reading,
    options: ReadOptions,
    stack: ExitStack,
    folder: str | None,
    usable: int,
) -> NewRows:
    """`reading` is that of the new data."""
    labels, ids = _row_vectors(store, new, options)
    is_named = options.label is not None or (options.labels is None and new.description.labels is None)
    if not is_named and (difference := store.reading.other_label(reading, new.description.alleles is not None)):
        findings.report("other_label", f"the labels of {new.source.name} are {difference}")
    vectors: Vectors = {"labels": labels, "sample_ids": ids, **_annotations(store, new)}
    if ids is not None and reading.kind in OF_CELLS and not new.id_suffix:
        new = replace(new, id_suffix=_run_suffix(store, ids, new.source.name))
    description = new.description
    brought = FeatureNames.of(description)
    match = _match_columns(store, new, reading, options)
    if match is None:
        added = np.arange(store.shape[1], description.n_features)
        places = np.arange(0 if store.sparse and not reading.normalize else description.n_features)
    else:
        present = np.flatnonzero(match.columns >= 0)
        added = np.delete(np.arange(description.n_features), match.columns[present])
        if options.flip_strands and brought.alleles is not None:  # the strand of an A/T variant could not be told
            spare = brought.take(added)
            added = added[~(spare.as_variants().trimmed().is_palindromic & also_in(spare, names_of(store)))]
        places = np.full(description.n_features, ABSENT)
        places[match.columns[present]] = present
        places[added] = store.shape[1] + np.arange(len(added))
        vectors |= _learned_alleles(names_of(store), brought, match)
    if len(added):
        vectors |= _feature_vectors(store, new, added)
        new = _with_added(store, new, len(added))
    if match is not None:
        new = _in_store_order(store, new, match, added, stack, folder, usable)
    flags = new.flags if labels is None else (labels == store.flagged_label).astype(float)
    new = replace(new, flags=flags, vectors=vectors, first_row=store.shape[0], sparse=store.sparse)
    return NewRows(new, brought, places)


def _keeps_untyped(store: StoreReader) -> bool:
    """Whether a variant that some samples were not typed for is missing in them. The user may have asked for zero."""
    return store.vector("alleles", np.arange(0)) is not None and store.missing != "zero" and not store.sparse


def _with_added(store: StoreReader, new: Placement, count: int) -> Placement:
    """Say what the features that only the new rows have are in the earlier ones."""
    if not _keeps_untyped(store):
        events.emit(events.Note(f"{count:,} new features; they are zero in the earlier samples", about_input=True))
        return new
    message = (
        f"{new.source.name} has {count:,} new variants, which are missing in the earlier samples. "
        "--max-missing leaves them out of a fit."
    )
    findings.report("new_variants", message, count)
    return replace(new, leaves_untyped=True)


def _annotations(store: StoreReader, new: Placement) -> Vectors:
    """In the order of the store's."""
    name = new.source.name
    wanted = store.reading.annotations
    brought = {title.casefold(): at for at, title in enumerate(new.description.annotations)}
    if odd := brought.keys() ^ {title.casefold() for title in wanted}:
        raise InputError(
            f"only one of {name} and the store has the annotation {listed(sorted(odd))}. Give both the same, "
            "or ingest everything again with --overwrite."
        )
    places = [brought[title.casefold()] for title in wanted]
    return {annotation_vector(at): new.vectors[annotation_vector(own)] for at, own in enumerate(places)}


def _run_suffix(store: StoreReader, ids: np.ndarray, name: str) -> str:
    """Runs draw their barcodes from one list, so a few recur in other cells. If most do, they are the same cells."""
    shared = ids[is_among(ids, np.asarray(store.vector("sample_ids")))]
    if not len(shared) or 2 * len(shared) > len(ids) or not all(map(_BARCODE.search, shared.tolist())):
        return ""
    suffix = f"-{len(store.manifest.sources)}"
    note = f"{name} shares {len(shared):,} barcodes with the store, so its IDs end in {suffix}; see --id-suffix"
    events.emit(events.Note(note, about_input=True))
    return suffix


def _in_store_order(
    store: StoreReader,
    new: Placement,
    match: Match,
    added: np.ndarray,
    stack: ExitStack,
    folder: str | None,
    usable: int,
) -> Placement:
    are_untyped = _keeps_untyped(store) and bool((match.columns < 0).any())
    columns = np.append(match.columns, added)
    columns = columns[: np.flatnonzero(columns >= 0)[-1] + 1]  # absent columns at the end need no writing
    swapped = np.append(match.swapped, np.zeros(len(added), bool))[: len(columns)]
    new = replace(new, leaves_untyped=new.leaves_untyped or are_untyped)
    if np.array_equal(columns, np.arange(new.description.n_features)) and not swapped.any():
        return new
    names = np.where(columns < 0, "", np.asarray(new.description.feature_names)[columns])
    description = replace(new.description, feature_names=names)
    if (are_untyped or description.alleles is not None) and new.source.entries_per_column() is None:
        zeroes_gaps = are_untyped and new.missing == "zero"
        source: ColumnSource = RearrangedGenotypes(new.source, description, Match(columns, swapped), zeroes_gaps)
        new = replace(new, missing="mean" if are_untyped else new.missing)
    else:
        source = rearranged(new.source, description, Match(columns, swapped), stack, folder, usable)
    return replace(new, source=source, description=source.describe())


def _learned_alleles(own: FeatureNames, brought: FeatureNames, match: Match) -> Vectors:
    """A variant that was monomorphic so far may show its other allele in the new samples."""
    learned = with_alleles_from(own, brought, match).vectors()
    names = [name for name in ("alleles", "other_alleles") if name in learned]
    changed = np.flatnonzero(np.any([learned[name] != getattr(own, name) for name in names], axis=0))
    vectors = {f"learned_{name}": learned[name][changed] for name in names}
    return {**vectors, "learned_columns": changed} if len(changed) else {}


def _row_vectors(
    store: StoreReader, new: Placement, options: ReadOptions
) -> tuple[np.ndarray | None, np.ndarray | None]:
    name = new.source.name
    labels = new.vectors["labels"]
    ids = new.vectors["sample_ids"]
    if (labels is None) != (store.flagged_label is None):
        remedy = (
            "Give its labels with --label or --labels, or use --axis columns"
            if labels is None
            else "Append it without labels"
        )
        raise InputError(f"only one of {name} and the store has labels. {remedy}.")
    if labels is not None:
        known = np.unique(np.asarray(store.vector("labels")))
        labels, novel = in_known_terms(labels, known, options.similar_labels, name)
        if novel:
            found = f"{name} has the labels {novel[:5]}, and the store has {known[:10].tolist()}"
            if len(known) == 2:  # far likelier another coding than a third class
                raise InputError(f"{found}. Use the same coding; to add a class, ingest everything with --overwrite.")
            warnings.warn(f"{found}; they are new classes", SloresWarning, stacklevel=2)
    if store.vector("sample_ids", np.arange(1)) is None:
        return labels, None
    if ids is None:
        raise InputError(f"the store's samples have IDs, but those of {name} have none. Name them with --id-column.")
    return labels, ids


def _match_columns(store: StoreReader, new: Placement, reading: Reading, options: ReadOptions) -> Match | None:
    """The source's column for each of the store's, matched by name; None to match by position."""
    name = new.source.name
    description = new.description
    width = store.shape[1]
    absent_is_zero = description.sparse or new.missing == "zero"
    if not has_names(store) or description.feature_names is None:
        if description.n_features < width and not absent_is_zero:
            raise InputError(
                f"{name} has {description.n_features:,} features and the store {width:,}. Supply them all."
            )
        if has_names(store) or description.feature_names is not None:
            events.emit(
                events.Note(f"only one of {name} and the store names its features, so they go by position", True)
            )
        return None
    own = names_of(store)
    brought = FeatureNames.of(description)
    match = match_features(own, brought, options, "the store", name)
    lacking = np.flatnonzero((match.columns < 0) & ~are_levels(own.names, reading.categorical))
    if len(lacking) == width:
        raise none_in_common(own, brought, "the store", name, match.remark)
    is_other_gene_list = reading.kind in OF_CELLS and len(lacking) > _SHARE_OF_UNLISTED_GENES * width
    if not len(lacking) or (description.sparse and not is_other_gene_list):
        return match
    lack = f"{name} lacks the store's features {own.shown(lacking)}. {match.remark}".rstrip()
    if not (absent_is_zero or (_keeps_untyped(store) and options.asked_missing == "mean")):
        raise InputError(f"{lack} Supply them, or use --missing {'mean' if _keeps_untyped(store) else 'zero'}.")
    filling = "missing" if _keeps_untyped(store) else "zero"
    findings.report("absent_features", f"{lack} They are {filling} in its samples.", len(lacking))
    return match


def _feature_vectors(store: StoreReader, new: Placement, added: np.ndarray) -> Vectors:
    """Those that the store keeps, for the added features; blank where the source has none."""
    kept = names_of(store, np.arange(1)).vectors()
    brought = FeatureNames.of(new.description).take(added).vectors()
    if "feature_names" in kept and "feature_names" not in brought:
        raise InputError(
            f"the store's features have names, but the new ones of {new.source.name} have none. Name them."
        )
    return {name: brought.get(name, np.zeros(len(added), like.dtype)) for name, like in kept.items()}


def check_new(store: StoreReader, new: Placement) -> None:
    """Refuse samples or features that the store has already."""
    again = {}
    ids = None if new.may_repeat else new.stored_vectors().get("sample_ids")
    if ids is not None and (own := store.vector("sample_ids")) is not None:
        again["samples"] = ids[positions(ids, own) >= 0]
    # The features of new rows have been matched to the store's already.
    if not new.first_row and (added := FeatureNames.read(new.vectors.get)).feature_names is not None:
        again["features"] = added.names[also_in(added, names_of(store))]
    for what, names in again.items():
        if len(names):
            raise InputError(
                f"{new.source.name} has {what} that are in the store already: {listed(names)}. "
                "Remove them, or ingest everything again with --overwrite."
                + " Tell other samples apart with --id-suffix or --id-column; or use --allow-repeats."
                * (what == "samples")
            )
