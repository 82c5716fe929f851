"""What the readers need of a data frame that is in memory, whichever library it comes from."""

import re
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.schema.names import NUMBER, as_text

#: A number with a leading zero is a code, and "01" may not mean what "1" does.
_PADDED = re.compile(r"[+-]?0\d")


class Kind(Enum):
    """What a column holds."""

    NUMBERS = auto()
    #: Levels, which may or may not be numbers.
    CATEGORIES = auto()
    #: Lists, structs or maps.
    NESTED = auto()
    #: Anything else, dates included.
    TEXT = auto()


class TextLevels(Exception):
    """A categorical column has a level that is not a number."""

    def __init__(self, column: str, level: str) -> None:
        super().__init__(column, level)
        self.column = column
        self.level = level


class Index(NamedTuple):
    """The row names that a frame keeps apart from its columns."""

    values: np.ndarray
    named: bool

    @property
    def _may_count_rows(self) -> bool:
        return not self.named and self.values.dtype.kind in "iu"

    def ids(self) -> np.ndarray | None:
        """None for the default 0, 1, 2, ..."""
        if self._may_count_rows and np.array_equal(self.values, np.arange(len(self.values))):
            return None
        return as_text(self.values)

    def ids_across_partitions(self) -> np.ndarray | None:
        """As `ids`, but here the default index may also start again in each partition."""
        if self._may_count_rows and len(np.unique(self.values)) < len(self.values):
            return None
        return self.ids()


class Table(ABC):
    """Columns are given by position."""

    n_rows: int
    names: np.ndarray
    #: False if the names are only the library's stand-in for none.
    has_names: bool = True
    index: Index | None = None

    @abstractmethod
    def kinds(self) -> list[Kind]: ...

    @abstractmethod
    def has_text_levels(self, column: int) -> bool:
        """Whether the levels of a categorical column are strings by their type."""

    @abstractmethod
    def dtypes(self, columns: np.ndarray) -> set[np.dtype]:
        """The dtypes that hold these columns' numbers, with NaN for a null."""

    @abstractmethod
    def numbers(self, column: int) -> np.ndarray:
        """A column of numbers or categories, with NaN for a null. Raises `TextLevels`."""

    @abstractmethod
    def values(self, column: int, most: int | None = None) -> np.ndarray:
        """Any column, or its first `most` cells, with NaN or None for a null."""

    def dense(self, columns: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Samples x columns."""
        block = np.empty((self.n_rows, len(columns)), dtype, order="F")
        for at, column in enumerate(columns.tolist()):
            block[:, at] = self.numbers(column)
        return block

    def entries(self, columns: np.ndarray) -> np.ndarray | None:
        """How many entries each column stores, if they are all sparse."""
        return None

    def sparse(self, columns: np.ndarray, dtype: np.dtype) -> Any:
        """Samples x columns as CSC, for columns that have `entries`."""
        raise NotImplementedError


def is_plain_level(word: str) -> bool:
    """Whether a level is a number, or stands for a null."""
    return not word or (NUMBER.fullmatch(word) is not None and not _PADDED.match(word))


def decoded(codes: np.ndarray, levels: np.ndarray, column: str) -> np.ndarray:
    """The numbers that a categorical column stands for. Code -1 is a null; levels that no row has do not count."""
    numbers = np.full(len(levels) + 1, np.nan)
    if levels.dtype.kind in "biuf":
        numbers[:-1] = levels
        return numbers[codes]
    used = np.unique(codes[codes >= 0])
    for code, word in zip(used.tolist(), as_text(levels[used]).tolist(), strict=True):
        if not is_plain_level(word):
            raise TextLevels(column, word)
        numbers[code] = float(word or "nan")
    return numbers[codes]
