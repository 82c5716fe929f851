"""Match new rows or new columns to what a store holds already."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from slores_ooc import events
from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import uncoded
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.sources import SpooledColumns, piece_bytes, spooled
from slores_ooc.intake.writing import Placement
from slores_ooc.readers import Piece
from slores_ooc.scan.data import ranges_of
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, positions, repeated
from slores_ooc.store.store import StoreReader


def _some(names: np.ndarray) -> str:
    return ", ".join(map(repr, names[:5].tolist())) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def adds_columns(store: StoreReader, new: Placement) -> bool:
    """Whether a source describes the samples that the store has, rather than new ones."""
    description, labels = new.description, new.vectors["labels"]
    ids, names = store.vector("sample_ids"), description.feature_names
    if ids is not None and description.sample_ids is not None:
        return bool((positions(ids, description.sample_ids) >= 0).all()) and not _has_all_features(store, names)
    if len(new.flags) != store.shape[0] or description.open_ended:
        return False
    if names is not None and (own := store.vector("feature_names")) is not None:
        other_features = not (positions(names, own) >= 0).any()
    else:
        other_features = description.n_features != store.shape[1]
    stored = store.vector("labels")
    if labels is None and stored is not None:
        return other_features
    if other_features and (labels is None or stored is None or labels.tolist() == stored.tolist()):
        raise InputError(
            f"{new.source.name} has as many samples as the store but other features, so it could be new rows or new "
            'columns. Say which with --axis, or in Python with append="rows" or append="columns".'
        )
    return False


def _has_all_features(store: StoreReader, names: np.ndarray | None) -> bool:
    own = store.vector("feature_names")
    return own is not None and names is not None and bool((positions(own, names) >= 0).all())


def as_new_columns(store: StoreReader, new: Placement) -> Placement:
    name, description, rows = new.source.name, new.description, new.rows
    ids, labels, new_labels = store.vector("sample_ids"), store.vector("labels"), new.vectors["labels"]
    if ids is not None and description.sample_ids is not None:
        if len(twice := repeated(description.sample_ids)):
            raise InputError(f"{name} repeats the sample IDs {_some(twice)}. Make them unique.")
        rows = positions(ids, description.sample_ids)
        if (rows < 0).any():
            raise InputError(f"{name} lacks the store's samples {_some(ids[rows < 0])}. New columns need every sample.")
        if extra := description.n_samples - len(rows):
            events.emit(events.Note(f"left out {extra:,} samples of {name} that are not in the store", True))
    elif len(new.flags) != store.shape[0]:
        raise InputError(
            f"{name} has {len(new.flags):,} samples and the store {store.shape[0]:,}. New columns need the same."
        )
    elif labels is not None and new_labels is not None and labels.tolist() != new_labels.tolist():
        raise InputError(
            f"{name} has other labels than the store, so its samples are not the same or in another order."
        )
    flags = np.zeros(store.shape[0]) if labels is None else (labels == store.flagged_label).astype(float)
    vectors = _feature_vectors(store, new, np.arange(description.n_features))
    return replace(new, rows=rows, flags=flags, vectors=vectors, first_column=store.shape[1], sparse=store.sparse)


def as_new_rows(store: StoreReader, new: Placement, stack: ExitStack, folder: str | None, usable: int) -> Placement:
    labels, ids = _row_vectors(store, new)
    target = _column_targets(store, new)
    added = (
        np.flatnonzero(target >= store.shape[1])
        if target is not None
        else np.arange(store.shape[1], new.description.n_features)
    )
    if len(added):
        events.emit(events.Note(f"{len(added):,} new features; they are zero in the earlier samples", True))
    vectors = {"labels": labels, "sample_ids": ids, **(_feature_vectors(store, new, added) if len(added) else {})}
    flags = new.flags if labels is None else (labels == store.flagged_label).astype(float)
    if target is not None and (target != np.arange(len(target))).any():
        spool = stack.enter_context(spooled(_moved_pieces(new, target, usable), folder, usable))
        moved = replace(new.description, n_features=int(target.max()) + 1, first_column=0, coded_missing=False)
        new = replace(new, source=SpooledColumns(spool, new.source.name, moved), description=_renamed(moved, target))
    return replace(new, flags=flags, vectors=vectors, first_row=store.shape[0], sparse=store.sparse)


def _renamed(description: Description, target: np.ndarray) -> Description:
    names = np.zeros(description.n_features, TEXT)
    names[target] = description.feature_names
    return replace(description, feature_names=names)


def _row_vectors(store: StoreReader, new: Placement) -> tuple[np.ndarray | None, np.ndarray | None]:
    name, labels, ids = new.source.name, new.vectors["labels"], new.vectors["sample_ids"]
    if (labels is None) != (store.flagged_label is None):
        remedy = (
            "Give its labels with --label or --labels, or use --axis columns"
            if labels is None
            else "Append it without labels"
        )
        raise InputError(f"only one of {name} and the store has labels. {remedy}.")
    if labels is not None and isinstance(store.flagged_label, str):
        labels = labels.astype(TEXT)
    elif labels is not None and labels.dtype == TEXT:
        raise InputError(f"{name} has labels such as {labels[0]!r}, but the store's are numbers. Use the same coding.")
    if labels is not None:
        known, brought = (np.unique(values).tolist() for values in (np.asarray(store.vector("labels")), labels))
        if novel := [label for label in brought if label not in known]:
            found = f"{name} has the labels {novel[:5]}, and the store has {known[:10]}"
            if len(known) == 2:  # far likelier another coding than a third class
                raise InputError(f"{found}. Use the same coding; to add a class, ingest everything with --overwrite.")
            warnings.warn(f"{found}; they are new classes", SloresWarning, stacklevel=2)
    if store.vector("sample_ids", np.arange(1)) is None:
        return labels, None
    if ids is None:
        raise InputError(f"the store's samples have IDs, but those of {name} have none. Name them with --id-column.")
    return labels, ids


def _column_targets(store: StoreReader, new: Placement) -> np.ndarray | None:
    """The store's column for each of the source's, matched by name; None to match by position."""
    name, description, width = new.source.name, new.description, store.shape[1]
    absent_is_zero = description.sparse or new.missing == "zero"
    names = store.vector("feature_names")
    if names is None or description.feature_names is None:
        if description.n_features < width and not absent_is_zero:
            raise InputError(
                f"{name} has {description.n_features:,} features and the store {width:,}. Supply them all."
            )
        if names is not None or description.feature_names is not None:
            events.emit(
                events.Note(f"only one of {name} and the store names its features, so they go by position", True)
            )
        return None
    if len(names) == len(description.feature_names) and (names == description.feature_names).all():
        target = np.arange(width)
    elif len(twice := np.concatenate([repeated(names), repeated(description.feature_names)])):
        raise InputError(
            f"{name} cannot be matched to the store by name: {_some(twice)} occurs twice. Keep the same order."
        )
    else:
        target = positions(description.feature_names, names)
    known = target >= 0
    if known.sum() < width and not (absent_is_zero and known.any()):
        lacking = np.delete(names, target[known])
        raise InputError(f"{name} lacks the store's features {_some(lacking)}. Supply them, or use --missing zero.")
    alleles = store.vector("alleles", target[known])
    if (
        alleles is not None
        and description.alleles is not None
        and (other := alleles != description.alleles[known]).any()
    ):
        raise InputError(
            f"{name} counts another allele than the store at {_some(description.feature_names[known][other])}. "
            "Recode it with plink --a1-allele."
        )
    target[~known] = width + np.arange((~known).sum())
    return target


def _feature_vectors(store: StoreReader, new: Placement, added: np.ndarray) -> dict[str, np.ndarray | None]:
    names, alleles = new.description.feature_names, new.description.alleles
    vectors: dict[str, np.ndarray | None] = {}
    if store.vector("feature_names", np.arange(1)) is not None:
        if names is None:
            raise InputError(
                f"the store's features have names, but the new ones of {new.source.name} have none. Name them."
            )
        vectors["feature_names"] = names[added]
    if store.vector("alleles", np.arange(1)) is not None:
        vectors["alleles"] = np.zeros(len(added), TEXT) if alleles is None else alleles[added]
    return vectors


def _moved_pieces(new: Placement, target: np.ndarray, usable: int) -> Iterator[Piece]:
    source, height = new.source, new.description.n_samples
    entries = source.entries_per_column()
    edges = ranges_of(height if entries is None else entries, len(target), piece_bytes(usable) // 64)[0]
    for start, stop in pairwise(edges.tolist()):
        block = Block.of(source.columns(start, stop))
        cells = (uncoded(block) if new.description.coded_missing else block).to_scipy().tocoo()
        moved = (cells.data, (cells.row, target[start + cells.col]))
        yield Piece(0, 0, sp.csr_array(moved, shape=(height, int(target.max()) + 1)))


def check_new(store: StoreReader, new: Placement) -> None:
    """Refuse samples or features that the store has already."""
    for vector, what in (("sample_ids", "samples"), ("feature_names", "features")):
        added = new.vectors.get(vector)
        if (
            added is not None
            and (own := store.vector(vector)) is not None
            and (known := positions(added, own) >= 0).any()
        ):
            raise InputError(
                f"{new.source.name} has {what} that are in the store already: {_some(added[known])}. "
                "Remove them, or ingest everything again with --overwrite."
            )
