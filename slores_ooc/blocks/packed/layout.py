"""How calls are packed. Each column is a row of 32-bit words, with 16 calls to a word from its lowest bits up.

A call's code is its allele count, or 3 if it is missing. The bits after a column's last call are zero.
"""

import numpy as np

from slores_ooc.jit import kernel

#: In int8 data that allows missing values, this code marks one.
MISSING_CODE = -128
CALLS_PER_WORD = 16
WORD = np.dtype("<u4")
#: The lower bit of every code.
LOW_BITS = np.uint32(0x55555555)

#: NumPy packs this many calls in a millisecond.
_WORTH_COMPILING = 1 << 17
_CODES_OF_BYTE = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
_VALUES_OF_BYTE = np.array([0, 1, 2, MISSING_CODE], np.int8)[_CODES_OF_BYTE].view(WORD).ravel()


def words_for(n_rows: int) -> int:
    return -(-n_rows // CALLS_PER_WORD)


def holds_calls(values: np.ndarray, coded: bool) -> bool:
    """Whether every value is 0, 1, 2 or missing."""
    missing = values == MISSING_CODE if coded else values != values
    return bool((missing | (values == 0) | (values == 1) | (values == 2)).all())


def pack(grid: np.ndarray) -> np.ndarray:
    """From features x samples, in which any value but 0, 1 and 2 is missing."""
    if grid.dtype == np.int8 and grid.size > _WORTH_COMPILING:
        words = np.zeros((len(grid), words_for(grid.shape[1])), WORD)
        _pack(np.ascontiguousarray(grid).view(np.uint8), words.view(np.uint8))
        return words
    codes = np.zeros((len(grid), words_for(grid.shape[1]) * CALLS_PER_WORD), np.uint8)
    codes[:, : grid.shape[1]] = grid if grid.dtype == bool else np.where(grid >= 0, grid, 3)
    four = codes.view(WORD)
    return (four | four >> 6 | four >> 12 | four >> 18).astype(np.uint8).view(WORD)


@kernel
def _pack(grid: np.ndarray, out: np.ndarray) -> None:
    whole = grid.shape[1] // 4
    for j in range(len(grid)):
        calls = grid[j]
        packed = out[j]
        for at in range(whole):
            four = np.uint8(0)
            for k in range(4):
                four |= np.uint8(min(calls[4 * at + k], np.uint8(3)) << np.uint8(2 * k))
            packed[at] = four
        for at in range(4 * whole, len(calls)):
            packed[whole] |= min(calls[at], np.uint8(3)) << np.uint8(2 * (at % 4))


def unpack(words: np.ndarray, n_rows: int) -> np.ndarray:
    """As int8, features x samples."""
    return np.ascontiguousarray(_VALUES_OF_BYTE.take(words.view(np.uint8)).view(np.int8)[:, :n_rows])


def _clear_padding(words: np.ndarray, n_rows: int) -> np.ndarray:
    if used := n_rows % CALLS_PER_WORD:
        words[:, -1] &= np.uint32(4**used - 1)
    return words


def from_bed(rows: np.ndarray, n_rows: int) -> np.ndarray:
    """From the bytes of a .bed file, whose codes 0 to 3 mean two copies, missing, one copy and none."""
    words = np.empty((len(rows), words_for(n_rows)), WORD)
    _recode(rows, words.view(np.uint8))
    return _clear_padding(words, n_rows)


@kernel
def _recode(rows: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(rows)):
        for at in range(rows.shape[1]):
            out[j, at] = rows[j, at] ^ (((rows[j, at] >> np.uint8(1)) & np.uint8(0x55)) | np.uint8(0xAA))


def all_missing(n_rows: int) -> np.ndarray:
    """The words of a column without any call."""
    return _clear_padding(np.full((1, words_for(n_rows)), np.iinfo(WORD).max, WORD), n_rows)[0]


def missing_bits(words: np.ndarray) -> np.ndarray:
    """The lower bit of each missing call."""
    return words & (words >> 1) & LOW_BITS


def zeroed(words: np.ndarray) -> np.ndarray:
    """With 0 for each missing call."""
    return words ^ (missing_bits(words) * np.uint32(3))


def swapped(words: np.ndarray, n_rows: int) -> np.ndarray:
    """Counting the other allele: 0 and 2 trade places."""
    return _clear_padding(words ^ ((~words & LOW_BITS) << 1), n_rows)


def add_rows(out: np.ndarray, top: int, words: np.ndarray) -> None:
    """Write columns into `out`, which is zero from the row `top` on."""
    first, within = divmod(top, CALLS_PER_WORD)
    shift = 2 * within
    count = words.shape[1]
    out[:, first : first + count] |= words << shift
    if shift:
        spill = out[:, first + 1 : first + 1 + count]
        spill |= words[:, : spill.shape[1]] >> (32 - shift)
