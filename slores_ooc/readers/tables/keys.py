"""Which column of a side table holds the sample IDs. A choice that is in doubt is refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.tables.sheet import Sheet
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.schema.names import as_text, counts_from, factorised, is_among, positions, repeated, shown
from slores_ooc.schema.roles import ID_NAME, UNNAMED, are_whole, find_column

#: The share of the shorter side that numbers must match to be IDs; measurements repeat too often to reach it.
_NEARLY_ALL = 0.9
#: In fewer rows than this, whole measurements are often all different by chance.
MANY_ROWS = 20
#: Ages, heights and the like fill up to three digits in every row; longer numbers of one length are codes.
_CODE_DIGITS = 4


class Key(NamedTuple):
    """A way to identify the rows of a sheet."""

    ids: np.ndarray | None
    #: The column that holds the IDs, if one does.
    column: int | None = None


@dataclass
class Layout:
    """What the columns of a side table are for."""

    key: Key
    #: The columns that identify rows rather than hold values.
    identifying: list[int]
    #: The table is PLINK's, so its codes for missing values apply.
    plink: bool = False
    #: In a .fam or .psam file, the column of the sex.
    sex: int | None = None
    #: Why the choice is not certain, and how to settle it.
    doubt: str | None = None


def overlap(ids: np.ndarray | None, sample_ids: np.ndarray | None) -> int:
    """How many distinct IDs the two sides share."""
    if ids is None or sample_ids is None:
        return 0
    return len(factorised(ids[is_among(ids, sample_ids)])[0])


def distinct(ids: np.ndarray) -> bool:
    return not len(repeated(ids[ids != ""]))


def are_numbers(cells: np.ndarray) -> bool:
    return all(map(is_number, cells[:100].tolist()))


def are_samples(ids: np.ndarray, sample_ids: np.ndarray | None) -> bool:
    """Whether a column matches the data's IDs beyond chance, which for words any match does."""
    if sample_ids is None:
        return False
    shared = overlap(ids, sample_ids)
    return shared > (_NEARLY_ALL * min(len(sample_ids), len(ids)) if are_numbers(ids) else 0)


def look_like_codes(cells: np.ndarray) -> bool:
    """Whether numbers are written as IDs are: whole and all different, and either ascending or long and alike."""
    if len(cells) < MANY_ROWS or not are_whole(cells) or not distinct(cells):
        return False
    lengths = np.strings.str_len(cells)
    ascending = (np.diff(cells.astype(np.float64)) > 0).all()
    return bool(ascending or lengths.min() == lengths.max() >= _CODE_DIGITS)


def _are_row_numbers(ids: np.ndarray) -> bool:
    return counts_from(ids, 0) or counts_from(ids, 1)


def _could_be_ids(ids: np.ndarray, sample_ids: np.ndarray | None, first: bool, required: bool) -> bool:
    """Judge a column whose name says nothing."""
    if not are_numbers(ids):
        return (first and distinct(ids)) or are_samples(ids, sample_ids)
    if required and distinct(ids):
        return True
    # Measurements overlap numeric IDs by chance, and ranks match row numbers in full.
    if sample_ids is None or not (first or (distinct(ids) and not _are_row_numbers(sample_ids))):
        return False
    return are_samples(ids, sample_ids)


def _candidates(sheet: Sheet, free: Sequence[int], sample_ids: np.ndarray | None, required: bool) -> list[Key]:
    keys = [] if sheet.index is None else [Key(sheet.index)]
    for column in free:
        first = column == free[0]
        named = ID_NAME.fullmatch(sheet.names[column]) is not None
        if sheet.columns[column].dtype.kind == "f" and not (first or named):
            continue
        ids = as_text(sheet.columns[column])
        if column in _unnamed(sheet):  # row numbers identify samples only if the data uses them too
            plausible = overlap(ids, sample_ids) > 0 or not _are_row_numbers(ids)
        elif named:
            plausible = first or distinct(ids)
        else:
            plausible = _could_be_ids(ids, sample_ids, first, required)
        if plausible:
            keys.append(Key(ids, column))
    return keys


def _unnamed(sheet: Sheet) -> list[int]:
    """The column of row names that pandas and R write first."""
    return [0] if sheet.has_header and len(sheet.columns) > 1 and UNNAMED.fullmatch(sheet.names[0]) else []


def possible_ids(sheet: Sheet, taken: Sequence[int | None]) -> tuple[np.ndarray, ...]:
    """The index and the columns, apart from those `taken`, that `find_layout` would accept if the data had them."""
    found = [] if sheet.index is None else [sheet.index]
    for at, column in enumerate(sheet.columns):
        if at in taken or column.dtype.kind == "f" or not distinct(as_text(column[:MANY_ROWS])):
            continue
        ids = as_text(column)
        is_marked = at in _unnamed(sheet) or ID_NAME.fullmatch(sheet.names[at]) is not None
        if distinct(ids) and not _are_row_numbers(ids) and (is_marked or not are_numbers(ids)):
            found.append(ids)
    return tuple(found)


def _counts_rows(sheet: Sheet, key: Key) -> bool:
    return key.ids is not None and key.column in _unnamed(sheet) and _are_row_numbers(key.ids)


def _is_marked(sheet: Sheet, key: Key) -> bool:
    """Whether the table itself says that these are IDs."""
    return key.column is None or ID_NAME.fullmatch(sheet.names[key.column]) is not None


def find_layout(
    sheet: Sheet, stated: str | None, taken: Sequence[int], sample_ids: np.ndarray | None, required: bool
) -> Layout:
    """Of the columns that could be IDs, the one that matches most samples wins. With `required`, one of them is.

    `stated` is the name of the ID column if the user gave it, and the `taken` columns are known to hold values.
    """
    unnamed = _unnamed(sheet)
    if stated is not None:
        column = find_column(sheet.names, stated, "--labels-id", sheet.name)
        return Layout(Key(as_text(sheet.columns[column]), column), [*unnamed, column])
    free = [at for at in range(len(sheet.columns)) if at not in taken] if len(sheet.columns) > 1 else []
    keys = _candidates(sheet, free, sample_ids, required)
    if not keys and required and not unnamed:
        key = Key(as_text(sheet.columns[free[0]]), free[0])
        doubt = f"{sheet.name}: neither column tells the samples apart; name the labels' column with --label"
        return Layout(key, [free[0]], doubt=doubt if sample_ids is None and not taken else None)
    if not keys:
        values = [at for at in free if at not in unnamed]
        return Layout(Key(None), unnamed, doubt=_doubt_without_ids(sheet, values, taken, sample_ids))

    def merit(key: Key) -> tuple[bool, int, bool, bool]:
        shared = overlap(key.ids, sample_ids)
        matches = shared > 0
        # Row numbers match numeric IDs by chance, so any other match goes first.
        return (
            matches and not _counts_rows(sheet, key),
            shared,
            key.column not in unnamed,
            matches and _is_marked(sheet, key),
        )

    merits = [merit(key) for key in keys]
    key, *rivals = [key for key, own in zip(keys, merits, strict=True) if own == max(merits)]
    identifying = [*unnamed, *([] if key.column is None else [key.column])]
    return Layout(key, identifying, doubt=_doubt_of_key(sheet, key, rivals, taken, sample_ids))


def _title(sheet: Sheet, key: Key) -> str:
    return "the index" if key.column is None else f"column {shown(sheet.names[key.column])}"


def _doubt_of_key(
    sheet: Sheet, key: Key, rivals: Sequence[Key], taken: Sequence[int], sample_ids: np.ndarray | None
) -> str | None:
    assert key.ids is not None
    if sample_ids is None:
        could_be_values = key.column is not None and not taken and are_numbers(key.ids) and not distinct(key.ids)
        if could_be_values and len(sheet.columns) > 2:
            return _id_or_value(sheet, key.column or 0)
        return None
    shared = overlap(key.ids, sample_ids)
    for rival in rivals if shared else ():
        if rival.ids is not None and not np.array_equal(
            positions(sample_ids, rival.ids), positions(sample_ids, key.ids)
        ):
            return (
                f"{sheet.name}: {_title(sheet, key)} and {_title(sheet, rival)} both hold the data's sample IDs, "
                "in different rows; name the right one with --labels-id"
            )
    if _counts_rows(sheet, key) and shared < len(sample_ids) and not _are_row_numbers(sample_ids):
        return (
            f"{sheet.name}: the first column counts the rows, and only {shared:,} of the data's {len(sample_ids):,} "
            "sample IDs are among those numbers; name the ID column with --labels-id, "
            "or match by position with --id-column none"
        )
    return None


def _doubt_without_ids(
    sheet: Sheet, free: Sequence[int], taken: Sequence[int], sample_ids: np.ndarray | None
) -> str | None:
    """Rows are about to be matched by position. Is a leading column of numbers IDs after all?"""
    for column in free[:1] if sheet.has_header else free[:2]:  # without a header, a family ID may come first
        cells = as_text(sheet.columns[column])
        if sheet.is_table_file and _are_samples_with_point(cells, sample_ids):
            return (
                f"{sheet.name}: column {shown(sheet.names[column])} holds the data's sample IDs with '.0' appended, "
                "and IDs are compared as text; write them as whole numbers, or match by position with --id-column none"
            )
        many_match = len(cells) >= MANY_ROWS and distinct(cells) and 2 * overlap(cells, sample_ids) >= len(cells)
        if many_match and (column == 0 or not sheet.has_header):
            return _id_or_value(sheet, column)
        if sheet.is_table_file and not taken and look_like_codes(cells):
            return _id_or_value(sheet, column)
    return None


def _are_samples_with_point(cells: np.ndarray, sample_ids: np.ndarray | None) -> bool:
    """Whether numeric IDs have passed through a column of floats."""
    if not np.strings.endswith(cells, ".0").all():
        return False
    return are_samples(np.strings.replace(cells, ".0", ""), sample_ids)


def _id_or_value(sheet: Sheet, column: int) -> str:
    return (
        f"{sheet.name}: column {shown(sheet.names[column])} could hold sample IDs or values. "
        f"If it holds IDs, use --labels-id {shown(sheet.names[column])}; if not, name the columns of values as FILE:A,B"
    )


def refuse_doubt(layout: Layout) -> None:
    if layout.doubt is not None:
        raise InputError(layout.doubt)
