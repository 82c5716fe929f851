"""The labels of a data set, from memory, from a file or from the data, matched to its samples."""

from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.privacy import personal
from slores_ooc.read_options import FORMATS, ReadOptions
from slores_ooc.readers.objects import index_ids, is_pandas, series_name
from slores_ooc.readers.tables.side_tables import read_label_file
from slores_ooc.schema.classes import settle_spellings
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import as_labels, given_labels
from slores_ooc.schema.names import listed
from slores_ooc.schema.samples import check_default_index, is_shuffled_range, join


def resolve_labels(
    description: Description, options: ReadOptions, y: Any, name: str, kind: str | None = None
) -> tuple[np.ndarray | None, np.ndarray | None, list[str]]:
    """Return (the kept samples' labels, the kept samples or None for all, lines for the user).

    `kind` is that of the data, as in `Reading`. The labels' name is noted in `description`.
    """
    n_samples = description.n_samples
    sample_ids = description.sample_ids
    notes: list[str] = []
    labels: np.ndarray | None
    absent = ids = None
    if y is not None:
        origin = "y"
        labels = given_labels(y, "y")
        in_file = False
        description.label_title = series_name(y)
        if is_pandas(y, "Series") or is_pandas(y, "DataFrame"):
            ids = index_ids(y.index)
            if len(labels) == n_samples and kind == "pandas" and options.id_column is None:
                check_default_index(sample_ids, ids, "y", name)
            elif len(labels) == n_samples and ids is None and is_shuffled_range(sample_ids):
                notes.append(f"y is matched by position, though its index is that of {name} in another order")
            if sample_ids is None or (ids is not None and np.array_equal(ids, sample_ids)):
                ids = None  # nothing to join on; or aligned already, even if the index has repeats
    elif options.labels is not None:
        origin = options.labels
        in_file = True
        labels, absent, ids, notes, description.label_title = read_label_file(options, sample_ids, n_samples)
    else:
        origin = name
        labels = description.labels
        absent = description.unlabelled
        in_file = kind in FORMATS
    if labels is None:
        return None, None, notes
    keep = np.ones(len(labels), bool) if absent is None else ~absent
    matched = np.ones(n_samples, bool)
    if ids is not None and sample_ids is not None:
        rows = join(sample_ids, ids, origin, name)
        matched = rows >= 0
        unused = np.delete(ids, rows[matched])
        if len(unused):
            notes.append(
                f"{len(unused):,} of {len(ids):,} IDs in {origin} are not in the data: {personal(listed(unused))}"
            )
        if not matched.all():
            lost = sample_ids[~matched]
            notes.append(
                f"left out {len(lost):,} of {n_samples:,} samples that are not in {origin}: {personal(listed(lost))}"
            )
        labels = labels[rows]
        keep = keep[rows] & matched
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
    if in_file and ids is not None:  # text in the rows left out may have kept numbers from converting
        labels = as_labels(labels, origin)
    labels, remarks = settle_spellings(labels, options.similar_labels, in_file, origin)
    return labels, rows_kept, notes + remarks
