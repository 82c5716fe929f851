"""Small tables beside the data: labels, per-sample values and per-feature values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.tables.keys import (
    MANY_ROWS,
    Layout,
    are_numbers,
    are_samples,
    distinct,
    find_layout,
    overlap,
    refuse_doubt,
)
from slores_ooc.readers.tables.plink_tables import is_id_form, plink_layout
from slores_ooc.readers.tables.sheet import Sheet, load_sheet
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import absent_values, as_text, listed, repeated, shown
from slores_ooc.schema.plink import MISSING_CODE, id_forms, missing_in_fam, missing_phenotypes, missing_values
from slores_ooc.schema.roles import ID_NAME, SAMPLE_ID_NAME, are_whole, find_column, matching
from slores_ooc.schema.samples import join


def _label_sheet(options: ReadOptions, sample_ids: np.ndarray | None, n_samples: int | None) -> tuple[Sheet, Layout]:
    named = [name for name in (options.label, options.labels_id) if name is not None]
    sheet = load_sheet(options.labels, options, known=sample_ids, named=named, n_rows=n_samples)
    taken = _stated_label(sheet, options)
    layout = plink_layout(sheet, options.labels_id, taken, sample_ids, options.id_column, one_value=True)
    return sheet, layout or find_layout(sheet, options.labels_id, taken, sample_ids, len(sheet.columns) == 2)


def _stated_label(sheet: Sheet, options: ReadOptions) -> list[int]:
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
    _label_column(sheet, layout, options)
    key = layout.key
    name = sheet.names[key.column] if sheet.has_header and key.column is not None else None
    return replace(options, label_id_name=name, label_ids=key.ids)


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
    name = str(sheet.names[column]) if sheet.has_header else None
    return *partial_labels(values, sheet.name), layout.key.ids, sheet.notes, name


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

    Of `options`, only the encoding, the decimal mark and the name of the data's ID column apply.
    """
    options, columns = options or ReadOptions(), [columns] if isinstance(columns, str) else columns
    named = [*columns, *filter(None, [id_column])]
    sheet = load_sheet(source, options, known=sample_ids, named=named, n_rows=n_samples)
    chosen = [find_column(sheet.names, str(wanted), "the values", sheet.name) for wanted in columns]
    layout = _sample_layout(sheet, id_column, chosen, sample_ids, options)
    refuse_doubt(layout)
    if not chosen:
        chosen = [at for at in range(len(sheet.columns)) if at not in layout.identifying]
        _refuse_further_ids(sheet, [] if text else chosen)
    if not chosen:
        raise InputError(f"{sheet.name} has no column of values beside its sample IDs")
    _refuse_individual_ids(sheet, layout, [] if text else chosen, "name only columns of values")
    rows = _aligned(sheet, layout.key.ids, sample_ids, n_samples)
    if layout.key.ids is not None and sample_ids is None:
        sheet.notes.append(f"the data has no sample IDs, so the rows of {sheet.name} are matched by position")
    _tell(sheet)
    for column in chosen if layout.plink else ():
        _refuse_plink_gaps(sheet, layout, column, rows)
    values = [_words(sheet, at, rows) if text else sheet.numbers(at, rows, options.decimal) for at in chosen]
    return sheet.names[chosen].tolist(), np.stack(values, axis=1)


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


def _refuse_plink_gaps(sheet: Sheet, layout: Layout, column: int, rows: np.ndarray) -> None:
    if column != layout.sex and (numbers := sheet.plain(column)) is not None and MISSING_CODE not in numbers:
        return
    cells = as_text(sheet.columns[column][rows])
    missing = missing_values(cells)
    if column == layout.sex:
        missing |= cells == "0"
    if missing.any():
        row = int(rows[missing].min())
        code = "0 and -9 are PLINK's missing codes" if column == layout.sex else "-9 is PLINK's missing code"
        raise InputError(
            f"{sheet.place(row, column)}: the value is missing ({shown(sheet.columns[column][row])}; {code}, like NA), "
            f"for {int(missing.sum()):,} of {len(rows):,} samples in all. "
            "Fill in the values, or leave those samples out of the labels"
        )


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
    numeric = [are_numbers(as_text(column[:100])) for column in sheet.columns]
    values = 0 if numeric == [True, False] else len(sheet.columns) - 1
    names = as_text(sheet.columns[1 - values]) if len(sheet.columns) == 2 else sheet.index
    _tell(sheet)
    if names is not None and len(twice := repeated(names)):
        raise InputError(f"{sheet.name} names the feature {shown(twice[0])} more than once; keep one row for each")
    return names, sheet.numbers(values, np.arange(len(sheet)), options.decimal)
