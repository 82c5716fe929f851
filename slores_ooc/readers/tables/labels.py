"""The labels of a data set, from memory, from a file or from the data, matched to its samples."""

import unicodedata
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.objects import index_ids, is_pandas
from slores_ooc.readers.tables.side_tables import read_label_file
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import as_labels
from slores_ooc.schema.names import factorised, listed, positions
from slores_ooc.schema.samples import join


def _is_shuffled_range(ids: np.ndarray) -> bool:
    at = positions(ids, np.arange(len(ids)).astype(ids.dtype))
    return bool((at >= 0).all() and (np.diff(at) < 0).any())


def resolve_labels(
    description: Description, options: ReadOptions, y: Any, name: str
) -> tuple[np.ndarray | None, np.ndarray | None, list[str]]:
    """Return (the kept samples' labels, the kept samples or None for all, lines for the user)."""
    n_samples, sample_ids = description.n_samples, description.sample_ids
    notes: list[str] = []
    labels: np.ndarray | None
    absent = ids = None
    if y is not None:
        origin, labels = "y", as_labels(y, "y")
        if sample_ids is not None and (is_pandas(y, "Series") or is_pandas(y, "DataFrame")):
            ids = index_ids(y.index)
            if ids is None and len(labels) == n_samples and _is_shuffled_range(sample_ids):
                notes.append(f"y is matched by position, though its index is that of {name} in another order")
            if ids is not None and np.array_equal(ids, sample_ids):  # already aligned, even if the index has repeats
                ids = None
    elif options.labels is not None:
        origin = options.labels
        labels, absent, ids, notes = read_label_file(options, sample_ids, n_samples)
    else:
        origin, labels, absent = name, description.labels, description.unlabelled
    if labels is None:
        return None, None, notes
    keep = np.ones(len(labels), bool) if absent is None else ~absent
    matched = np.ones(n_samples, bool)
    if ids is not None and sample_ids is not None:
        rows = join(sample_ids, ids, origin, name)
        matched = rows >= 0
        unused = np.delete(ids, rows[matched])
        if len(unused):
            notes.append(f"{len(unused):,} of {len(ids):,} IDs in {origin} are not in the data: {listed(unused)}")
        if not matched.all():
            lost = sample_ids[~matched]
            notes.append(f"left out {len(lost):,} of {n_samples:,} samples that are not in {origin}: {listed(lost)}")
        labels, keep = labels[rows], keep[rows] & matched
    elif len(labels) != n_samples:
        hint = "; if its rows are features, use --orientation features" if len(labels) == description.n_features else ""
        raise InputError(f"{origin} has {len(labels):,} labels, but {name} has {n_samples:,} samples{hint}")
    elif ids is not None:
        notes.append(f"{name} has no sample IDs, so the labels of {origin} are matched by position")
    if not keep.any():
        raise InputError(f"{origin}: every sample's label is empty or missing; check --label")
    if (gaps := int((matched & ~keep).sum())) > 0:
        notes.append(f"left out {gaps:,} of {n_samples:,} samples that have no label")
    rows_kept = None if keep.all() else np.flatnonzero(keep)
    if rows_kept is not None:
        labels = labels[rows_kept]
    if rows_kept is not None or ids is not None:  # text in the rows left out may have kept numbers from converting
        labels = as_labels(labels, origin)
    return labels, rows_kept, notes + _lookalikes(labels)


def _lookalikes(labels: np.ndarray) -> list[str]:
    """A note on classes that are probably one class, typed in two ways."""
    seen: dict[str, str] = {}
    for word in factorised(labels)[0].tolist() if labels.dtype.kind == "T" else ():
        other = seen.setdefault(unicodedata.normalize("NFKC", word).casefold().strip(" ."), word)
        if other != word:
            return [f"the labels {listed([other, word])} are different classes; respell one if they should not be"]
    return []
