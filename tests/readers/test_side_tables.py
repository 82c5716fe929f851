import numpy as np
import pandas as pd
import pytest

from slores_ooc.errors import InputError
from slores_ooc.readers import ReadOptions, read_feature_table
from slores_ooc.readers.tables.side_tables import read_label_file, with_label_ids
from slores_ooc.schema.names import TEXT
from tests.readers.helpers import read_sample_table, write

IDS = np.array(["a", "b", "007"], TEXT)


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


CODES = np.array([str(7001 + 37 * at % 30) for at in range(30)], TEXT)


def rows_of(header, *columns):
    return header + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("content", "ids", "message", "options", "names"),
    [
        (rows_of("eid,age\n", CODES, [5] * 30), None, "labels_id='eid'", {"id_column": "eid"}, ["age"]),
        (rows_of("pay,age\n", CODES, [5] * 30), None, "FILE:A,B", {"columns": ("pay", "age")}, ["pay", "age"]),
        ("site_id,a,b\n1,2,3\n1,5,6\n", None, "IDs or values", {"columns": ("site_id", "a")}, ["site_id", "a"]),
        ("p,q,w\na,b,1\nb,a,2\n", ["a", "b"], "labels_id", {"id_column": "q", "columns": ("w",)}, ["w"]),
        ("id,patient_id,w\na,7,1\nb,7,2\n", ["a", "b"], "'patient_id' looks like IDs", {"columns": ("w",)}, ["w"]),
    ],
)
def test_a_doubt_about_ids_names_the_option_that_settles_it(tmp_path, content, ids, message, options, names):
    path, n_samples = write(tmp_path, content), content.count("\n") - 1
    ids = None if ids is None else np.array(ids, TEXT)
    with pytest.raises(InputError, match=message):
        read_sample_table(path, ids, n_samples)
    assert read_sample_table(path, ids, n_samples, **options)[0] == names


@pytest.mark.parametrize(
    ("content", "ids", "options", "message"),
    [
        (rows_of("eid,y,z\n", [*CODES[10:], *range(10)], [0, 1] * 15, [0] * 30), CODES, {"label": "y"}, "labels_id"),
        (rows_of("", CODES), CODES, {}, "IDs but no labels"),
        (rows_of("id,chip\n", CODES, "c" + CODES), CODES, {}, "IDs but no labels.*label='chip'"),
        ("y,age\n0,50\n1,50\n1,60\n", None, {}, "label"),
        (",y\n0,1\n1,0\n2,1\n", np.array(["2", "40", "77"], TEXT), {}, 'id_column="none"'),
    ],
)
def test_label_files_that_are_in_doubt(tmp_path, content, ids, options, message):
    with pytest.raises(InputError, match=message):
        read_label_file(ReadOptions(labels=write(tmp_path, content), **options), ids, 3 if ids is None else len(ids))


def test_the_first_look_leaves_doubts_to_the_ids_of_the_data(tmp_path):
    options = with_label_ids(ReadOptions(labels=write(tmp_path, rows_of("y,who\n", "uv" * 15, "s" + CODES))))
    assert np.array_equal(read_label_file(options, "s" + CODES, 30)[2], "s" + CODES)


def test_row_numbers_give_way_to_ids_that_match_fewer_samples(tmp_path):
    options = ReadOptions(labels=write(tmp_path, ",id,y\n1,3,u\n2,1,v\n3,9,u\n"))
    assert read_label_file(options, np.array(list("123"), TEXT), 3)[2].tolist() == ["3", "1", "9"]
