"""Small tables beside the data: labels, per-sample values and per-feature values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.tables.sheet import Sheet, load_sheet
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import absent_values, as_text, counts_from, factorised, listed, positions, repeated, shown
from slores_ooc.schema.plink import plink_missing
from slores_ooc.schema.roles import ID_NAME, UNNAMED, find_column, matching
from slores_ooc.schema.samples import join


class _Key(NamedTuple):
    """A way to identify the rows of a sheet."""

    ids: np.ndarray | None
    #: The column that holds the IDs, if one does.
    column: int | None = None


def _overlap(ids: np.ndarray | None, sample_ids: np.ndarray | None) -> int:
    """How many distinct IDs the two sides share."""
    if ids is None or sample_ids is None:
        return 0
    return int((positions(factorised(ids)[0], sample_ids) >= 0).sum())


def _plink_columns(sheet: Sheet) -> list[int]:
    """The family and individual ID columns with which PLINK's tables begin."""
    return [0, 1] if [name.upper() for name in sheet.names[:2].tolist()] == ["FID", "IID"] else []


def _distinct(ids: np.ndarray) -> bool:
    return not len(repeated(ids[ids != ""]))


def _are_row_numbers(ids: np.ndarray) -> bool:
    return counts_from(ids, 0) or counts_from(ids, 1)


def _could_be_ids(ids: np.ndarray, sample_ids: np.ndarray | None, first: bool, required: bool) -> bool:
    """Judge a column whose name says nothing."""
    if not all(map(is_number, ids[:100].tolist())):
        return (first and _distinct(ids)) or _overlap(ids, sample_ids) > 0
    if required and _distinct(ids):
        return True
    # Measurements overlap numeric IDs by chance, and ranks match row numbers in full.
    if sample_ids is None or not (first or (_distinct(ids) and not _are_row_numbers(sample_ids))):
        return False
    return _overlap(ids, sample_ids) > 0.9 * min(len(sample_ids), len(ids))


def _find_key(
    sheet: Sheet, stated: str | None, taken: Sequence[int], sample_ids: np.ndarray | None, required: bool
) -> tuple[_Key, list[int]]:
    """The sheet's IDs, and the columns that identify rows rather than hold values.

    Of the columns that could be IDs, the one that matches most samples wins. With `required`, one of them is.
    """
    pair = _plink_columns(sheet)
    counters = [0] if sheet.has_header and len(sheet.columns) > 1 and UNNAMED.fullmatch(sheet.names[0]) else []
    if stated is not None:
        column = find_column(sheet.names, stated, "--labels-id", sheet.name)
        return _Key(as_text(sheet.columns[column]), column), [*pair, *counters, column]
    keys = [] if sheet.index is None else [_Key(sheet.index)]
    free = [at for at in range(len(sheet.columns)) if at not in taken] if len(sheet.columns) > 1 else []
    for column in free:
        first, values = column == free[0], sheet.columns[column]
        named = column in pair or ID_NAME.fullmatch(sheet.names[column]) is not None
        if values.dtype.kind == "f" and not (first or named):
            continue
        ids = as_text(values)
        if column in counters:  # row numbers identify samples only if the data uses them too
            plausible = _overlap(ids, sample_ids) > 0 or not _are_row_numbers(ids)
        elif named:
            plausible = first or column in pair or _distinct(ids)
        else:
            plausible = _could_be_ids(ids, sample_ids, first, required)
        if plausible:
            keys.append(_Key(ids, column))
    if pair:
        keys.append(_Key(as_text(sheet.columns[0]) + "_" + as_text(sheet.columns[1]), 1))
    if not keys and required and not counters:
        keys.append(_Key(as_text(sheet.columns[free[0]]), free[0]))
    key = max(keys, key=lambda key: (_overlap(key.ids, sample_ids), key.column not in counters), default=_Key(None))
    return key, [*pair, *counters, *([] if key.column is None else [key.column])]


def _label_sheet(options: ReadOptions, sample_ids: np.ndarray | None, n_samples: int | None) -> tuple[Sheet, _Key, int]:
    named = [name for name in (options.label, options.labels_id) if name is not None]
    sheet = load_sheet(options.labels, options, known=sample_ids, named=named, n_rows=n_samples)
    bare = not sheet.has_header and not named and sheet.delimiter in " \t"
    if bare and len(sheet.columns) == 3 and not len(repeated(sheet.columns[0] + " " + sheet.columns[1])):
        sheet.names[:2] = "FID", "IID"  # a PLINK phenotype file
    taken = [] if options.label is None else [find_column(sheet.names, options.label, "--label", sheet.name)]
    key, identifying = _find_key(sheet, options.labels_id, taken, sample_ids, len(sheet.columns) == 2)
    rest = taken or [at for at in range(len(sheet.columns)) if at not in identifying]
    if len(rest) != 1:
        raise InputError(f"{sheet.name} has the columns {listed(sheet.names, 8)}; name the labels' column with --label")
    return sheet, key, rest[0]


def with_label_ids(options: ReadOptions) -> ReadOptions:
    """Take a first look at the label file, before a table is read."""
    if options.labels is None:
        return options
    sheet, key, _ = _label_sheet(options, None, None)
    name = sheet.names[key.column] if sheet.has_header and key.column is not None else None
    return replace(options, label_id_name=name, label_ids=key.ids)


def read_label_file(
    options: ReadOptions, sample_ids: np.ndarray | None, n_samples: int
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None, list[str]]:
    """(labels, true where one is missing or None, IDs or None, notes), all in the file's order."""
    sheet, key, column = _label_sheet(options, sample_ids, n_samples)
    values = sheet.columns[column]
    if len(sheet.columns) == 1 and not is_number(as_text(values[:1])[0]) and _overlap(as_text(values), sample_ids) > 2:
        raise InputError(f"{sheet.name} holds sample IDs but no labels; add a column of labels")
    if _plink_columns(sheet):
        values = np.where(plink_missing(values), "", as_text(values))
    if key.ids is None and sample_ids is not None and len(sheet.columns) > 1:
        sheet.notes.append(f"found no sample IDs in {sheet.name}, so its rows are matched by position; see --labels-id")
    return *partial_labels(values, sheet.name), key.ids, sheet.notes


def read_sample_table(
    source: Any,
    sample_ids: np.ndarray | None,
    n_samples: int,
    *,
    columns: Sequence[str] = (),
    id_column: str | None = None,
    text: bool = False,
    options: ReadOptions | None = None,
) -> tuple[list[str], np.ndarray]:
    """Per-sample values in the order of the data's samples: (column names, samples x columns).

    Of `options`, only the encoding and the decimal mark apply.
    """
    options, columns = options or ReadOptions(), [columns] if isinstance(columns, str) else columns
    named = [*columns, *filter(None, [id_column])]
    sheet = load_sheet(source, options, known=sample_ids, named=named, n_rows=n_samples)
    chosen = [find_column(sheet.names, str(wanted), "the values", sheet.name) for wanted in columns]
    if id_column is not None and sheet.index is not None and not len(matching(sheet.names, id_column)):
        id_column = None  # the ID column is the index
    key, identifying = _find_key(sheet, id_column, chosen, sample_ids, False)
    chosen = chosen or [at for at in range(len(sheet.columns)) if at not in identifying]
    if not chosen:
        raise InputError(f"{sheet.name} has no column of values beside its sample IDs")
    rows = _aligned(sheet, key.ids, sample_ids, n_samples)
    if key.ids is not None and sample_ids is None:
        sheet.notes.append(f"the data has no sample IDs, so the rows of {sheet.name} are matched by position")
    _tell(sheet)
    values = [_words(sheet, at, rows) if text else sheet.numbers(at, rows, options.decimal) for at in chosen]
    return sheet.names[chosen].tolist(), np.stack(values, axis=1)


def _tell(sheet: Sheet) -> None:
    for note in sheet.notes:
        events.emit(events.Note(note, about_input=True))


def _aligned(sheet: Sheet, ids: np.ndarray | None, sample_ids: np.ndarray | None, n_samples: int) -> np.ndarray:
    if ids is None or sample_ids is None:
        if len(sheet) != n_samples:
            raise InputError(f"{sheet.name} has {len(sheet):,} rows, but the data has {n_samples:,} samples")
        return np.arange(n_samples)
    rows = join(sample_ids, ids, sheet.name, "the data")
    if (rows < 0).any():
        lost = sample_ids[rows < 0]
        raise InputError(f"{sheet.name} has no row for {len(lost):,} of the samples: {listed(lost)}; add them")
    return rows


def _words(sheet: Sheet, column: int, rows: np.ndarray) -> np.ndarray:
    values = sheet.columns[column][rows]
    if (absent := absent_values(values)).any():
        raise InputError(
            f"{sheet.place(rows[np.argmax(absent)], column)}: the value is missing; every sample needs one"
        )
    return as_text(values)


def read_feature_table(path: Any, options: ReadOptions | None = None) -> tuple[np.ndarray | None, np.ndarray]:
    """(names or None, values) from one number per line, or from rows of a name and a number."""
    options = options or ReadOptions()
    sheet = load_sheet(path, options)
    if len(sheet.columns) > 2:
        raise InputError(f"{sheet.name} has {len(sheet.columns)} columns; give one number per line, or name,value rows")
    numeric = [all(map(is_number, as_text(column[:100]).tolist())) for column in sheet.columns]
    values = 0 if numeric == [True, False] else len(sheet.columns) - 1
    names = as_text(sheet.columns[1 - values]) if len(sheet.columns) == 2 else sheet.index
    _tell(sheet)
    if names is not None and len(twice := repeated(names)):
        raise InputError(f"{sheet.name} names the feature {shown(twice[0])} more than once; keep one row for each")
    return names, sheet.numbers(values, np.arange(len(sheet)), options.decimal)
