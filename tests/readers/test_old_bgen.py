"""BGEN 1.1, whose probabilities need not add up to 1."""

import struct
import zlib

import numpy as np

from tests.readers.helpers import read, write


def test_probabilities_are_divided_by_their_sum(tmp_path):
    chances = np.array([[1, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5], [0, 0, 0], [0.125, 0.125, 0.25]])
    data = zlib.compress((chances * 32768).astype("<u2").tobytes())
    header = struct.pack("<4I4sI", 20, 20, 1, len(chances), b"bgen", 0b101)
    variant = struct.pack(
        "<IH1sH3sH1sII1sI1sI", len(chances), 1, b"v", 3, b"rs1", 1, b"1", 9, 1, b"A", 1, b"G", len(data)
    )
    write(tmp_path, "ID_1 ID_2 missing\n0 0 0\n" + "".join(f"{name} {name} 0\n" for name in "abcdef"), "a.sample")
    matrix, _ = read(write(tmp_path, header + variant + data, "a.bgen"))
    np.testing.assert_array_equal(matrix[:, 0], [2, 2, 1, 0, np.nan, 0.75])
