"""A file that puts features into groups: a line for each feature in turn, or rows of a feature and its group."""

import re
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.tables.gene_sets import IsFeature, read_gene_sets
from slores_ooc.readers.tables.sheet import Sheet, load_sheet
from slores_ooc.schema.classes import settle_spellings
from slores_ooc.schema.names import TEXT, absent_values, as_text, factorised, null_values, shown
from slores_ooc.schema.roles import matching

_TITLE = re.compile(r"(feature|gene)?[ _.]?(group|pathway|set|block|module|cluster)s?([ _.]?(id|name))?", re.I)


class GroupTable(NamedTuple):
    #: None if there is a row for each feature in turn.
    features: np.ndarray | None
    groups: np.ndarray


def read_group_table(
    path: Any, picks: list[str], width: int, is_feature: IsFeature, options: ReadOptions
) -> GroupTable:
    """`picks` name the columns to use. Whether the first line is a header is settled by the data's own features."""
    if not picks and (sets := read_gene_sets(path, is_feature, options)) is not None:
        return GroupTable(*sets)
    sheet = load_sheet(path, options, named=picks, n_rows=width)
    chosen = [_column_called(sheet, name) for name in picks] or list(range(len(sheet.columns)))
    columns = [np.strings.strip(as_text(sheet.columns[at])) for at in chosen]
    #: The line that was taken for a header, as the data that it may be.
    titles = (
        [sheet.names[[at]] for at in chosen] if sheet.has_header and sheet.lines is not None and not picks else None
    )
    if len(columns) == 1 and sheet.index is not None:
        columns.insert(0, as_text(sheet.index))
    if len(columns) == 1 and len(columns[0]) != width and (pairs := _split_at_blanks(columns[0])):
        columns = pairs
        titles = titles and _split_at_blanks(titles[0])
    if len(columns) > 2:
        raise InputError(
            f"{sheet.name} has {len(columns)} columns. Give feature,group rows, or each feature's group in turn; "
            "FILE:FEATURE,GROUP picks two columns by their titles."
        )
    if len(columns) == 1:
        return GroupTable(None, _respelled(_one_each(sheet, columns[0], width), sheet, options))
    order = _features_first(sheet, columns, is_feature) if len(picks) < 2 else (0, 1)
    if titles and (is_feature(titles[order[0]])[0] or (columns[order[1]] == titles[order[1]]).any()):
        columns = [np.concatenate(pair) for pair in zip(titles, columns, strict=True)]
    features, groups = (columns[at] for at in order)
    if not picks and _are_pairs_of_members(features, groups, is_feature):
        raise InputError(
            f"{sheet.name} seems to list the members of one group on each line. Give feature,group rows instead."
        )
    return GroupTable(features, _respelled(groups, sheet, options))


def _are_pairs_of_members(features: np.ndarray, groups: np.ndarray, is_feature: IsFeature) -> bool:
    """A group may be called after a member, but then it has other members, or that one has a row too."""
    cells = np.concatenate([features, groups])
    return len(factorised(cells)[0]) == len(cells) and bool(is_feature(groups).all())


def _respelled(groups: np.ndarray, sheet: Sheet, options: ReadOptions) -> np.ndarray:
    """With one spelling for each group, and "" for a missing one."""
    is_given = ~(null_values if sheet.has_nulls else absent_values)(groups)
    out = np.full(len(groups), "", TEXT)
    out[is_given], remarks = settle_spellings(groups[is_given], options.similar_labels, True, sheet.name, "groups")
    for remark in remarks:
        events.emit(events.Note(remark, about_input=True))
    return out


def _column_called(sheet: Sheet, name: str) -> int:
    if len(found := matching(sheet.names, name)) != 1:
        titles = ", ".join(map(shown, sheet.names[:10]))
        raise InputError(f"{sheet.name} has {len(found) or 'no'} columns called {shown(name)}. Pick from {titles}.")
    return int(found[0])


def _split_at_blanks(lines: np.ndarray) -> list[np.ndarray] | None:
    """If every line is two words."""
    rows = [line.split() for line in lines.tolist()]
    return [np.array(words, TEXT) for words in zip(*rows, strict=True)] if set(map(len, rows)) == {2} else None


def _one_each(sheet: Sheet, groups: np.ndarray, width: int) -> np.ndarray:
    has_title = sheet.has_header
    if not has_title and _TITLE.fullmatch(groups[0]) and not (groups[1:] == groups[0]).any():
        groups = groups[1:]
        has_title = True
    if len(groups) != width:
        below = " below its title" * has_title
        raise InputError(
            f"{sheet.name} lists {len(groups):,} groups{below}, but the data has {width:,} features. "
            "Give one to a line for each, or feature,group rows."
        )
    return groups


def _features_first(sheet: Sheet, columns: list[np.ndarray], is_feature: IsFeature) -> tuple[int, int]:
    """The features come first, unless the other column names more of them, as in a table of genes and variants."""
    first, second = (np.count_nonzero(is_feature(np.unique(column))) for column in columns)
    if second > first:
        events.emit(
            events.Note(f"{sheet.name}: the features are in its second column, and the groups in its first", True)
        )
    return (1, 0) if second > first else (0, 1)
