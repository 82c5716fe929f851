"""Products of packed columns with many int8 vectors, in integers: exact, and 64 to an instruction."""

from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks.packed.lanes import LANES, codes_at, load, lowest_one, plus_byte_products, total, zeros
from slores_ooc.blocks.packed.layout import CALLS_PER_WORD, LOW_BITS, words_for
from slores_ooc.jit import kernel, primitive

#: Four columns times four vectors fill the registers. A register of words holds this many rows.
_GROUP = 4
_ROWS = LANES * CALLS_PER_WORD
#: The digits of a strip of rows stay in the second-level cache. Its sums stay far below 2^31.
_STRIP_BYTES = 1 << 19
_LONGEST_STRIP = 64
#: The digits of this many words sum to less than 2^31.
_MOST_WORDS = 1 << 19


class Digits(NamedTuple):
    #: Samples x vectors, int8.
    by_row: np.ndarray
    #: The same as 32-bit words, in the order of use: groups of vectors x registers x the four codes of a byte x
    #: the vectors of the group x 64 bytes.
    by_register: np.ndarray

    @staticmethod
    def of(vectors: np.ndarray) -> "Digits":
        n_rows, n_groups = len(vectors), -(-vectors.shape[1] // _GROUP)
        n_words = max(words_for(n_rows), LANES)
        padded = np.zeros((-(-n_words // LANES) * _ROWS, n_groups * _GROUP), np.int8)
        # A column's last register is loaded from its end, so it overlaps the one before; those rows count as zero.
        last, overlap = len(padded) - _ROWS, len(padded) - n_words * CALLS_PER_WORD
        padded[:last, : vectors.shape[1]] = vectors[:last]
        padded[last + overlap : n_rows + overlap, : vectors.shape[1]] = vectors[last:]
        ordered = padded.reshape(-1, 4 * LANES, 4, n_groups, _GROUP).transpose(3, 0, 2, 4, 1)
        return Digits(np.ascontiguousarray(vectors), np.ascontiguousarray(ordered).reshape(n_groups, -1).view(np.int32))


def products(words: np.ndarray, columns: np.ndarray, fill: np.ndarray | None, digits: Digits) -> np.ndarray:
    """Columns x vectors, with each missing call standing for its column's `fill`."""
    if words.shape[1] < LANES:
        words, columns = np.pad(words[columns], ((0, 0), (0, LANES - words.shape[1]))), np.arange(len(columns))
        words.flags.writeable = False
    n_vectors, groups = digits.by_row.shape[1], np.pad(columns, (0, -len(columns) % _GROUP), "edge")
    out = np.zeros((len(groups), len(digits.by_register) * _GROUP))
    strip = int(np.clip(_STRIP_BYTES // (_ROWS * out.shape[1]), 1, _LONGEST_STRIP))
    _products(words.view(np.int32), groups, digits.by_register, strip, out)
    out = out[: len(columns), :n_vectors]
    if fill is not None:
        missing, places = np.zeros(out.shape, np.int32), np.empty(words.shape[1], np.int32)
        for top in range(0, words.shape[1], _MOST_WORDS):
            _sum_missing(words, columns, digits.by_row, top, places, missing)
            out += (fill - 3)[:, None] * missing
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
    n_words, zero = words.shape[1], zeros(words)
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
def _sum_missing(
    words: np.ndarray, columns: np.ndarray, digits: np.ndarray, top: int, places: np.ndarray, out: np.ndarray
) -> None:
    for a, j in enumerate(columns):
        column, sums, count = words[j], out[a], np.uint64(0)
        for at in range(np.uint64(top), np.uint64(min(top + _MOST_WORDS, len(column)))):
            places[count] = at  # listed without a branch, which would be mispredicted at every missing call
            count += np.uint64(column[at] & (column[at] >> np.uint32(1)) & LOW_BITS != 0)
        for v in range(len(sums)):
            sums[v] = 0
        for at in places[:count]:
            bits = np.uint32(column[at] & (column[at] >> np.uint32(1)) & LOW_BITS)
            while bits:
                row = digits[at * CALLS_PER_WORD + (lowest_one(bits) >> 1)]
                for v in range(len(sums)):
                    sums[v] += row[v]
                bits = np.uint32(bits & (bits - np.uint32(1)))
