import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_svmlight_file

from slores_ooc import events
from slores_ooc.errors import FileError, InputError, SloresError
from slores_ooc.readers import ReadOptions, open_source
from slores_ooc.readers.formats import libsvm
from tests.readers.helpers import mutations, read, read_labelled, seeded, write

CLEAN = "+1 1:0.5 3:-2\n-1 2:1e3\n+1\n"
MATRIX = [[0.5, 0, -2], [0, 1000, 0], [0, 0, 0]]
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture(autouse=True, scope="module", params=[0, np.inf], ids=["compiled", "interpreted"])
def parser(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(libsvm, "_WORTH_COMPILING", request.param)
        yield


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", " \t ").rstrip(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        b"# caf\xe9 1:2\n1.0 qid:7 1:.5 3:-2. # 9:9\n\n-1 qid:7 2:1000#x\n1 2:0\n",
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
    ],
)
def test_spellings_are_recognised_without_a_suffix(tmp_path, content):
    matrix, description = read(write(tmp_path, content, "data"))
    assert matrix.tolist() == MATRIX
    assert description.labels.tolist() == [1, -1, 1] and description.labels.dtype == np.int64
    assert (description.index_base, description.open_ended, description.sparse) == (1, True, True)


@seeded(60)
@given(st.lists(st.tuples(finite, st.dictionaries(st.integers(0, 300), finite, max_size=80)), min_size=1, max_size=8))
def test_round_trip_with_lines_longer_than_the_buffer(tmp_path, rows):
    text = "".join(f"{label!r} " + " ".join(f"{j}:{row[j]!r}" for j in sorted(row)) + "\n" for label, row in rows)
    matrix, description = read(write(tmp_path, text, "a.svm"), 1000, index_base=0, n_features=301)
    assert matrix.tolist() == [[row.get(j, 0) for j in range(301)] for _, row in rows]
    assert description.labels.tolist() == [label for label, _ in rows]


@seeded(300)
@given(mutations(b"1 1:0.5 3:-2e1 # c\n-1 qid:3 2:10\n0.5 1:7 4:1.25\n"))
def test_a_mutated_file_is_refused_or_read_as_scikit_learn_reads_it(tmp_path, content):
    try:
        matrix, description = read(write(tmp_path, content, "a.svm"), index_base=0, n_features=500)
    except SloresError as error:
        assert "a.svm" in str(error)
        return
    if description.labels is not None and description.unlabelled is None:
        expected, labels = load_svmlight_file(
            io.BytesIO(content.replace(b"\r", b"\n")), n_features=500, zero_based=True
        )
        assert np.array_equal(matrix, expected.toarray()) and np.array_equal(description.labels, labels)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1 1:1\n1 2:1 2:3\n", {}, "line 2.*must ascend"),
        ("1 1000000000000000:1\n", {}, "line 1.*beyond the limit"),
        ("1 " + "9" * 40 + ":1\n", {}, "beyond the limit"),
        ("1 -3:1\n", {}, "line 1: '-3:1'"),
        ("1 1:1\n1 3:", {}, "line 2, feature 3.*cut short"),
        ("1 1:1 25", {}, "line 1: '25'"),
        ("1 1:1,5\n", {}, "decimals with a point"),
        ("1 1:1_0\n", {}, "not index:number"),
        ("1,2 1:1\n", {}, "multilabel"),
        ("1 1:1\n\n1 2:nan\n", {}, "line 3, feature 2.*`?missing"),
        ("1 2:1e999\n", {"missing": "zero"}, "feature 2.*infinite"),
        ("1e999 2:1\n", {}, "infinite"),
        ("1 0:1\n", {"index_base": 1}, "index_base=0"),
        ("1 4:1\n", {"n_features": 3}, "beyond the 3 features"),
        ("1 3:1\n", {"n_features": 3, "index_base": 0}, "beyond the 3 features"),
        ("1 3:1\n1 0:1\n", {"n_features": 3}, "from 0 to 3"),
        ("# nothing\n", {}, "no samples"),
        ("1 1:1\n", {"label": "y"}, "label`? does not apply"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content, "a.svm"), **options)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_truncated_archive(tmp_path, compress):
    with pytest.raises(FileError, match="cut short"):
        read(write(tmp_path, compress(CLEAN.encode() * 50)[:-9], "a.svm.gz"))


def test_files_share_one_index_base_and_sort_naturally(tmp_path):
    write(tmp_path, "10 0:1\n", "part10.svm")
    write(tmp_path, "2 1:5 2:6\n", "part2.svm")
    matrix, description = read(tmp_path / "part*.svm")
    assert matrix.tolist() == [[0, 5, 6], [1, 0, 0]]
    assert (description.labels.tolist(), description.index_base) == ([2, 10], 0)


def test_stated_width_and_missing_values(tmp_path):
    matrix, description = read(write(tmp_path, "1 2:NaN\n", "a.svm"), n_features=4, missing="mean")
    assert np.array_equal(matrix, [[0, np.nan, 0, 0]], equal_nan=True) and not description.open_ended


def test_lines_without_labels(tmp_path):
    assert read(write(tmp_path, "1:2 2:1\n2:3\n", "a"))[1].labels is None
    matrix, labels, notes = read_labelled(write(tmp_path, "1 1:2\n 2:3\n\n0 1:4", "a"))
    assert (matrix.tolist(), labels) == ([[2, 0], [4, 0]], [1, 0])
    assert "left out 1 of 3" in notes and "not samples: 1" in notes and "no line end" in notes


def test_a_huge_index_costs_no_memory_and_progress_ends_at_the_size(tmp_path):
    path, seen = write(tmp_path, "1 2000000000:1\n", "a.svm"), []
    source = open_source(path, ReadOptions())
    with events.listening(seen.append):
        (piece,) = source.pieces(100_000)
    assert piece.values.indptr.size == 2 and source.describe().n_features == 2_000_000_000
    assert events.Progress("read a.svm", 15, 15) in seen
