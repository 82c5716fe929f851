import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from slores_ooc.errors import FileError, SloresError
from tests.readers.helpers import dense, mutations, read, seeded, write

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@seeded(80)
@given(
    arrays(float, st.tuples(st.integers(2, 25), st.integers(2, 25)), elements=st.floats(-1e300, 1e300)),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.booleans(),
)
def test_round_trip(tmp_path, matrix, symmetry, coordinate):
    if symmetry != "general":
        square = matrix[: min(matrix.shape), : min(matrix.shape)] + np.arange(min(matrix.shape)) / 7
        matrix = square + square.T if symmetry == "symmetric" else square - square.T
    scipy.io.mmwrite(tmp_path / "a.mtx", sp.coo_array(matrix) if coordinate else matrix, symmetry=symmetry)
    assert np.array_equal(read(tmp_path / "a.mtx", 1000)[0], matrix)
    assert np.array_equal(read(tmp_path / "a.mtx", orientation="features")[0], matrix.T)


@seeded(300)
@given(mutations(b"3 4 3\n1 1 0.5\n3 2 -2e1\n2 4 10\n"))
def test_a_mutated_file_is_refused_or_read_as_its_words_say(tmp_path, body):
    try:
        matrix, _ = read(write(tmp_path, BANNER.encode() + body, "a.mtx"))
    except SloresError as error:
        assert "a.mtx" in str(error)
        return
    size, *entries = np.loadtxt(io.StringIO(body.decode("latin-1"), newline=None), comments="%", ndmin=2)
    expected = np.zeros(size[:2].astype(int))
    for row, column, value in entries:
        expected[int(row) - 1, int(column) - 1] += value
    assert len(entries) == size[2] and np.array_equal(matrix, expected)


def test_pattern(tmp_path):
    path = write(tmp_path, "%%MatrixMarket matrix coordinate pattern symmetric\n%\n\n3 3 2\n2 1\n3 3\n", "a")
    assert np.array_equal(read(path)[0], dense(scipy.io.mmread(path, spmatrix=False)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BANNER + "2 2 999999999999\n1 1 1\n", "promises 999,999,999,999"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "more than the 1 entries"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3: row 0"),
        (BANNER + "2 2 1\n1 3 1\n", "line 3: column 3"),
        (BANNER + "2 2 1\n1 1.5 1\n", "column 1.5"),
        (BANNER + "2 2 1\n1 1\n", "line 3 does not have 3 numbers"),
        (BANNER + "2 2 1\n1 1 nan\n", "line 3.*`?missing"),
        (BANNER + "2 1000000000000000 1\n", "the limit"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "complex"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("1 1 1\n", "%%MatrixMarket"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(SloresError, match=message):
        read(write(tmp_path, content, "a.mtx"))


@pytest.mark.parametrize(("features", "ending"), [("features", ".gz"), ("genes", "")])
def test_10x_folder(tmp_path, features, ending):
    def put(name, text):
        return write(tmp_path, gzip.compress(text.encode()) if ending else text, name + ending)

    matrix_file = put("matrix.mtx", BANNER + "3 2 2\n1 2 5\n3 1 7\n")
    put("barcodes.tsv", "AAC-1\nAAG-1\n")
    with pytest.raises(FileError, match=r"features\.tsv\.gz is missing"):
        read(tmp_path)
    put(f"{features}.tsv", "E1\tTBCE\nE2\tMYC\nE3\tTBCE\n")
    for source in (tmp_path, matrix_file):
        matrix, description = read(source)
        assert matrix.tolist() == [[0, 0, 7], [5, 0, 0]]
        assert description.feature_names.tolist() == ["TBCE_E1", "MYC", "TBCE_E3"]
        assert description.sample_ids.tolist() == ["AAC-1", "AAG-1"]
    put("barcodes.tsv", "AAC-1\n")
    with pytest.raises(SloresError, match="has 1 lines, but the matrix needs 2"):
        read(tmp_path)
