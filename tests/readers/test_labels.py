import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from slores_ooc.errors import InputError, SloresError
from slores_ooc.readers import ReadOptions, resolve_labels
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import as_labels
from slores_ooc.schema.names import TEXT
from tests.readers.helpers import mutations, seeded, write

IDS = np.array(["a", "b", "007"], TEXT)


def resolve(y=None, ids=IDS, **options):
    labels, rows, notes = resolve_labels(Description(3, 2, sample_ids=ids), ReadOptions(**options), y, "the data")
    return labels.tolist(), None if rows is None else rows.tolist(), " | ".join(notes)


@pytest.mark.parametrize(
    ("values", "expected", "dtype"),
    [
        (["+1", "-1", " 1"], [1, -1, 1], np.int64),
        (["1.0", "0"], [1, 0], np.int64),
        (["1,0", "-1,0"], [1, -1], np.int64),
        (np.array([[1.0], [2.0]], np.float16), [1, 2], np.int64),
        ([0.5, 1], [0.5, 1], np.float64),
        ([True, False], [True, False], bool),
        (["TRUE", "false"], [True, False], bool),
        (np.array([b"x", b"1"]), ["x", "1"], TEXT),
        (pd.Series(["u", "v"], dtype="category"), ["u", "v"], TEXT),
        (pd.Series([1, 0], dtype="Int8"), [1, 0], np.int64),
    ],
)
def test_as_labels(values, expected, dtype):
    labels = as_labels(values, "y")
    assert labels.tolist() == expected and labels.dtype == dtype


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, np.nan, 0], "position 1 is nan"),
        (["a", "b", float("nan")], "position 2"),
        ([None, 1, 0], "position 0 is None"),
        (np.array([0, 1, np.inf]), "position 2 is inf"),
        (pd.Series([True, None, False], dtype="boolean"), "position 1"),
        (np.ma.masked_equal([0, 9, 1], 9), "position 1"),
        ([1, 0, 1, 0], "4 labels, but the data has 3 samples"),
        (np.eye(3), r"shape \(3, 3\)"),
        ([[1], [1, 2], [3]], "position 0 is a list"),
        ("abc", "is a str"),
        (np.ones(3, complex), "complex"),
        (pd.Series([1, 0, 1], ["a", "a", "b"]), "repeats the sample ID 'a'"),
        (pd.Series([1, 0, 1], ["x", "y", "7"]), "no sample ID in common"),
    ],
)
def test_bad_labels_in_memory(y, message):
    with pytest.raises(InputError, match=message):
        resolve(y)


def test_a_series_joins_on_its_index_unless_that_is_the_default():
    labels, rows, notes = resolve(pd.Series([1, 0, 5], ["007", "a", "z"]))
    assert (labels, rows) == ([0, 1], [0, 2])
    assert "not in the data: 'z'" in notes and "not in y: 'b'" in notes
    assert resolve(pd.Series([1, 0, 5]))[:2] == ([1, 0, 5], None)


def test_a_series_with_the_very_index_of_the_data_may_repeat_ids():
    assert resolve(pd.Series([1, 0, 5], list("aab")), np.array(list("aab"), TEXT))[:2] == ([1, 0, 5], None)


def test_a_join_of_many_ids():
    order = np.random.default_rng(0).permutation(20_000)
    description = Description(len(order), 1, sample_ids="s" + order.astype(TEXT))
    y = pd.Series(range(len(order)), [f"s{at}" for at in range(len(order))])
    assert np.array_equal(resolve_labels(description, ReadOptions(), y, "the data")[0], order)


def test_no_labels():
    assert resolve_labels(Description(3, 2), ReadOptions(), None, "the data") == (None, None, [])


@pytest.mark.parametrize(
    ("content", "options", "labels", "rows"),
    [
        ("1.000e+00\n0.000e+00\n1.000e+00\n", {}, [1, 0, 1], None),
        ("0\n1\n1\n\n\n", {}, [0, 1, 1], None),
        ("y\n1\n0\n1\n", {}, [1, 0, 1], None),
        ("outcome\nu\nv\nu\n", {}, ["u", "v", "u"], None),
        ("u\nv\nv\n", {}, ["u", "v", "v"], None),
        ("B cell\nT cell\nB cell\n", {}, ["B cell", "T cell", "B cell"], None),
        ("1\n\n0\n", {}, [1, 0], [0, 2]),
        ("1\n0\nNA\n", {}, [1, 0], [0, 1]),
        (",y\n0,1\n1,0\n2,0\n", {}, [1, 0, 0], None),
        ("007,u\na,v\nb,w\n", {}, ["v", "w", "u"], None),
        ("who,what\n007,1\nb,\na,0\n", {}, [0, 1], [0, 2]),
        ("what\twho\n1\t007\n1\tb\n0\ta\n", {}, [0, 1, 1], None),
        ('"x"\n"007" 1\n"b" 1\n"a" 0\n', {}, [0, 1, 1], None),
        ("age,who,Y\n5,007,1\n6,b,1\n7,a,0\n", {"label": "y"}, [0, 1, 1], None),
        ("p,q,y\na,007,1\nb,b,1\n007,a,0\n", {"label": "y", "labels_id": "q"}, [0, 1, 1], None),
        ("#FID IID PHENO\nf 007 2\nf b -9\ng a 1\n", {}, [1, 2], [0, 2]),
        ("f 007 2\nf b 0\ng a 1\n", {}, [1, 2], [0, 2]),
        ("id,y\na,1\nb,0\n007,1\nz,unknown\n", {}, [1, 0, 1], None),
        ("id,y\na,é\nb,o\n007,o\n".encode("cp1252"), {"encoding": "cp1252"}, ["é", "o", "o"], None),
    ],
)
def test_label_files(tmp_path, content, options, labels, rows):
    assert resolve(labels=write(tmp_path, content), **options)[:2] == (labels, rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n0\n", "2 labels, but the data has 3 samples"),
        ("id,y\na,1\na,0\nb,1\n", "repeats the sample ID 'a'"),
        ("id,y\n7,1\nA,0\nB,1\n", "no sample ID in common"),
        ("p,y\n7,1\n8,0\n9,1\n", "no sample ID in common"),
        ("id,y,z\na,1,1\nb,0,1\n", "label"),
        ("id,y\na,\nb,NA\n", "every sample's label is empty"),
        ("id\na\nb\n007\n", "IDs but no labels"),
    ],
)
def test_bad_label_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        resolve(labels=write(tmp_path, content))


def test_rows_numbered_from_zero_and_from_one_are_not_joined(tmp_path):
    with pytest.raises(InputError, match="shift"):
        resolve(ids=np.array(["0", "1", "2"], TEXT), labels=write(tmp_path, "id,y\n1,0\n2,1\n3,1\n"))


def test_notes_on_position_and_on_lookalike_classes(tmp_path):
    labels, _, notes = resolve(ids=None, labels=write(tmp_path, "id,y\nq,Case\nr,case\ns,case\n"))
    assert labels == ["Case", "case", "case"] and "by position" in notes and "'Case', 'case'" in notes


def test_binary_label_files(tmp_path):
    np.save(tmp_path / "y.npy", np.array([1, np.nan, 0], ">f4"))
    assert resolve(labels=tmp_path / "y.npy")[:2] == ([1, 0], [0, 2])
    pd.DataFrame({"y": ["u", None, "v"]}, ["007", "b", "a"]).to_parquet(tmp_path / "y.parquet")
    assert resolve(labels=tmp_path / "y.parquet")[:2] == (["v", "u"], [0, 2])
    np.save(tmp_path / "y.npy", np.array([1, "a", None], object))
    with pytest.raises(InputError, match="pickled"):
        resolve(labels=tmp_path / "y.npy")


@seeded(300)
@given(mutations(b'id,y\n007,1\n"b",0\na,1\nz,0\n'))
def test_a_mutated_label_file_is_refused_or_aligned(tmp_path, content):
    try:
        labels, rows, _ = resolve(labels=write(tmp_path, content))
    except SloresError as error:
        assert "data.csv" in str(error)
    else:
        assert len(labels) == (3 if rows is None else len(rows))
