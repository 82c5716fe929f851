"""GMT files as groups of features. A line has a set's name, a description and the members, between tabs."""

import os
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, SloresError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, suffix_of
from slores_ooc.readers.places import Place
from slores_ooc.readers.text.quotes import line_cells, unquoted
from slores_ooc.schema.names import TEXT, shown

#: Says for each of some names whether a feature has it.
IsFeature = Callable[[np.ndarray], np.ndarray]
#: The members follow the name and the description.
_FIRST_MEMBER = 2
#: Enough lines to show that they differ in length, as the rows of a table do not.
_SAMPLE_LINES = 50


def _cells(line: str) -> list[str]:
    return [unquoted(cell).decode().strip() for cell in line_cells(line.rstrip().encode(), "\t")]


def _holds_sets(file: TextFile, is_feature: IsFeature) -> bool:
    """By its name; or else if its lines differ in length, and have features only from their third cell on."""
    is_named = suffix_of(file.path) == ".gmt"
    try:
        rows = [_cells(line) for _, line in islice(file.lines(), _SAMPLE_LINES)]
    except SloresError:  # not text
        if is_named:
            raise
        return False
    members = [cell for row in rows for cell in row[_FIRST_MEMBER:]]
    if is_named or not members:
        return bool(members)
    if len(set(map(len, rows))) == 1 or min(map(len, rows)) <= _FIRST_MEMBER:
        return False
    leading = [cell for row in rows for cell in row[:_FIRST_MEMBER]]
    return bool(is_feature(np.array(members, TEXT)).any() and not is_feature(np.array(leading, TEXT)).any())


def read_gene_sets(path: Any, is_feature: IsFeature, options: ReadOptions) -> tuple[np.ndarray, np.ndarray] | None:
    """(members, the set of each), or None if the file is not GMT. Sets may share only members that the data lacks."""
    file = TextFile(Place.at(os.fsdecode(path), options.storage_options), options.encoding)
    if not _holds_sets(file, is_feature):
        return None
    lines: dict[str, int] = {}
    first_set: dict[str, str] = {}
    second_set: dict[str, str] = {}
    for number, line in file.lines():
        if line.startswith("#"):
            continue
        name, *rest = _cells(line)
        if not name or not rest:
            raise InputError(f"{file.path}, line {number}: a GMT line needs a name, a description and genes, with tabs")
        if lines.setdefault(name, number) != number:
            raise InputError(f"{file.path}, line {number}: line {lines[name]} has a set {shown(name)} too; rename one")
        for member in filter(None, rest[1:]):
            if first_set.setdefault(member, name) != name:
                second_set.setdefault(member, name)
    shared = np.array(list(second_set), TEXT)
    if len(shared) and len(shared := shared[is_feature(shared)]):
        one = first_set[shared[0]]
        other = second_set[shared[0]]
        raise InputError(
            f"{file.path}, line {lines[other]}: the gene sets {shown(one)} and {shown(other)} overlap in "
            f"{shown(shared[0])}, and {len(shared):,} of the features are in several sets. Groups cannot overlap, "
            "so keep each feature in one set."
        )
    return np.array(list(first_set), TEXT), np.array(list(first_set.values()), TEXT)
