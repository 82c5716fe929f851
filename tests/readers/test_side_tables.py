import numpy as np
import pandas as pd
import pytest

from slores_ooc.errors import InputError
from slores_ooc.readers import read_feature_table, read_sample_table
from slores_ooc.schema.names import TEXT
from tests.readers.helpers import write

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
