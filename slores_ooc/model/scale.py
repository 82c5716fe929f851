"""Whether new data is clearly on another scale than the training data, judged by a sample of non-zero values."""

import warnings

import numpy as np

from slores_ooc.blocks import MISSING_CODE, Block
from slores_ooc.errors import SloresWarning
from slores_ooc.jit import kernel, primitive

#: What is known of a feature, or NaN: the limits of its usual sizes, and its shares of fractions and of negatives.
_LOW, _HIGH, _FRACTIONS, _NEGATIVES = range(4)
N_USUAL = 4
#: What is counted among new values. Each of the first five has a reason below.
_LARGE, _SMALL, _WHOLE, _FRACTIONAL, _NEGATIVE, _SEEN, _ANY_NEGATIVE, _EXPECTED_NEGATIVE = range(8)
N_COUNTS = 8
_REASONS = (
    "most of its values are larger than any that the model was fitted on",
    "most of its values are smaller than those that the model was fitted on",
    "its values are whole numbers, as counts are, and the model's were not",
    "the model was fitted on whole numbers, as counts are, and its values are not",
    "it has many negative values, and the model's data had none",
    "it has no negative values, and the model's data had many",
)
_NEVER_NEGATIVE, SAME = 5, -1
#: The features that enter first are the ones that matter, and this many of them show a scale.
MOST_PROFILED = 1000
#: Values looked at in each column, and the fewest non-zero ones that say what is usual.
_SAMPLE = 256
_FEWEST = 10
#: One odd sample, or a few odd values, are no scale.
ENOUGH_ROWS = 20
_ENOUGH_VALUES = 100
#: Usual sizes run from a little below the first decile to well above the largest, so that a tenfold change shows.
_BELOW = 0.75
_ABOVE = 1.5
#: Fractions are the rule above the first share, and the exception below the second.
_NEARLY_ALL = 0.9
_HARDLY_ANY = 0.02
_MOST = 0.5
#: Centred data has about half its values negative, and skewed data no fewer than this.
_MANY = 0.25


def sampled(block: Block, counted: np.ndarray | None = None) -> np.ndarray:
    """Columns x some of their values, evenly spread over the `counted` rows, with zero or NaN where there is none."""
    if not block.is_sparse:
        rows = np.arange(block.n_rows) if counted is None else np.flatnonzero(counted)
        grid = block.take_rows(rows[:: -(-len(rows) // _SAMPLE)]).grid
        return np.where(grid == MISSING_CODE, 0.0, grid) if grid.dtype == np.int8 else grid.astype(np.float64)
    lengths, steps = block.entries()[:, None], np.arange(min(block.entries().max(initial=0), _SAMPLE))
    places = block.indptr[:-1, None] + steps * np.maximum(lengths, _SAMPLE) // _SAMPLE
    present = steps < lengths
    if counted is not None:
        present &= counted[block.rows.take(places, mode="clip")]
    return np.where(present, block.data.take(places, mode="clip"), 0).astype(np.float64)


def usual_values(block: Block, counted: np.ndarray, most: int) -> np.ndarray:
    """Columns x what is usual for them, for the first `most` that have enough values."""
    usual = np.full((block.width, N_USUAL), np.nan)
    columns = np.flatnonzero(block.entries() >= _FEWEST)[:most]
    if not len(columns) or block.is_packed:
        return usual
    values = sampled(block if len(columns) == block.width else block.take(columns), counted)
    sizes, counts = np.sort(np.abs(values), axis=1), np.count_nonzero(values, axis=1)
    known = counts >= _FEWEST
    columns, values, sizes, counts = columns[known], values[known], sizes[known], counts[known]
    usual[columns, _LOW] = _BELOW * sizes[np.arange(len(sizes)), counts // 10 - counts]
    usual[columns, _HIGH] = _ABOVE * sizes[:, -1]
    usual[columns, _FRACTIONS] = (values != np.rint(values)).sum(axis=1) / counts
    usual[columns, _NEGATIVES] = (values < 0).sum(axis=1) / counts
    return usual


@primitive
def note(value: float, usual: np.ndarray, feature: int, counts: np.ndarray) -> bool:
    """Count one new value, unless it shows nothing."""
    size = abs(value)
    if not (size > 0 and usual[feature, _HIGH] > 0):
        return False
    is_whole = value == np.rint(value)
    counts[_SEEN] += 1
    counts[_LARGE] += size > usual[feature, _HIGH]
    counts[_SMALL] += size < usual[feature, _LOW]
    counts[_WHOLE] += is_whole and usual[feature, _FRACTIONS] > _NEARLY_ALL
    counts[_FRACTIONAL] += not is_whole and usual[feature, _FRACTIONS] < _HARDLY_ANY
    counts[_NEGATIVE] += value < 0 and usual[feature, _NEGATIVES] == 0
    counts[_ANY_NEGATIVE] += value < 0
    counts[_EXPECTED_NEGATIVE] += usual[feature, _NEGATIVES]
    return True


@kernel
def note_all(values: np.ndarray, usual: np.ndarray, counts: np.ndarray) -> None:
    """`values` are columns x samples."""
    for feature in range(len(values)):
        for value in values[feature]:
            note(value, usual, feature, counts)


@kernel
def verdict(counts: np.ndarray) -> int:
    """The number of a reason, or SAME."""
    seen = counts[_SEEN]
    if seen < _ENOUGH_VALUES:
        return SAME
    for reason in (_WHOLE, _FRACTIONAL, _LARGE, _SMALL):
        if counts[reason] > _MOST * seen:
            return reason
    if counts[_NEGATIVE] > _MANY * seen:
        return _NEGATIVE
    return _NEVER_NEGATIVE if counts[_EXPECTED_NEGATIVE] > _MANY * seen and not counts[_ANY_NEGATIVE] else SAME


def warn_of_scale(reason: int, name: str) -> None:
    if reason == SAME:
        return
    remedy = "Give it the units and the normalisation of the training data"
    if reason in (_WHOLE, _LARGE):
        remedy += "; for raw counts, that may be --normalize log1p-cp10k"
    message = f"{name} looks to be on another scale than the training data: {_REASONS[reason]}. {remedy}."
    warnings.warn(message, SloresWarning, stacklevel=3)
