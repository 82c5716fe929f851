import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from slores_ooc.errors import InputError, SloresError
from slores_ooc.readers import ReadOptions, read_feature_table, read_sample_table, resolve_labels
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
        ("id,y,z\na,1,1\nb,0,1\n", "--label"),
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
    labels, _, notes = resolve(ids=None, labels=write(tmp_path, "id,y\nq,Case\nr,case\ns,no\n"))
    assert labels == ["Case", "case", "no"] and "by position" in notes and "'Case', 'case'" in notes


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


@pytest.mark.parametrize(
    "content",
    [
        "id,age,bmi\n007,30,3.5\nz,NA,x\na,10,1.5\nb,20,2.5\n",
        "age;who;bmi\n30;007;3,5\n10;a;1,5\n20;b;2,5\n",
        "FID IID age bmi\nf 007 30 3.5\nf a 10 1.5\nf b 20 2.5\n",
        "age,bmi\n10,1.5\n20,2.5\n30,3.5\n",
        ",age,bmi\n0,10,1.5\n1,20,2.5\n2,30,3.5\n",
    ],
)
def test_sample_tables(tmp_path, content):
    path = write(tmp_path, content)
    names, values = read_sample_table(path, IDS, 3)
    assert (names, values.tolist()) == (["age", "bmi"], [[10, 1.5], [20, 2.5], [30, 3.5]])
    names, values = read_sample_table(path, IDS, 3, columns=("BMI",))
    assert (names, values.tolist()) == (["bmi"], [[1.5], [2.5], [3.5]])


def test_sample_tables_in_other_forms(tmp_path):
    frame = pd.DataFrame({"site": ["x", "y", "y"], "w": [3, 1, 2]}, ["007", "a", "b"])
    assert read_sample_table(frame, IDS, 3, columns=("w",))[1].tolist() == [[1], [2], [3]]
    groups = read_sample_table(frame, IDS, 3, columns=("site",), text=True)[1]
    assert groups.tolist() == [["y"], ["y"], ["x"]] and groups.dtype == TEXT
    np.save(tmp_path / "w.npy", [1, 2, 3])
    assert read_sample_table(tmp_path / "w.npy", IDS, 3)[1].tolist() == [[1], [2], [3]]
    assert read_sample_table(write(tmp_path, "1\n2\n3\n"), None, 3)[1].tolist() == [[1], [2], [3]]


def test_measurements_that_overlap_numeric_ids_are_not_ids(tmp_path):
    ids = np.array(["1", "2", "3"], TEXT)
    names, values = read_sample_table(write(tmp_path, "visits,age\n3,50\n1,60\n7,70\n"), ids, 3)
    assert (names, values[:, 0].tolist()) == (["visits", "age"], [3, 1, 7])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,w\na,1\nb,2\n", "no row for 1 of the samples: '007'"),
        ("id,w\na,1\nb,\n007,2\n", "line 3, column 'w': the value is missing"),
        ("id,w\na,1\nb,inf\n007,2\n", "infinite"),
        ("id,sex\na,m\nb,f\n007,m\n", "line 2, column 'sex': 'm' is not a number"),
        ("1\n2\n", "2 rows, but the data has 3"),
        ("w\n0,5\n1,5\n2,5\n", "header has 1 names"),
    ],
)
def test_bad_sample_tables(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_sample_table(write(tmp_path, content), IDS, 3)


def test_feature_tables(tmp_path):
    names, values = read_feature_table(write(tmp_path, "0\n1\n2.5\n"))
    assert names is None and values.tolist() == [0, 1, 2.5]
    for header in ("", "name,value\n"):
        names, values = read_feature_table(write(tmp_path, header + "gene_a,0\nrs7,2.5\n"))
        assert (names.tolist(), values.tolist()) == (["gene_a", "rs7"], [0, 2.5])
    with pytest.raises(InputError, match="'x' more than once"):
        read_feature_table(write(tmp_path, "x,1\nx,2\n"))
