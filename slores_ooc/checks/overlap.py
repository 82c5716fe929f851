"""Whether rows that are to be scored are rows that the model was trained on.

A model is handed on, so it keeps no sample ID, and IDs such as 1, 2, 3 would recur in other cohorts anyway. It keeps
checksums of some rows' values in a few of its features, the witnesses. Rows of few and discrete values also recur by
chance. How often is known from how often they recur within the training data (Good and Turing's estimate).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from slores_ooc import findings
from slores_ooc.blocks import Block

#: A checksum decides whether its row is kept. This many keep a model small, and show a few percent of shared rows.
_KEPT_ROWS = 4096
#: Witnesses are added, at least this many at a time, until this share of the rows differ from all others.
_AT_A_TIME = 4
_DISTINCT = 0.9
_MOST_WITNESSES = 256
#: Fewer shared rows than this share hardly flatter a score, and real text has that many reposts.
_NOTICEABLE = 0.05
#: They are reported if chance would give as many less often than this.
_CHANCE = 1e-6


def of_classes(codes: np.ndarray) -> np.ndarray:
    """The checksums of rows, before any witness is added."""
    return _mixed(codes.astype(np.uint64))


def add_witness(checksums: np.ndarray, number: int, column: Block, is_variant: bool, swapped: bool = False) -> None:
    """Add one column, whose missing values are filled in, to the checksums of its rows.

    A zero adds nothing, so the layout does not matter. Nor does a dosage's precision, as it is rounded to a call.
    """
    column = (column.as_dense() if swapped else column).decoded()
    values = 2.0 - column.data if swapped else column.data.astype(np.float64)
    with np.errstate(over="ignore"):
        values = (np.rint(values) if is_variant else values).astype(np.float32)
    counted = np.flatnonzero(values)
    words = values[counted].view(np.uint32).astype(np.uint64) | np.uint64((number + 1) << 32)
    checksums[column.rows[counted] if column.is_sparse else counted] += _mixed(words)


def _mixed(words: np.ndarray) -> np.ndarray:
    """SplitMix64, which spreads each bit over the whole word."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


class TrainingRows(NamedTuple):
    """What a model keeps to recognise the rows that it was trained on."""

    #: Columns of the training data, in the order in which they were added.
    witnesses: np.ndarray
    #: The distinct checksums up to `limit`, ascending, and how many rows have each, up to 3.
    checksums: np.ndarray
    repeats: np.ndarray
    limit: np.ndarray
    #: One checksum of all rows in their order, held-out ones too; and the share of them that were trained on.
    whole: np.ndarray
    trained_share: np.ndarray

    def shared(self, found: np.ndarray) -> float:
        """The share of the rows with these checksums that were trained on; 0 if chance explains them."""
        if _in_order(found) == self.whole and len(np.unique(found)) > 2:  # two would be the classes alone
            return float(self.trained_share)
        distinct = np.unique(found[found <= self.limit])
        singles = self.checksums[self.repeats == 1]
        n_recurring = np.count_nonzero(np.isin(distinct, singles))
        n_trials = n_recurring + np.count_nonzero(~np.isin(distinct, self.checksums))
        # A new row is unseen with the chance N1 / n, and equals a row that was seen once with the chance 2 N2 / n.
        n_doubles = np.count_nonzero(self.repeats == 2)
        by_chance = 2 * (n_doubles + 2 * np.sqrt(n_doubles) + 0.5)  # at the upper end of what N2 allows
        chance = by_chance / (by_chance + len(singles))
        if not n_recurring or bdtrc(n_recurring - 1, n_trials, chance) > _CHANCE:
            return 0.0
        expected = 2 * n_doubles / (2 * n_doubles + len(singles))
        return float((n_recurring / n_trials - expected) / (1 - expected))

    def report(self, found: np.ndarray, name: str) -> None:
        if (share := self.shared(found)) >= _NOTICEABLE:
            message = (
                f"about {share:.0%} of the {len(found):,} rows of {name} that are scored are rows that the model was "
                "trained on, so the scores are too good. Score other rows, as with --split or --remove."
            )
            findings.report("training_rows", message, round(share * len(found)))


class Witnessed(NamedTuple):
    """The checksums of a fit's rows so far. The first features to enter the model serve, while they are in memory."""

    checksums: np.ndarray
    #: A mask of the rows that are trained on.
    trained: np.ndarray
    witnesses: np.ndarray = np.empty(0, np.int64)
    #: How many more to add next; 0 once there are enough.
    n_wanted: int = _AT_A_TIME

    def with_more(self, columns: np.ndarray, block: Block, are_variants: bool) -> "Witnessed":
        checksums = self.checksums.copy()
        for at in range(block.width):
            add_witness(checksums, len(self.witnesses) + at, block.slice(at, at + 1), are_variants)
        more = self._replace(checksums=checksums, witnesses=np.append(self.witnesses, columns))
        n_distinct = np.count_nonzero(more._kept()[1] == 1)
        has_enough = n_distinct >= _DISTINCT * min(_KEPT_ROWS, int(self.trained.sum()))
        count = len(more.witnesses)
        return more._replace(n_wanted=0 if has_enough else min(max(count, _AT_A_TIME), _MOST_WITNESSES - count))

    @property
    def _limit(self) -> np.uint64:
        n_trained = int(self.trained.sum())
        return np.uint64((2**64 - 1) * min(_KEPT_ROWS, n_trained) // n_trained)

    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.checksums[self.trained & (self.checksums <= self._limit)], return_counts=True)

    def training_rows(self) -> TrainingRows:
        checksums, repeats = self._kept()
        return TrainingRows(
            witnesses=self.witnesses,
            checksums=checksums,
            repeats=np.minimum(repeats, 3).astype(np.uint8),
            limit=np.array(self._limit),
            whole=np.array(_in_order(self.checksums)),
            trained_share=np.array(self.trained.mean()),
        )


def _in_order(checksums: np.ndarray) -> np.uint64:
    return _mixed(checksums + _mixed(np.arange(len(checksums), dtype=np.uint64))).sum(dtype=np.uint64)
