"""A folder's files are all read, or named."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.readers.formats.parquet import load_columns
from tests.readers.helpers import read


def part(path, value=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"a": [value]}).to_parquet(path)


@pytest.mark.parametrize("name", ["1.parquet.gzip", "1.snappy.PARQUET", "000001_0", "1.parq", "part-1.c000"])
def test_parts_are_read_whatever_their_writer_calls_them(tmp_path, name):
    part(tmp_path / name, 1)
    assert read(tmp_path)[0].tolist() == [[1]]
    part(tmp_path / "z.parquet", 2)
    for marker in ("_SUCCESS", "_metadata", "_common_metadata", ".z.parquet.crc", "_committed_12", ".DS_Store"):
        (tmp_path / marker).write_text("x")
    (tmp_path / "_temporary").mkdir()
    assert read(tmp_path)[0].tolist() == [[1], [2]]


@pytest.mark.parametrize("name", ["more.csv", "b.parquet.bak", "_b.parquet", ".b.parquet", "_temporary/b.parquet"])
def test_any_other_file_is_refused_by_name(tmp_path, name):
    part(tmp_path / "a.parquet")
    part(tmp_path / name)
    with pytest.raises(InputError, match=f"{name} is .*move it out"):
        read(tmp_path)


def test_a_delta_table_is_refused(tmp_path):
    part(tmp_path / "a.parquet")
    part(tmp_path / "_delta_log" / "0.checkpoint.parquet")
    with pytest.raises(InputError, match="Delta table"):
        read(tmp_path)


def test_links_are_followed_once(tmp_path):
    data = tmp_path / "data"
    part(data / "_day=1" / "p.parquet", 1)
    part(tmp_path / "archive" / "p.parquet", 2)
    (data / "_day=2").symlink_to(tmp_path / "archive")
    matrix, description = read(data, label="_day")
    assert matrix.tolist() == [[1], [2]] and description.labels.tolist() == [1, 2]
    for target, message in ((data, "link back"), (tmp_path / "archive", "same file"), (tmp_path / "no", "to nothing")):
        (data / "_day=3").symlink_to(target)
        with pytest.raises(InputError, match=message):
            read(data, label="_day")
        (data / "_day=3").unlink()


@pytest.mark.parametrize(
    ("index", "are_ids"),
    [
        (range(6), False),
        ([0, 1, 2] * 2, False),
        ([5, 0, 3, 1, 2, 4], True),
        (range(7, 13), True),
        (list("uvwxyz"), True),
    ],
)
def test_dasks_default_index_is_not_ids(tmp_path, index, are_ids):
    frame = pd.DataFrame({"a": np.arange(6.0)}, index)
    dd.from_pandas(frame, npartitions=2, sort=False).to_parquet(tmp_path)
    matrix, description = read(tmp_path)
    assert np.array_equal(matrix, frame) and not description.notes
    if are_ids:
        assert description.sample_ids.tolist() == [str(name) for name in index]
    else:
        assert description.sample_ids is None and load_columns(str(tmp_path / "part.0.parquet"))[2] is None


def test_a_first_categorical_column_may_hold_ids(tmp_path):
    pd.DataFrame({"who": pd.Categorical(["7", "8", "9"]), "a": 1.0}).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path)[1].sample_ids.tolist() == ["7", "8", "9"]


def test_a_10x_folder_names_the_files_that_it_leaves_out(tmp_path):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sp.coo_array(np.array([[1, 2], [0, 3]])))
    for name in ("barcodes.tsv", "features.tsv", ".DS_Store"):
        (tmp_path / name).write_text("a\nb\n")
    assert not read(tmp_path)[1].notes
    (tmp_path / "genes.tsv").write_text("c\nd\n")
    assert "left out 'genes.tsv'" in read(tmp_path)[1].notes[0]
