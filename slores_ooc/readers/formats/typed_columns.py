"""The roles of columns whose types are known, as in a data frame or a Parquet file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.frames.table import Kind, TextLevels
from slores_ooc.schema.names import TEXT, shown
from slores_ooc.schema.roles import Roles, assign_roles

#: Enough of a column's first cells to tell whether they repeat.
SAMPLE_CELLS = 100


def typed_roles(
    name: str,
    names: np.ndarray,
    kinds: list[Kind],
    sample: Callable[[int], np.ndarray],
    options: ReadOptions,
    **how: Any,
) -> Roles:
    """As `assign_roles`, which takes `how`. A nested column can have no role."""

    def flat_sample(column: int) -> np.ndarray:
        return np.full(2, "", TEXT) if kinds[column] is Kind.NESTED else sample(column)  # repeats are never IDs

    is_text = np.array([kind is Kind.TEXT for kind in kinds], bool)
    roles = assign_roles(name, names, is_text, flat_sample, options, shared_id=options.label_id_name, **how)
    for column in (roles.label, roles.ids, *roles.features.tolist()):
        if column is not None and kinds[column] is Kind.NESTED:
            raise InputError(
                f"{name}: column {shown(names[column])} holds a vector, list or record in each cell; "
                "expand it to one column per value, or use --drop to leave it out"
            )
    return roles


@contextmanager
def numeric_levels(name: str) -> Iterator[None]:
    """Refuse a categorical feature whose levels turn out not to be numbers."""
    try:
        yield
    except TextLevels as found:
        raise InputError(
            f"{name}: column {shown(found.column)} holds text such as {shown(found.level)} and is categorical; "
            "encode it as numbers, such as one 0/1 column per level. Or use --label if it is the label, "
            "--id-column if it holds the IDs, or --drop to leave it out"
        ) from None
