"""One column of a side table, in the order of the data's samples. Only the samples that are used need a value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.tables.sheet import Sheet
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.schema.names import MISSING_WORDS, absent_values, as_text, factorised, listed, null_values, shown
from slores_ooc.schema.plink import MISSING_CODE, missing_values


def _without_missing_words(cells: np.ndarray) -> list[str]:
    """The distinct cells that no reader would take for a gap."""
    return [word for word in factorised(cells)[0].tolist() if word.strip().lower() not in MISSING_WORDS]


@dataclass(frozen=True)
class SampleColumn:
    sheet: Sheet
    column: int
    #: For each sample, its row of the sheet, or -1.
    rows: np.ndarray
    sample_ids: np.ndarray | None = None
    decimal: str | None = None
    #: PLINK's codes for missing values apply; and this is its column of the sex, in which 0 is one too.
    plink: bool = False
    is_sex: bool = False

    @property
    def name(self) -> str:
        return str(self.sheet.names[self.column])

    @property
    def _cells(self) -> np.ndarray:
        return self.sheet.columns[self.column]

    @property
    def _is_plain(self) -> bool:
        """Every cell is a number as Python spells it."""
        return self._cells.dtype.kind in "biuf" or self.sheet.plain(self.column) is not None

    @property
    def _spells_numbers(self) -> bool:
        """Its text is numbers, beside which NA can only be a gap."""
        words = _without_missing_words(as_text(self._cells))
        return bool(words) and all(map(is_number, words))

    def take(self, samples: np.ndarray) -> "SampleColumn":
        ids = None if self.sample_ids is None else self.sample_ids[samples]
        return replace(self, rows=self.rows[samples], sample_ids=ids)

    @cached_property
    def gaps(self) -> np.ndarray:
        """True for each sample without a row or a value."""
        if self._is_plain:
            numbers: Any = self._cells if self._cells.dtype.kind in "biuf" else self.sheet.plain(self.column)
            missing = (numbers != numbers) | (self.plink & (numbers == MISSING_CODE)) | (self.is_sex & (numbers == 0))
        elif self.plink:
            missing = missing_values(self._cells) | (self.is_sex & (as_text(self._cells) == "0"))
        elif self.sheet.has_nulls and not self._spells_numbers:
            missing = null_values(self._cells)
        else:
            missing = absent_values(self._cells)
        return missing[self.rows] | (self.rows < 0)

    @property
    def holds_only_words(self) -> bool:
        if self._is_plain or self.gaps.all():
            return False
        return not any(map(is_number, _without_missing_words(as_text(self._cells[self.rows[~self.gaps]]))))

    def complete(
        self, remedy: str = "Give every sample one, or leave those samples out with --remove"
    ) -> "SampleColumn":
        """Itself, unless some sample has no value."""
        if self.sample_ids is not None and len(lost := self.sample_ids[self.rows < 0]):
            raise InputError(f"{self.sheet.name} has no row for {len(lost):,} of the samples: {listed(lost)}. {remedy}")
        if self.gaps.any():
            row = int(self.rows[self.gaps].min())
            codes = "0 and -9 are PLINK's missing codes" if self.is_sex else "-9 is PLINK's missing code"
            found = f"({shown(self._cells[row])}; {codes}, like NA)" if self.plink else "(empty, NA or NaN)"
            raise InputError(
                f"{self.sheet.place(row, self.column)}: the value is missing {found}, for {int(self.gaps.sum()):,} of "
                f"{len(self.rows):,} samples in all. {remedy}"
            )
        return self

    def numbers(self) -> np.ndarray:
        """NaN in the gaps, and otherwise finite."""
        out = np.full(len(self.rows), np.nan)
        if not self.gaps.all():
            out[~self.gaps] = self.sheet.numbers(self.column, self.rows[~self.gaps], self.decimal)
        return out

    def words(self) -> np.ndarray:
        """Empty in the gaps."""
        return np.where(self.gaps, "", as_text(self._cells[self.rows]))
