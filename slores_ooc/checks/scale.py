"""Whether new values are clearly on another scale than earlier ones, judged by a sample of the non-zero values.

`usual_values` profiles the earlier data. `note` counts how one new value compares with that profile. `overall` and
`of_feature` turn the counts into a verdict: a `Reason`, or SAME.
"""

from enum import IntEnum

import numpy as np

from slores_ooc.blocks import MISSING_CODE, Block
from slores_ooc.jit import kernel, primitive

#: The columns of a profile, each NaN if unknown: the limits of a feature's usual sizes, and its shares of fractions
#: and of negative values. A model keeps these four.
_LOW, _HIGH, _FRACTIONS, _NEGATIVES = range(4)
N_USUAL = 4
#: `expectations` adds two: a lower bound on its share of non-zero values, and on how many of them were seen.
DENSITY = 4
_KNOWN = 5


class Reason(IntEnum):
    """How new values differ. The first five are also columns of the counts."""

    LARGE = 0
    SMALL = 1
    WHOLE = 2
    FRACTIONAL = 3
    NEGATIVE = 4
    NEVER_NEGATIVE = 5
    ALL_ZERO = 6
    NO_COUNT = 7


SAME = -1
_LARGE, _SMALL, _WHOLE, _FRACTIONAL, _NEGATIVE, _NEVER_NEGATIVE, _ALL_ZERO, _NO_COUNT = map(int, Reason)
#: The other columns of the counts: values that are zero, and that are not; those that have a profile; the negative
#: ones among those, and how many the profiles would expect; and those that are wildly large.
_ZERO, NONZERO, _SEEN, _ANY_NEGATIVE, _EXPECTED_NEGATIVE, _WILD = range(5, 11)
N_COUNTS = 11
#: What is expected of an allele count: it lies from 0 to 2, and that is certain.
OF_ALLELE_COUNTS = (0.0, 2.0, 0.5, 0.0, 0.0, np.inf)

#: The features that enter first are the ones that matter, and this many of them show a scale.
MOST_PROFILED = 1000
#: Values looked at in each column, and the fewest non-zero ones that say what is usual.
SAMPLE = 256
_FEWEST = 10
#: One odd sample, or a few odd values, are no scale.
ENOUGH_ROWS = 20
_ENOUGH_VALUES = 100
#: The first decile of this many values lies above the median less than once in 100,000 features.
_ENOUGH_KNOWN = 30
#: Usual sizes run from a little below the first decile to well above the largest, so that a tenfold change shows.
_BELOW = 0.75
_ABOVE = 1.5
#: By Chebyshev's inequality, under 3% of any values lie further than this many deviations from their mean.
_FAR = 6.0
#: Fractions are the rule above the first share, and the exception below the second.
_NEARLY_ALL = 0.9
_HARDLY_ANY = 0.02
_MOST = 0.5
#: One feature is odd if surely more than this share of its values is: about half are, if 0/1 has become 1/2.
_ODD_SHARE = 0.4
#: Centred data has about half its values negative, and skewed data no fewer than this.
_MANY = 0.25
#: A value this many times the largest usual one is a code such as -999, if it is not rarer than this share.
_WILDLY = 5.0
_NOT_RARE = 0.05
#: A column of ones and twos has at least this density by the bound of `expectations`; a 0/1 coding then has zeros.
_FULL = 0.85


def sampled(block: Block, counted: np.ndarray | None = None) -> np.ndarray:
    """Columns x some of their values, evenly spread over the `counted` rows, with NaN where there is none."""
    if not block.is_sparse:
        rows = np.arange(block.n_rows) if counted is None else np.flatnonzero(counted)
        grid = block.take_rows(rows[spread(len(rows), SAMPLE)]).grid
        return np.where(grid == MISSING_CODE, np.nan, grid) if grid.dtype == np.int8 else grid.astype(np.float64)
    lengths = block.entries()[:, None]
    steps = np.arange(min(lengths.max(initial=0), SAMPLE))
    places = block.indptr[:-1, None] + steps * np.maximum(lengths, SAMPLE) // SAMPLE
    present = steps < lengths
    if counted is not None:
        present &= counted[block.rows.take(places, mode="clip")]
    return np.where(present, block.data.take(places, mode="clip"), np.nan).astype(np.float64)


def spread(length: int, most: int) -> np.ndarray:
    """Up to `most` positions, one in each equal stretch. They fall at uneven steps, since data may repeat in turns."""
    if length <= most:
        return np.arange(length)
    edges = np.arange(most + 1) * length // most
    golden_ratio = 0.6180339887498949  # its multiples cover the unit interval most evenly
    return edges[:-1] + (np.arange(most) * golden_ratio % 1 * np.diff(edges)).astype(np.int64)


def usual_values(block: Block, counted: np.ndarray | None, most: int) -> np.ndarray:
    """The profile of each column, for the first `most` that have enough values."""
    usual = np.full((block.width, N_USUAL), np.nan)
    columns = np.flatnonzero(block.entries() >= _FEWEST)[:most]
    if not len(columns) or block.is_packed:
        return usual
    values = np.nan_to_num(sampled(block if len(columns) == block.width else block.take(columns), counted))
    has_enough = np.count_nonzero(values, axis=1) >= _FEWEST
    columns = columns[has_enough]
    values = values[has_enough]
    counts = np.count_nonzero(values, axis=1)
    sizes = np.sort(np.abs(values), axis=1)
    usual[columns, _LOW] = _BELOW * sizes[np.arange(len(sizes)), counts // 10 - counts]
    usual[columns, _HIGH] = _ABOVE * sizes[:, -1]
    usual[columns, _FRACTIONS] = (values != np.rint(values)).sum(axis=1) / counts
    usual[columns, _NEGATIVES] = (values < 0).sum(axis=1) / counts
    return usual


def expectations(usual: np.ndarray | None, mean: np.ndarray, deviation: np.ndarray, n_samples: int) -> np.ndarray:
    """The profiles, sharpened by what the mean and the deviation show. `usual` is None for a model of format 1."""
    table = np.full((len(mean), N_USUAL + 2), np.nan)
    if usual is not None:
        table[:, :N_USUAL] = usual
    is_far_from_zero = (deviation > 0) & (_FAR * deviation < np.abs(mean))
    reach = np.where(is_far_from_zero, _FAR * deviation, np.nan)
    table[:, _LOW] = np.fmax(table[:, _LOW], np.abs(mean) - reach)
    table[:, _HIGH] = np.fmin(table[:, _HIGH], np.abs(mean) + reach)
    # A share in place of an indicator, such as the mean of a 0/1 column, is no other scale.
    table[(table[:, _HIGH] == _ABOVE) & (table[:, _FRACTIONS] == 0), _LOW] = 0
    # By Cauchy and Schwarz, the share of non-zero values is at least mean² / (mean² + deviation²).
    with np.errstate(invalid="ignore"):
        table[:, DENSITY] = np.nan_to_num(np.square(mean / np.hypot(mean, deviation)))
    # That says nothing of centred values. But if their deviation is of the size of a non-zero one, few are zero.
    is_centred = (table[:, _NEGATIVES] > _MANY) & (table[:, _FRACTIONS] > _NEARLY_ALL)
    table[is_centred & (_FAR * _ABOVE * deviation > table[:, _HIGH]), DENSITY] = _MOST
    table[:, _KNOWN] = np.where(is_centred, 1, table[:, DENSITY]) * n_samples
    return table


@primitive
def note(value: float, expected: np.ndarray, feature: int, counts: np.ndarray, row: int) -> None:
    """Count one new value of a feature in a row of `counts`."""
    size = abs(value)
    if not size > 0:
        counts[row, _ZERO] += size == 0
        return
    counts[row, NONZERO] += 1
    if not expected[feature, _HIGH] > 0:
        return
    is_whole = value == np.rint(value)
    counts[row, _SEEN] += 1
    counts[row, _LARGE] += size > expected[feature, _HIGH]
    counts[row, _WILD] += size > _WILDLY * expected[feature, _HIGH]
    counts[row, _SMALL] += size < expected[feature, _LOW]
    counts[row, _WHOLE] += is_whole and expected[feature, _FRACTIONS] > _NEARLY_ALL
    counts[row, _FRACTIONAL] += not is_whole and expected[feature, _FRACTIONS] < _HARDLY_ANY
    counts[row, _NEGATIVE] += value < 0 and expected[feature, _NEGATIVES] == 0
    counts[row, _ANY_NEGATIVE] += value < 0
    if expected[feature, _NEGATIVES] > 0:
        counts[row, _EXPECTED_NEGATIVE] += expected[feature, _NEGATIVES]


@kernel
def count_all(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The counts of each feature. `values` are features x samples."""
    counts = np.zeros((len(values), N_COUNTS))
    for feature in range(len(values)):
        for value in values[feature]:
            note(value, expected, feature, counts, feature)
    return counts


@kernel
def overall(counts: np.ndarray) -> int:
    """The verdict on all features together."""
    total = np.zeros(N_COUNTS)
    for row in range(len(counts)):
        for column in range(N_COUNTS):
            total[column] += counts[row, column]
    seen = total[_SEEN]
    if seen < _ENOUGH_VALUES:
        return SAME
    for reason in (_WHOLE, _FRACTIONAL, _LARGE, _SMALL):
        if total[reason] > _MOST * seen:
            return reason
    if total[_NEGATIVE] > _MANY * seen:
        return _NEGATIVE
    return _NEVER_NEGATIVE if total[_EXPECTED_NEGATIVE] > _MANY * seen and not total[_ANY_NEGATIVE] else SAME


@kernel
def of_feature(counts: np.ndarray, expected: np.ndarray) -> int:
    """The verdict on one feature, from its counts in ENOUGH_ROWS samples or more."""
    if expected[_KNOWN] < _ENOUGH_KNOWN:
        return SAME
    if expected[_KNOWN] == np.inf:
        return _NO_COUNT if counts[_LARGE] + counts[_NEGATIVE] else SAME
    if not counts[NONZERO] and expected[DENSITY] >= _MOST:
        return _ALL_ZERO
    seen = counts[_SEEN]
    if seen < ENOUGH_ROWS:
        return SAME
    if counts[_WILD] > _NOT_RARE * seen + np.sqrt(seen):
        return _LARGE
    was_one_or_two = expected[DENSITY] > _FULL and expected[_HIGH] == 2 * _ABOVE and expected[_FRACTIONS] == 0
    if was_one_or_two and counts[_ZERO] > _MOST * seen:
        return _SMALL
    least = _ODD_SHARE * seen + np.sqrt(seen)  # two standard errors more
    if counts[_LARGE] + counts[_SMALL] > least:
        return _LARGE if counts[_LARGE] > counts[_SMALL] else _SMALL
    return _NEGATIVE if counts[_NEGATIVE] > least else SAME
