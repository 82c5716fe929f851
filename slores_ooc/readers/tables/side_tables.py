"""Small tables beside the data: labels, per-sample values and per-feature values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.tables.columns import SampleColumn
from slores_ooc.readers.tables.keys import (
    MANY_ROWS,
    Layout,
    are_numbers,
    are_samples,
    distinct,
    find_layout,
    overlap,
    possible_ids,
    refuse_doubt,
)
from slores_ooc.readers.tables.plink_tables import is_id_form, plink_layout
from slores_ooc.readers.tables.sheet import Sheet, load_sheet
from slores_ooc.schema.labels import partial_labels, spelled_gaps_note
from slores_ooc.schema.names import as_text, listed, repeated, shown
from slores_ooc.schema.plink import id_forms, missing_in_fam, missing_phenotypes
from slores_ooc.schema.roles import ID_NAME, SAMPLE_ID_NAME, are_whole, find_column, matching
from slores_ooc.schema.samples import KeptRows, by_position, join


def _label_sheet(options: ReadOptions, sample_ids: np.ndarray | None, n_samples: int | None) -> tuple[Sheet, Layout]:
    named = [name for name in (options.label, options.labels_id) if name is not None]
    sheet = load_sheet(options.labels, options, known=sample_ids, named=named, n_rows=n_samples)
    taken = _stated_label(sheet, options)
    layout = plink_layout(sheet, options.labels_id, taken, sample_ids, options.id_column, one_value=True)
    return sheet, layout or find_layout(sheet, options.labels_id, taken, sample_ids, len(sheet.columns) == 2)


def _stated_label(sheet: Sheet, options: ReadOptions) -> list[int]:
    if options.label is None and options.usual_label is not None and sheet.has_header:
        return matching(sheet.names, options.usual_label)[:1].tolist()
    return [] if options.label is None else [find_column(sheet.names, options.label, "--label", sheet.name)]


def _label_column(sheet: Sheet, layout: Layout, options: ReadOptions) -> int:
    if taken := _stated_label(sheet, options):
        _refuse_individual_ids(sheet, layout, taken, "name the labels' column with --label")
        return taken[0]
    rest = [at for at in range(len(sheet.columns)) if at not in (*layout.identifying, layout.sex)]
    if layout.sex is not None and not sheet.has_header:
        rest = rest[:1]  # PLINK passes over what follows the phenotype of a .fam file
    if len(rest) > 1 or (not rest and layout.sex is not None):
        raise InputError(f"{sheet.name} has the columns {listed(sheet.names, 8)}; name the labels' column with --label")
    if not rest:
        raise InputError(_only_ids(sheet))
    return rest[0]


def _only_ids(sheet: Sheet) -> str:
    return f"{sheet.name} holds sample IDs but no labels; add a column of labels"


def _is_list_of_samples(sheet: Sheet, column: int, sample_ids: np.ndarray | None) -> bool:
    """Whether the column that is left for the labels holds IDs too, as in the lists of `plink --keep`."""
    cells = as_text(sheet.columns[column])
    if len(cells) >= MANY_ROWS and distinct(cells) and not (cells == "").any():
        return are_whole(cells) or not are_numbers(cells)
    if len(sheet.columns) == 1:
        return not are_numbers(cells[:1]) and overlap(cells, sample_ids) > 2  # two classes may be named after samples
    if len(sheet.columns) > 2 or sheet.has_header or sheet.delimiter not in " \t":
        return False
    forms = id_forms(*map(as_text, sheet.columns))
    twice_over = np.array_equal(forms["FID"], forms["IID"]) and distinct(cells)
    individuals = column == 0 and are_samples(forms["IID"], sample_ids)
    return twice_over or individuals or are_samples(forms["FID_IID"], sample_ids)


def _refuse_individual_ids(sheet: Sheet, layout: Layout, columns: Sequence[int], remedy: str) -> None:
    for column in columns if layout.plink else ():
        if sheet.names[column].upper().removeprefix("#") == "IID":
            raise InputError(f"{sheet.name}: column {shown(sheet.names[column])} holds sample IDs; {remedy}")


def with_label_ids(options: ReadOptions) -> ReadOptions:
    """Take a first look at the label file, before a table is read. The table's IDs may yet settle any doubt."""
    if options.labels is None:
        return options
    sheet, layout = _label_sheet(options, None, None)
    label = _label_column(sheet, layout, options)
    key = layout.key
    name = sheet.names[key.column] if sheet.has_header and key.column is not None else None
    others = () if options.labels_id is not None else possible_ids(sheet, taken=[label, key.column])
    return replace(options, label_id_name=name, label_ids=key.ids, other_label_ids=others)


def read_label_file(
    options: ReadOptions, sample_ids: np.ndarray | None, n_samples: int
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None, list[str], str | None]:
    """(labels, true where one is missing or None, IDs or None, notes, the column's name), in the file's order."""
    sheet, layout = _label_sheet(options, sample_ids, n_samples)
    column = _label_column(sheet, layout, options)
    if options.label is None and not layout.plink and _is_list_of_samples(sheet, column, sample_ids):
        title = shown(sheet.names[column])
        raise InputError(f"{_only_ids(sheet)}. If column {title} does hold the labels, say so with --label {title}")
    refuse_doubt(layout)
    values = sheet.columns[column]
    if layout.plink:
        missing = missing_in_fam(values) if column == layout.sex else missing_phenotypes(values)
        values = np.where(missing, "", as_text(values))
    if layout.key.ids is None and sample_ids is not None and len(sheet.columns) > 1:
        sheet.notes.append(f"found no sample IDs in {sheet.name}, so its rows are matched by position; see --labels-id")
    if sheet.has_nulls:
        sheet.notes += spelled_gaps_note(values, sheet.name)
    name = str(sheet.names[column]) if sheet.has_header else None
    return *partial_labels(values, sheet.name), layout.key.ids, sheet.notes, name


def read_sample_columns(
    source: Any,
    sample_ids: np.ndarray | None,
    n_samples: int,
    *,
    columns: Sequence[str] = (),
    text: bool = False,
    options: ReadOptions | None = None,
    kept_rows: KeptRows | None = None,
) -> list[SampleColumn]:
    """The named `columns`, or else all that hold values. With `text`, those may be IDs.

    Of `options`, only the encoding, the decimal mark and the names of the ID columns apply.
    """
    options = options or ReadOptions()
    named = [*columns, *filter(None, [options.labels_id])]
    sheet = load_sheet(source, options, known=sample_ids, named=named, n_rows=n_samples)
    chosen = [find_column(sheet.names, str(wanted), "the values", sheet.name) for wanted in columns]
    layout = _sample_layout(sheet, options.labels_id, chosen, sample_ids, options)
    refuse_doubt(layout)
    if not chosen:
        chosen = [at for at in range(len(sheet.columns)) if at not in layout.identifying]
        _refuse_further_ids(sheet, [] if text else chosen)
    if not chosen:
        raise InputError(f"{sheet.name} has no column of values beside its sample IDs")
    _refuse_individual_ids(sheet, layout, [] if text else chosen, "name only columns of values")
    rows = _aligned(sheet, layout.key.ids, sample_ids, n_samples, kept_rows)
    if layout.key.ids is not None and sample_ids is None:
        sheet.notes.append(f"the data has no sample IDs, so the rows of {sheet.name} are matched by position")
    _tell(sheet)
    return [SampleColumn(sheet, at, rows, sample_ids, options.decimal, layout.plink, at == layout.sex) for at in chosen]


def _sample_layout(
    sheet: Sheet, stated: str | None, taken: Sequence[int], sample_ids: np.ndarray | None, options: ReadOptions
) -> Layout:
    """One name is stated for the ID column of every side table, so a table that marks its own IDs may lack it."""
    absent = stated is not None and not len(matching(sheet.names, stated))
    form = None if absent and not is_id_form(stated) else stated
    layout = plink_layout(sheet, form, taken, sample_ids, options.id_column)
    return layout or find_layout(
        sheet, None if absent and sheet.index is not None else stated, taken, sample_ids, False
    )


def _refuse_further_ids(sheet: Sheet, columns: Sequence[int]) -> None:
    """A second column of numeric IDs would pass for a measurement."""
    for column in columns if sheet.is_table_file else ():
        title = sheet.names[column]
        if not ID_NAME.fullmatch(title) or not are_whole(cells := as_text(sheet.columns[column])):
            continue
        if SAMPLE_ID_NAME.fullmatch(title) or title.upper() == "FID" or (len(cells) >= MANY_ROWS and distinct(cells)):
            raise InputError(
                f"{sheet.name}: column {shown(title)} looks like IDs, not values; name the columns to use as FILE:A,B"
            )


def _tell(sheet: Sheet) -> None:
    for note in sheet.notes:
        events.emit(events.Note(note, about_input=True))


def _aligned(
    sheet: Sheet, ids: np.ndarray | None, sample_ids: np.ndarray | None, n_samples: int, kept_rows: KeptRows | None
) -> np.ndarray:
    if ids is None or sample_ids is None:
        if (rows := by_position(len(sheet), n_samples, kept_rows)) is None:
            raise InputError(f"{sheet.name} has {len(sheet):,} rows, but the data has {n_samples:,} samples")
        return rows
    if len(ids) == len(sample_ids) and np.array_equal(ids, sample_ids) and sheet.index is not None:
        return np.arange(n_samples)  # in the same order, even IDs that repeat are in no doubt
    return join(sample_ids, ids, sheet.name, "the data")


def read_feature_table(path: Any, options: ReadOptions | None = None) -> tuple[np.ndarray | None, np.ndarray]:
    """(names or None, values) from one number per line, or from rows of a name and a number."""
    options = options or ReadOptions()
    sheet = load_sheet(path, options)
    if len(sheet.columns) > 2:
        raise InputError(f"{sheet.name} has {len(sheet.columns)} columns; give one number per line, or name,value rows")
    numeric = [are_numbers(as_text(column[:100])) for column in sheet.columns]
    values = 0 if numeric == [True, False] else len(sheet.columns) - 1
    names = as_text(sheet.columns[1 - values]) if len(sheet.columns) == 2 else sheet.index
    _tell(sheet)
    if names is not None and len(twice := repeated(names)):
        raise InputError(f"{sheet.name} names the feature {shown(twice[0])} more than once; keep one row for each")
    return names, sheet.numbers(values, np.arange(len(sheet)), options.decimal)
