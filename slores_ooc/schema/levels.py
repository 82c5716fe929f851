"""The levels of a categorical column, and the names of the columns that stand for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slores_ooc.schema.names import TEXT, as_text, factorised, listed, shown

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0", re.ASCII)
#: In fewer rows than this, every sample may have a level of its own by chance.
_ENOUGH_ROWS = 20


class Levels(NamedTuple):
    #: Sorted.
    words: list[str]
    #: Per sample, its place among the words, or -1 if its value is missing.
    codes: np.ndarray

    @staticmethod
    def of(values: np.ndarray) -> "Levels":
        """Only a null or an empty cell is missing. The readers of text have emptied those that spell one."""
        distinct, codes = factorised(as_text(values))
        spelled = [_spelled(word) for word in distinct.tolist()]
        words = sorted({word for word in spelled if word is not None})
        places = {word: at for at, word in enumerate(words)}
        return Levels(words, np.array([-1 if word is None else places[word] for word in spelled], np.int32)[codes])

    @property
    def look_like_ids(self) -> bool:
        present = int(np.count_nonzero(self.codes >= 0))
        return present >= _ENOUGH_ROWS and 2 * len(self.words) > present


def _spelled(word: str) -> str | None:
    word = word.strip()
    if not word:
        return None
    whole = _WHOLE_WITH_POINT.fullmatch(word)  # a code that has passed through a column of floats
    return whole[1] if whole else word


def level_name(column: str, level: str) -> str:
    return f"{column}={level}"


def are_levels(names: np.ndarray, columns: Sequence[str]) -> np.ndarray:
    """True for each feature name that stands for a level of one of these columns."""
    found = np.zeros(len(names), bool)
    for column in columns:
        found |= np.strings.startswith(names.astype(TEXT, copy=False), level_name(column, ""))
    return found


def unseen_note(name: str, column: str, unseen: Sequence[str], consequence: str) -> str:
    return f"{name}: {shown(column)} has levels that the model was not fitted on: {listed(unseen)}. {consequence}"
