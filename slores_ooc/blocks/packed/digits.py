"""Products of packed columns with many int8 vectors, in integers: exact, and 64 to an instruction."""

from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks.packed.lanes import (
    LANES,
    codes_at,
    load,
    lowest_one,
    plus_byte_products,
    plus_bytes,
    store,
    total,
    zeros,
)
from slores_ooc.blocks.packed.layout import CALLS_PER_WORD, LOW_BITS, words_for
from slores_ooc.jit import kernel, primitive

#: Four columns times four vectors fill the registers. A register of words holds this many rows.
_GROUP = 4
_ROWS = LANES * CALLS_PER_WORD
#: The digits of a strip of rows stay in the second-level cache. Its sums stay far below 2^31.
_STRIP_BYTES = 1 << 19
_LONGEST_STRIP = 64
#: Missing calls are listed for this many words at a time, whose marks stay in the first-level cache.
_LISTED_WORDS = 1024


class Digits(NamedTuple):
    n_vectors: int
    #: Samples x vectors, int8, padded to whole registers.
    by_row: np.ndarray
    #: The same as 32-bit words, in the order of use: groups of vectors x registers x the four codes of a byte x
    #: the vectors of the group x 64 bytes.
    by_register: np.ndarray

    @staticmethod
    def of(vectors: np.ndarray) -> "Digits":
        n_rows = len(vectors)
        n_groups = -(-vectors.shape[1] // _GROUP)
        n_words = max(words_for(n_rows), LANES)
        padded = np.zeros((-(-n_words // LANES) * _ROWS, n_groups * _GROUP), np.int8)
        # A column's last register is loaded from its end, so it overlaps the one before; those rows count as zero.
        last = len(padded) - _ROWS
        overlap = len(padded) - n_words * CALLS_PER_WORD
        padded[:last, : vectors.shape[1]] = vectors[:last]
        padded[last + overlap : n_rows + overlap, : vectors.shape[1]] = vectors[last:]
        ordered = padded.reshape(-1, 4 * LANES, 4, n_groups, _GROUP).transpose(3, 0, 2, 4, 1)
        return Digits(
            vectors.shape[1],
            np.pad(vectors, ((0, 0), (0, -vectors.shape[1] % LANES))),
            np.ascontiguousarray(ordered).reshape(n_groups, -1).view(np.int32),
        )


def products(words: np.ndarray, columns: np.ndarray, fill: np.ndarray | None, digits: Digits) -> np.ndarray:
    """Columns x vectors, with each missing call standing for its column's `fill`."""
    if words.shape[1] < LANES:
        words = np.pad(words[columns], ((0, 0), (0, LANES - words.shape[1])))
        columns = np.arange(len(columns))
        words.flags.writeable = False
    n_vectors = digits.n_vectors
    groups = np.pad(columns, (0, -len(columns) % _GROUP), "edge")
    out = np.zeros((len(groups), len(digits.by_register) * _GROUP))
    strip = int(np.clip(_STRIP_BYTES // (_ROWS * out.shape[1]), 1, _LONGEST_STRIP))
    _products(words.view(np.int32), groups, digits.by_register, strip, out)
    out = out[: len(columns), :n_vectors]
    if fill is not None:
        missing = np.zeros((len(columns), digits.by_row.shape[1]))
        _sum_missing(words, columns, digits.by_row, missing)
        out += (fill - 3)[:, None] * missing[:, :n_vectors]
    return out


@primitive
def _plus_four(sums: Any, codes: Any, digits: Any) -> Any:
    return (
        plus_byte_products(sums[0], codes, digits[0]),
        plus_byte_products(sums[1], codes, digits[1]),
        plus_byte_products(sums[2], codes, digits[2]),
        plus_byte_products(sums[3], codes, digits[3]),
    )


@primitive
def _add_totals(sums: Any, out: np.ndarray) -> None:
    out[0] += total(sums[0])
    out[1] += total(sums[1])
    out[2] += total(sums[2])
    out[3] += total(sums[3])


@kernel
def _products(words: np.ndarray, columns: np.ndarray, digits: np.ndarray, strip: int, out: np.ndarray) -> None:
    n_words = words.shape[1]
    zero = zeros(words)
    n_registers = -(-n_words // LANES)
    for top in range(0, n_registers, strip):
        for a in range(0, len(columns), _GROUP):
            for group in range(len(digits)):
                sums_a = sums_b = sums_c = sums_d = zero, zero, zero, zero
                for register in range(top, min(top + strip, n_registers)):
                    word = min(register * LANES, n_words - LANES)
                    words_a = load(words, columns[a] * n_words + word)
                    words_b = load(words, columns[a + 1] * n_words + word)
                    words_c = load(words, columns[a + 2] * n_words + word)
                    words_d = load(words, columns[a + 3] * n_words + word)
                    for place in range(4):
                        at = group * digits.shape[1] + (4 * register + place) * _GROUP * LANES
                        four = (
                            load(digits, at),
                            load(digits, at + LANES),
                            load(digits, at + 2 * LANES),
                            load(digits, at + 3 * LANES),
                        )
                        sums_a = _plus_four(sums_a, codes_at(words_a, place), four)
                        sums_b = _plus_four(sums_b, codes_at(words_b, place), four)
                        sums_c = _plus_four(sums_c, codes_at(words_c, place), four)
                        sums_d = _plus_four(sums_d, codes_at(words_d, place), four)
                _add_totals(sums_a, out[a, _GROUP * group :])
                _add_totals(sums_b, out[a + 1, _GROUP * group :])
                _add_totals(sums_c, out[a + 2, _GROUP * group :])
                _add_totals(sums_d, out[a + 3, _GROUP * group :])


@kernel
def _sum_missing(words: np.ndarray, columns: np.ndarray, digits: np.ndarray, out: np.ndarray) -> None:
    """Each column's sum of the digits at its missing calls."""
    rows = np.empty((CALLS_PER_WORD + 1) * _LISTED_WORDS, np.int64)
    marks = np.empty(_LISTED_WORDS // 2, np.uint32)
    sums = np.empty(LANES, np.int32)
    for a, j in enumerate(columns):
        for top in range(0, words.shape[1], _LISTED_WORDS):
            count = _list_missing(words[j, top : top + _LISTED_WORDS], marks, marks.view(np.uint64), rows)
            for first in range(0, digits.shape[1], LANES):
                lanes = zeros(sums)
                origin = top * CALLS_PER_WORD * digits.shape[1] + first
                for row in rows[:count]:
                    lanes = plus_bytes(lanes, load(digits, origin + row * digits.shape[1]))
                store(sums, 0, lanes)
                for v in range(LANES):
                    out[a, first + v] += sums[v]


@primitive
def _list_missing(words: np.ndarray, marks: np.ndarray, wide_marks: np.ndarray, rows: np.ndarray) -> int:
    """Write the missing rows, and count them. A branch at each word would be mispredicted at each missing call."""
    half = (len(words) + 1) // 2
    for at in range(half):  # the second half's marks go between those of the first
        marks[at] = words[at] & (words[at] >> np.uint32(1)) & LOW_BITS
    rest = words[half:]
    for at in range(len(rest)):
        marks[at] |= rest[at] & (rest[at] << np.uint32(1)) & ~LOW_BITS
    if half % 2:
        marks[half] = 0
    # Each round takes the lowest mark of every word that has any left. They wait at the end of `rows`.
    waiting = rows[len(rows) - len(wide_marks) :]
    length = np.uint64(0)
    count = 0
    for at in range((half + 1) // 2):
        waiting[length] = at
        length += np.uint64(wide_marks[at] != 0)
    while length:
        left = np.uint64(0)
        for k in range(length):
            word = np.uint64(waiting[k])
            bits = wide_marks[word]
            place = np.int64(lowest_one(bits))
            rows[count] = CALLS_PER_WORD * (2 * np.int64(word) + half * (place & 1)) + (place >> 1)
            count += 1
            wide_marks[word] = bits = bits & (bits - np.uint64(1))
            waiting[left] = word
            left += np.uint64(bits != 0)
        length = left
    return count
