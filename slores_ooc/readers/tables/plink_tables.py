"""Recognising PLINK's phenotype, covariate and sample tables, with a header or without, and finding their IDs."""

import re
from collections.abc import Sequence

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.tables.keys import MANY_ROWS, Key, Layout, are_numbers, are_samples, distinct, overlap
from slores_ooc.readers.tables.sheet import Sheet
from slores_ooc.schema.names import NUMBER, as_text, factorised
from slores_ooc.schema.plink import FAM_COLUMNS, id_forms
from slores_ooc.schema.roles import ID_NAME, are_whole, find_column

_SUFFIX = re.compile(r"\.(eigenvec|phe|phen|pheno|cov|q?covar|clst|fam|psam)(\.(gz|bgz|bz2|xz|zip))?$", re.IGNORECASE)
#: Relatives are numbered from 1 within their family, and few families have more than this many.
_MOST_RELATIVES = 9


def plink_layout(
    sheet: Sheet,
    stated: str | None,
    taken: Sequence[int],
    sample_ids: np.ndarray | None,
    data_id: str | None,
    one_value: bool = False,
) -> Layout | None:
    """The layout of a table of PLINK's; None for any other table.

    `stated` is the name of the table's ID column and `data_id` that of the data's, if the user gave them. The `taken`
    columns are known to hold values. With `one_value`, the table should have just one column beside its IDs.
    """
    titles = _header_titles(sheet) if sheet.has_header else _implied_titles(sheet, stated, taken, sample_ids, one_value)
    if not titles:
        return None
    individual = titles.index("IID")
    forms = {"IID": as_text(sheet.columns[individual])}
    if "FID" in titles:
        forms = id_forms(as_text(sheet.columns[titles.index("FID")]), forms["IID"])
    identifying = [at for at, title in enumerate(titles) if title in ("FID", "IID", "SID", "PAT", "MAT")]
    layout = Layout(Key(None), identifying, plink=True)
    if "SEX" in titles and ("PAT" in titles or _suffix(sheet) == "psam"):
        layout.sex = titles.index("SEX")
    form = None if stated is None else stated.upper().removeprefix("#")
    if stated is not None and form not in forms:
        column = find_column(sheet.names, stated, "--labels-id", sheet.name)
        layout.key = Key(as_text(sheet.columns[column]), column)
        layout.identifying.append(column)
        return layout
    if form is None:
        form, layout.doubt = _best_form(sheet, forms, sample_ids, data_id)
    layout.key = Key(forms[form], titles.index("FID") if form == "FID" else individual)
    if stated is None and overlap(sheet.index, sample_ids) > overlap(layout.key.ids, sample_ids):
        layout.key = Key(sheet.index)
    elif stated is None and not overlap(layout.key.ids, sample_ids):
        _use_other_ids(sheet, layout, taken, sample_ids)
    return layout


def is_id_form(name: str | None) -> bool:
    return name is not None and name.upper().removeprefix("#") in ("FID", "IID", "FID_IID")


def _suffix(sheet: Sheet) -> str | None:
    found = _SUFFIX.search(sheet.name)
    return None if found is None else found[1].lower()


def _header_titles(sheet: Sheet) -> list[str]:
    """The column names in capitals, if they are PLINK's."""
    titles = [name.upper().removeprefix("#") for name in sheet.names.tolist()]
    if titles[:2] == ["FID", "ID"]:  # PLINK 1.9 looks only at the first name
        titles[1] = "IID"
    return titles if titles[0] == "IID" or {"FID", "IID"} <= set(titles) else []


def _implied_titles(
    sheet: Sheet, stated: str | None, taken: Sequence[int], sample_ids: np.ndarray | None, one_value: bool
) -> list[str]:
    """The names of the leading columns of a table without a header, if it is PLINK's."""
    if sheet.lines is None or len(sheet.columns) < 3 or 1 in taken:
        return []
    if not _begins_with_two_ids(sheet, stated, taken, sample_ids, one_value and len(sheet.columns) == 3):
        return []
    is_fam = _suffix(sheet) in ("fam", "psam") and len(sheet.columns) >= len(FAM_COLUMNS)
    return list(FAM_COLUMNS if is_fam else FAM_COLUMNS[:2])


def _could_be_names(cells: np.ndarray) -> bool:
    """IDs are words or whole numbers. A few may happen to spell a fraction, as 12.1 or 3E5 do."""
    fractions = sum(bool(NUMBER.fullmatch(word)) and not word.isdigit() for word in cells[:MANY_ROWS].tolist())
    return 2 * fractions < min(len(cells), MANY_ROWS)


def _begins_with_two_ids(
    sheet: Sheet, stated: str | None, taken: Sequence[int], sample_ids: np.ndarray | None, expected: bool
) -> bool:
    """`expected` says that the table is of no use unless it does."""
    family, individual = sheet.columns[:2]
    both = id_forms(family, individual)["FID_IID"]
    if are_samples(both, sample_ids):
        return True
    twice_over = len(family) > 1 and distinct(individual) and np.array_equal(family, individual)
    if twice_over or is_id_form(stated) or stated == sheet.names[1]:
        return True
    if sheet.delimiter not in " \t" and _suffix(sheet) is None:
        return _first_is_family(sheet, taken, sample_ids)
    if not _could_be_names(family) or not _could_be_names(individual):
        return expected and not are_samples(family, sample_ids) and distinct(both)
    # A measurement that repeats its values may cover a few numeric IDs by chance.
    individuals = are_samples(individual, sample_ids) and (distinct(individual) or not are_numbers(individual))
    if individuals and stated is None:
        return True
    if are_samples(family, sample_ids):
        return _second_is_individual(sheet, stated, taken)
    if 0 in taken or not distinct(both):
        return False
    return expected or _suffix(sheet) is not None or (not are_numbers(individual) and distinct(individual))


def _first_is_family(sheet: Sheet, taken: Sequence[int], sample_ids: np.ndarray | None) -> bool:
    """Commas or semicolons are not PLINK's, but a spreadsheet may have saved one of its tables with them."""
    family, individual = sheet.columns[:2]
    if 0 in taken or not distinct(individual) or not are_samples(individual, sample_ids):
        return False
    if len(factorised(family)[0]) == 1 < len(family):
        return True
    if not taken and are_whole(family) and not are_samples(family, sample_ids):
        raise InputError(
            f"{sheet.name} has no header, and column 1 could hold PLINK's family IDs or values. "
            "If it holds IDs, use --labels-id IID; if it holds values, add a header"
        )
    return False


def _second_is_individual(sheet: Sheet, stated: str | None, taken: Sequence[int]) -> bool:
    """The first column holds the data's IDs. They may be family IDs, or the only IDs that the table has."""
    cells = sheet.columns[1]
    words = factorised(cells)[0]
    if len(words) == 1 < len(cells) or (not are_numbers(cells) and (distinct(cells) or _suffix(sheet) is not None)):
        return True
    if stated is not None and not taken:
        return False
    within_family = are_whole(words) and "1" in words and all(1 <= int(word) <= _MOST_RELATIVES for word in words)
    plausible = within_family or (len(cells) >= MANY_ROWS and distinct(cells))
    evidence = plausible + (_suffix(sheet) is not None)
    if evidence == 1 and not taken:
        raise InputError(
            f"{sheet.name} has no header, and column 2 could hold PLINK's individual IDs or values. "
            "If it holds IDs, use --labels-id FID; if it holds values, use --labels-id 1; or add a header"
        )
    return evidence > 0


def _best_form(
    sheet: Sheet, forms: dict[str, np.ndarray], sample_ids: np.ndarray | None, data_id: str | None
) -> tuple[str, str | None]:
    """The form of ID that the data uses, and any doubt about it."""
    shared = {form: overlap(ids, sample_ids) for form, ids in forms.items()}
    if data_id is not None and shared.get(data_id.upper()):
        return data_id.upper(), None
    best = max(forms, key=lambda form: (shared[form], distinct(forms[form])))
    outnumbered = best == "FID" and shared["IID"] > 0 and distinct(forms["IID"])
    # Where nothing marks the table as PLINK's, a second column that matches as well as the first may be a rank.
    unmarked = not sheet.has_header and _suffix(sheet) is None
    tied = unmarked and shared["FID"] == shared["IID"] > 0 and not np.array_equal(forms["FID"], forms["IID"])
    if outnumbered or (tied and distinct(forms["FID"])):
        return best, (
            f"{sheet.name}: its FIDs match {shared['FID']:,} of the data's sample IDs and its IIDs match "
            f"{shared['IID']:,}; say which to join on with --labels-id FID or --labels-id IID"
        )
    return best, None


def _use_other_ids(sheet: Sheet, layout: Layout, taken: Sequence[int], sample_ids: np.ndarray | None) -> None:
    """PLINK's IDs match no sample, but the table may carry the data's own in a further column."""
    for column, name in enumerate(sheet.names.tolist()):
        if column in taken or column in layout.identifying:
            continue
        ids = as_text(sheet.columns[column])
        if (ID_NAME.fullmatch(name) or not are_numbers(ids)) and are_samples(ids, sample_ids):
            layout.key = Key(ids, column)
            layout.identifying.append(column)
            return
