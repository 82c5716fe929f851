"""What Excel and Spark write, and the formats that are only recognised."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file

import slores_ooc as so
from slores_ooc.errors import InputError, SloresError
from tests.readers.helpers import read, real_file, write
from tests.samples import make, write_libsvm

VECTOR = pa.struct(
    {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
)


def test_a_workbook_gives_what_its_frames_give(tmp_path):
    X, y = make(40, 5)
    frame = pd.DataFrame(X.round(6), pd.Index(range(1001, 1041), name="id"), ["a", "b\tc", 'd"', "é", "f"])
    facts = pd.DataFrame({"ill": np.where(y, "yes", "no"), "age": np.arange(40.0) % 7}, frame.index)
    book = tmp_path / "study.xlsx"
    with pd.ExcelWriter(book) as writer:
        frame.to_excel(writer, sheet_name="levels")
        facts[::-1].to_excel(writer, sheet_name="people")
    path = so.fit_path(book, id_column="id", labels=book, label="ill", covariates=f"{book}:age", ratios=[0.2])
    truth = so.fit_path(frame, facts.ill, covariates=facts[["age"]], ratios=[0.2])
    np.testing.assert_allclose(
        path.decision_function(frame, 0, covariates=facts), truth.decision_function(frame, 0, covariates=facts)
    )
    assert read(book, sheet="people", label="ill", id_column="id")[1].sample_ids[0] == "1040"
    with pytest.raises(InputError, match=r"no sheet 'x'.*'levels', 'people'"):
        read(book, sheet="x")
    with pytest.raises(SloresError, match=r"cut\.xlsx.*cut short"):
        read(write(tmp_path, book.read_bytes()[:-100], "cut.xlsx"))


def test_spark_vectors_and_lists(tmp_path):
    cells = [
        {"type": 0, "size": 4, "indices": [1, 3], "values": [2.0, 5.0]},
        {"type": 1, "size": None, "indices": None, "values": [1.0, 0.0, 3.0, 4.0]},
        {"type": 0, "size": 4, "indices": [], "values": []},
    ]
    table = pa.table(
        {"v": pa.array(cells, VECTOR), "label": [0, 1, 0], "age": [7, 8, 9], "e": [[1, 2], [3, 4], [5, 6]]}
    )
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=2)
    matrix, description = read(tmp_path / "a.parquet", label="label")
    columns = dict(zip(description.feature_names.tolist(), matrix.T.tolist(), strict=True))
    vectors = {"v[0]": [0, 1, 0], "v[1]": [2, 0, 0], "v[2]": [0, 3, 0], "v[3]": [5, 4, 0]}
    assert columns == vectors | {"age": [7, 8, 9], "e[0]": [1, 3, 5], "e[1]": [2, 4, 6]} and description.sparse


@pytest.mark.parametrize(("last", "message"), [([1.0], "has 1 values, and the first 2"), (None, "there is no vector")])
def test_an_odd_vector_is_placed(tmp_path, last, message):
    pq.write_table(pa.table({"v": [[1.0, 2.0], [3.0, 4.0], last]}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match=f"row 2 .*'v'.*{message}"):
        read(tmp_path / "a.parquet")


@pytest.mark.parametrize("name", ["spark_vector", "spark_vector_first"])
def test_real_spark_output(tmp_path, name):
    expected, labels = load_svmlight_file(next(real_file("more/spark_libsvm").glob("part*")), n_features=2**18)
    store = so.ingest(real_file(f"more/{name}"), tmp_path / "x", label="label")
    hashed = store.columns(np.arange(2**18))  # a count of the words may follow
    assert store.layout == "sparse" and np.array_equal(store.labels, labels) and not (hashed != expected).nnz


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", ["libsvm", "csv"])
def test_the_parts_of_a_job_are_read_in_order(tmp_path, kind, threads):
    X, y = make(120, 30, kind="sparse")
    X, folder = sp.csr_matrix(X), tmp_path / "out"
    folder.mkdir()
    for part, rows in enumerate([range(0), *np.array_split(np.arange(120), 11)]):
        path = folder / f"part-{part:05}-ab-c000.{kind}"
        if kind == "libsvm":
            write_libsvm(path, X[rows], y[rows])
        else:
            pd.DataFrame(X[rows].toarray()).add_prefix("x").assign(y=y[rows]).to_csv(path, index=False)
    write(folder, "", "_SUCCESS")
    write(folder, "crc", f".{path.name}.crc")
    options = {"threads": threads, **({"label": "y"} if kind == "csv" else {"n_features": 30})}
    store = so.ingest(folder, tmp_path / "x", **options)
    np.testing.assert_allclose(store.columns().toarray(), X.toarray())
    assert np.array_equal(store.labels, y)
    write(folder, path.read_text() + ("1 3:x\n" if kind == "libsvm" else "1,2\n"), path.name)
    with pytest.raises(InputError, match=f"{path.name}, line 1[12]"):
        so.ingest(folder, tmp_path / "y", **options)


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"1 |f 13:0.03 24:0.04\n-1 |f 9:1\n", "Vowpal Wabbit"),
        (b"% news\n@relation grain\n@attribute text string\n", "ARFF"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), "R data"),
        (b'{"a": 1}\n', "JSON"),
    ],
    ids=["vw", "arff", "rds", "json"],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, what):
    with pytest.raises(InputError, match=f"{what}.*does not read") as caught:
        read(write(tmp_path, content, "data"))
    assert "damaged" not in str(caught.value) and "cut short" not in str(caught.value)
