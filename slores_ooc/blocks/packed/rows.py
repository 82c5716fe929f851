"""Some rows of packed columns, still packed."""

import numpy as np

from slores_ooc.blocks.packed.layout import CALLS_PER_WORD, WORD, pack, words_for
from slores_ooc.jit import kernel

#: A code moves down by at most 15 places in its word, in steps of 1, 2, 4 and 8.
_STEPS = 4


def take_rows(words: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out = np.zeros((len(words), words_for(len(rows))), WORD)
    if (np.diff(rows) > 0).all():
        _squeeze(words, *_moves(rows, words.shape[1]), np.empty(words.shape[1], WORD), out)
    else:
        _gather(words, rows.astype(np.int64), out)
    return out


def _moves(rows: np.ndarray, n_words: int) -> tuple[np.ndarray, np.ndarray]:
    """Per word: the codes to keep, then those that move in each step; and how many bits are kept."""
    word = rows // CALLS_PER_WORD
    counts = np.bincount(word, minlength=n_words)
    distance = rows % CALLS_PER_WORD - (np.arange(len(rows)) - (np.cumsum(counts) - counts)[word])
    marks = np.zeros((1 + _STEPS, n_words * CALLS_PER_WORD), bool)
    marks[0, rows] = True
    for step in range(_STEPS):
        moving = (distance >> step) & 1 == 1
        marks[1 + step, (rows - distance % 2**step)[moving]] = True
    return pack(marks) * np.uint32(3), 2 * counts.astype(np.uint64)


@kernel
def _squeeze(words: np.ndarray, masks: np.ndarray, n_bits: np.ndarray, kept: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(words)):
        for at in range(len(kept)):
            word = words[j, at] & masks[0, at]
            for step in range(_STEPS):
                moving = word & masks[1 + step, at]
                word = np.uint32(word ^ moving | moving >> np.uint32(2 << step))
            kept[at] = word
        pending = filled = place = np.uint64(0)
        last = np.uint64(out.shape[1] - 1)
        for at in range(len(kept)):
            pending |= np.uint64(kept[at]) << filled
            filled += n_bits[at]
            if place <= last:
                out[j, place] = pending
            done = filled & np.uint64(32)
            pending = pending >> done
            filled = filled - done
            place = place + (done >> np.uint64(5))
        if place <= last:
            out[j, place] = pending


@kernel
def _gather(words: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(words)):
        for at, row in enumerate(rows):
            code = (words[j, row >> 4] >> (2 * (row & 15))) & 3
            out[j, at >> 4] |= code << (2 * (at & 15))
