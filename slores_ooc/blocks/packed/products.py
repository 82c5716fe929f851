"""Products of packed columns with one vector, in the vector's own precision.

A column is a table of four values, one for each code, so shifting, filling and scaling it cost nothing.
"""

from typing import Any

import numpy as np

from slores_ooc.blocks.packed.lanes import LANES, load, look_up, plus, plus_product, store, table_of, total, zeros
from slores_ooc.jit import kernel, primitive

#: This many words of float64, 256 kB, stay in the second-level cache while the columns pass.
_STRIP = 2048


def tables(shift: np.ndarray, fill: np.ndarray | None) -> np.ndarray:
    """Columns x codes."""
    out = np.arange(4.0) - shift[:, None]
    if fill is not None:
        out[:, 3] = fill - shift
    return out


@primitive
def code_at(words: np.ndarray, row: int) -> Any:
    return (words[row // LANES] >> (2 * (row % LANES))) & 3


@primitive
def _table(values: np.ndarray, at: int) -> Any:
    return table_of(values, values[at, 0], values[at, 1], values[at, 2], values[at, 3])


@kernel
def correlate(words: np.ndarray, columns: np.ndarray, values: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Add each column's product with `vector` to `out`. Four columns share each load of the vector."""
    whole = len(vector) // LANES
    last = len(columns) - 1
    for top in range(0, whole, _STRIP):
        for a in range(0, len(columns), 4):
            b = min(a + 1, last)
            c = min(a + 2, last)
            d = min(a + 3, last)
            words_a = words[columns[a]]
            words_b = words[columns[b]]
            words_c = words[columns[c]]
            words_d = words[columns[d]]
            table_a = _table(values, a)
            table_b = _table(values, b)
            table_c = _table(values, c)
            table_d = _table(values, d)
            sum_a = sum_b = sum_c = sum_d = zeros(vector)
            for at in range(np.uint64(top), np.uint64(min(top + _STRIP, whole))):
                part = load(vector, LANES * np.int64(at))
                sum_a = plus_product(sum_a, look_up(table_a, words_a[at]), part)
                sum_b = plus_product(sum_b, look_up(table_b, words_b[at]), part)
                sum_c = plus_product(sum_c, look_up(table_c, words_c[at]), part)
                sum_d = plus_product(sum_d, look_up(table_d, words_d[at]), part)
            sums = total(sum_a), total(sum_b), total(sum_c), total(sum_d)
            for k in range(d + 1 - a):
                out[a + k] += sums[k]
    for a in range(len(columns)):
        for row in range(whole * LANES, len(vector)):
            out[a] += values[a, code_at(words[columns[a]], row)] * vector[row]


@kernel
def combine(words: np.ndarray, columns: np.ndarray, values: np.ndarray, first_word: int, out: np.ndarray) -> None:
    """Add the columns, from a word on, to `out`. Their number is a multiple of four, which share each store."""
    whole = len(out) // LANES
    for top in range(0, whole, _STRIP):
        for a in range(0, len(columns), 4):
            words_a = words[columns[a], first_word:]
            words_b = words[columns[a + 1], first_word:]
            words_c = words[columns[a + 2], first_word:]
            words_d = words[columns[a + 3], first_word:]
            table_a = _table(values, a)
            table_b = _table(values, a + 1)
            table_c = _table(values, a + 2)
            table_d = _table(values, a + 3)
            for at in range(np.uint64(top), np.uint64(min(top + _STRIP, whole))):
                one = plus(look_up(table_a, words_a[at]), look_up(table_b, words_b[at]))
                two = plus(look_up(table_c, words_c[at]), look_up(table_d, words_d[at]))
                start = LANES * np.int64(at)
                store(out, start, plus(load(out, start), plus(one, two)))
    for a in range(len(columns)):
        for row in range(whole * LANES, len(out)):
            out[row] += values[a, code_at(words[columns[a], first_word:], row)]
