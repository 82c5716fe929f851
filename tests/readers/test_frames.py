"""pandas DataFrames and Parquet."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from slores_ooc.errors import FileError, InputError
from tests.readers.helpers import read, read_labelled


@pytest.fixture
def frame():
    columns = {
        "f": np.float32([0.5, np.nan, 2, 3]),
        "i": np.int8([1, 2, 3, 4]),
        "flag": [True, False, True, True],
        "gaps": pd.array([2**40, None, 0, 1], "Int64"),
        "maybe": pd.array([None, True, False, True], "boolean"),
        "Label": pd.Categorical(["u", "v", None, "u"]),
    }
    return pd.DataFrame(columns, ["w", "x", "007", "z"])


@pytest.fixture(params=["memory", "parquet"])
def stored(request, tmp_path):
    def store(frame):
        if request.param == "memory":
            return frame
        frame.to_parquet(tmp_path / "a", row_group_size=3)
        return tmp_path / "a"

    return store


def test_mixed_columns(frame, stored):
    matrix, description = read(stored(frame), 1000, label="label")
    assert np.array_equal(matrix, frame.iloc[:, :5].astype(float), equal_nan=True)
    assert description.feature_names.tolist() == list(frame.columns[:5])
    assert description.sample_ids.tolist() == list(frame.index)
    assert read_labelled(stored(frame), label="label")[1] == ["u", "v", "u"]


def test_only_a_default_index_gives_no_ids(frame, stored):
    plain = frame[["i"]].reset_index(drop=True)
    assert read(stored(plain))[1].sample_ids is None
    assert read(stored(plain[2:]))[1].sample_ids.tolist() == ["2", "3"]
    assert read_labelled(stored(plain.iloc[[3, 0, 1]]), y=pd.Series([5, 6, 7], [1, 3, 0]))[1] == [6, 7, 5]
    for named in (frame[["i"]].rename_axis("who"), frame[["i"]].rename_axis("who").reset_index()):
        assert read(stored(named), id_column="who")[1].sample_ids.tolist() == list(frame.index)


@pytest.mark.parametrize("column", [list("1212"), pd.to_datetime(["2024-01-01"] * 4)])
def test_text_is_never_turned_into_numbers(frame, stored, column):
    source = stored(frame[["i"]].assign(extra=column))
    with pytest.raises(InputError, match=r"'extra' holds text.*drop"):
        read(source)
    assert read(source, drop=("extra",))[0].shape == read(source, ignore=("EXTRA", "y"))[0].shape == (4, 1)


def test_sparse_and_object_frames():
    matrix = np.eye(3) * 2
    found, description = read(pd.DataFrame(matrix).astype(pd.SparseDtype(float, 0)))
    assert np.array_equal(found, matrix) and description.sparse and description.feature_names is None
    found, _ = read(pd.DataFrame({"a": [1, None, pd.NA], "b": [0.5, True, 3]}, dtype=object))
    assert np.array_equal(found, [[1, 0.5], [np.nan, 1], [np.nan, 3]], equal_nan=True)


def test_parquet_decimals_and_half_floats(tmp_path):
    pd.DataFrame({"d": [Decimal("0.3"), None], "h": np.float16([1.5, 2])}).to_parquet(tmp_path / "a.parquet")
    assert np.array_equal(read(tmp_path / "a.parquet")[0], [[0.3, 1.5], [np.nan, 2]], equal_nan=True)


def test_a_partitioned_folder(tmp_path):
    table = pd.DataFrame({"a": [1.0, 2, 3], "y": [10, 2, 10]})
    table.to_parquet(tmp_path, partition_cols=["y"], index=False)
    table[:0][["a"]].to_parquet(tmp_path / "y=2" / "empty.parquet")
    (tmp_path / "_SUCCESS").touch()
    matrix, labels, _ = read_labelled(tmp_path, label="y")
    assert (matrix.tolist(), labels) == ([[2], [1], [3]], [2, 10, 10])
    with pytest.raises(InputError, match="column 'y'"):
        read(tmp_path)


def test_damaged_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"a": np.arange(500.0)}).to_parquet(path, write_page_checksum=True)
    content = path.read_bytes()
    for damaged in (content[:-20], content[:200] + b"damage" + content[206:]):
        path.write_bytes(damaged)
        with pytest.raises(FileError, match="cannot be read as Parquet"):
            read(path)
