"""The roles of columns whose types are known, as in a data frame or a Parquet file."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.frames.table import Kind, TextLevels, is_plain_level
from slores_ooc.schema.names import TEXT, listed, shown
from slores_ooc.schema.roles import Roles, assign_roles

#: Enough of a column's first cells to tell whether they repeat.
SAMPLE_CELLS = 100


def typed_roles(
    name: str,
    names: np.ndarray,
    kinds: list[Kind],
    sample: Callable[[int], np.ndarray],
    options: ReadOptions,
    vectors: Collection[int] = (),
    **how: Any,
) -> Roles:
    """As `assign_roles`, which takes `how`. A nested column can have no role, but `vectors` can be features."""

    def flat_sample(column: int) -> np.ndarray:
        return np.full(2, "", TEXT) if kinds[column] is Kind.NESTED else sample(column)  # repeats are never IDs

    def has_levels(column: int) -> bool:
        """Levels that are all numbers count as those numbers."""
        return kinds[column] is Kind.CATEGORIES and not all(map(is_plain_level, sample(column).tolist()))

    how |= {"shared_id": options.label_id_name, "has_levels": has_levels}
    is_text = np.array([kind is Kind.TEXT for kind in kinds], bool)
    roles = assign_roles(name, names, is_text, flat_sample, options, **how)
    for column in (*roles.read_whole, *(column for column in roles.features.tolist() if column not in vectors)):
        if kinds[column] is Kind.NESTED:
            raise InputError(
                f"{name}: column {shown(names[column])} holds a vector, list or record in each cell; "
                "expand it to one column per value, or use --drop to leave it out"
            )
    return roles


def digit_levels_note(name: str, titles: np.ndarray, options: ReadOptions) -> list[str]:
    """For categorical features whose levels are strings of digits. Those are as often codes as they are amounts."""
    if not len(titles) or options.needed:  # a model has settled it
        return []
    return [
        f"{name}: read the categorical column {listed(titles)} as numbers, since its levels spell them; "
        f"if they are codes, use --categorical {shown(titles[0])}"
    ]


@contextmanager
def numeric_levels(name: str) -> Iterator[None]:
    """Refuse a categorical feature whose levels turn out not to be numbers."""
    try:
        yield
    except TextLevels as found:
        raise late_levels(name, found.column) from None


def late_levels(name: str, column: str) -> InputError:
    return InputError(
        f"{name}: the categorical column {shown(column)} begins with numbers, but holds text further on; "
        f"use --categorical {shown(column)} to encode its levels as features, or --drop to leave it out"
    )
