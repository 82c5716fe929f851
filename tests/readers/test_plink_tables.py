"""Phenotype, covariate and group files in the forms that PLINK reads."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from slores_ooc.errors import InputError
from slores_ooc.readers import ReadOptions, resolve_labels
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT
from tests.readers.helpers import read_labelled, read_sample_table, write
from tests.readers.test_plink import trio

#: Family IDs, individual IDs, and the IDs that the data has.
PEOPLE = {
    "words": ("f f g g", "a b c d", "a b c d"),
    "numbers twice": ("11 12 13 14", "11 12 13 14", "11 12 13 14"),
    "no families": ("0 0 0 0", "11 12 13 14", "11 12 13 14"),
    "families only": ("11 12 13 14", "1 1 1 1", "11 12 13 14"),
    "both": ("f f g g", "1 2 1 2", "f_1 f_2 g_1 g_2"),
    "both as numbers": ("7 7 8 8", "1 2 1 2", "7_1 7_2 8_1 8_2"),
}
#: The start of the header and of each row.
FORMS = {
    "plink 2": ("#FID IID", "{f} {i}"),
    "plink 1": ("FID IID", "{f} {i}"),
    "lower case": ("fid iid", "{f} {i}"),
    "ID": ("FID ID", "{f} {i}"),
    "comments": ("##made by a script\n##FID and IID\n#FID IID", "{f} {i}"),
    "SID": ("#FID IID SID", "{f} {i} 0"),
    "parents": ("#FID IID PAT MAT", "{f} {i} 0 0"),
    "IID": ("IID", "{data}"),
    "#IID": ("#IID", "{data}"),
    "#IID SID": ("#IID SID", "{data} 1"),
    "none": (None, "{f} {i}"),
}


def table(folder, people, form, blank, titles, rows, name="table.txt"):
    """(the path, the data's IDs). The file lists the samples backwards."""
    family, individual, ids = (column.split() for column in PEOPLE[people])
    header, start = FORMS[form]
    lines = [
        f"{start.format(f=f, i=i, data=data)} {row}"
        for f, i, data, row in zip(family, individual, ids, rows, strict=True)
    ][::-1]
    lines = lines if header is None else [f"{header} {titles}", *lines]
    return write(folder, "".join(line.replace(" ", blank) + "\n" for line in lines), name), np.array(ids, TEXT)


def labels_of(path, ids, **options):
    description = Description(len(ids), 2, sample_ids=np.array(ids, TEXT))
    labels, rows, _ = resolve_labels(description, ReadOptions(labels=path, **options), None, "the data")
    return dict(zip(range(len(ids)) if rows is None else rows.tolist(), labels.tolist(), strict=True))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("people", PEOPLE)
def test_every_form_joins_on_the_ids_that_the_data_uses(tmp_path, people, form):
    for blank in (" ", "\t"):
        for gap in ("-9", "NA", "nan", "0", "-9.0"):
            path, ids = table(tmp_path, people, form, blank, "P", ["1", "2", "2", gap])
            assert labels_of(path, ids) == {0: 1, 1: 2, 2: 2}
        path, ids = table(tmp_path, people, form, blank, "age pc", ["50 0.5", "61 -0.1", "0 0.25", "7 1"])
        assert read_sample_table(path, ids, 4)[1].tolist() == [[50, 0.5], [61, -0.1], [0, 0.25], [7, 1]]
        path, ids = table(tmp_path, people, form, blank, "site", "xxyy")
        assert read_sample_table(path, ids, 4, text=True)[1].ravel().tolist() == list("xxyy")
        path, ids = table(tmp_path, people, form, blank, "age pc", ["50 0.5", "-9 1", "3 0.25", "7 1"])
        with pytest.raises(InputError, match=r"table.txt, line \d, column '(age|3)'.*-9 is PLINK's missing code"):
            read_sample_table(path, ids, 4)


@pytest.mark.parametrize("form", ["plink 2", "plink 1", "#IID", "none"])
@pytest.mark.parametrize("people", ["words", "numbers twice", "both", "both as numbers"])
def test_a_keep_list_is_not_labels(tmp_path, people, form):
    path, ids = table(tmp_path, people, form, " ", "", [""] * 4)
    with pytest.raises(InputError, match="holds sample IDs but no labels"):
        labels_of(path, ids)


@pytest.mark.parametrize(
    ("content", "name", "options", "expected"),
    [
        ("#FID IID PAT MAT SEX CAD\nf a 0 0 1 2\nf b 0 0 0 1\n", "a.psam", {}, {0: 2, 1: 1}),
        ("#IID SEX CAD\na 1 2\nb 0 1\n", "a.psam", {}, {0: 2, 1: 1}),
        ("#IID SEX CAD\na 1 2\nb 0 1\n", "a.psam", {"label": "SEX"}, {0: 1}),
        ("f a 0 0 1 2 0.5\nf b 0 0 2 -9 0.5\n", "a.fam", {}, {0: 2}),
        ("f a 1 -9\nf b 2 1\n", "a.txt", {"label": "4"}, {1: 1}),
        ("f\ta 2\nf b\t1\n", "a.txt", {}, {0: 2, 1: 1}),
        ("f a\t2\nf b\t1\n", "a.txt", {}, {0: 2, 1: 1}),
        ("FID\tIID P\nf\ta 2\nf\tb 1\n", "a.txt", {}, {0: 2, 1: 1}),
        ("FID\tIID\tcell type\nf\ta\tB cell\nf\tb\tT cell\n", "a.txt", {}, {0: "B cell", 1: "T cell"}),
        ("FID,IID,P\nf,a,-9\nf,b,1\n", "a.csv", {}, {1: 1}),
        ("FID IID P\nf a 0\nf b 1\n", "a.txt", {}, {0: 0, 1: 1}),
        ("FID IID P\nf a unknown\nf b 1\nf c 2\n", "a.txt", {}, {1: 1}),
        ("FID IID P\nf a NONE\nf b high\n", "a.txt", {}, {1: "high"}),
        ("f z NA\nf a -9\nf b 1\n", "a.txt", {}, {1: 1}),
        ("FID IID P\nnorth a 1\nsouth b 1\n", "a.txt", {"label": "FID"}, {0: "north", 1: "south"}),
        ("FID IID P\nb a 1\na b 2\n", "a.txt", {}, {0: 1, 1: 2}),
        ("FID IID P\nb a 1\na b 2\n", "a.txt", {"id_column": "FID"}, {0: 2, 1: 1}),
        ("FID IID P\nb a 1\na b 2\n", "a.txt", {"labels_id": "#FID"}, {0: 2, 1: 1}),
        ("FID IID chip P\nf 1 b 1\nf 2 a 2\n", "a.txt", {}, {0: 2, 1: 1}),
        ("P IID FID\n-9 a f\n1 b f\n", "a.txt", {}, {1: 1}),
        ("0,a,-9\n0,b,1\n", "a.csv", {}, {1: 1}),
        ("id,y\na,-9\nb,1\n", "a.csv", {}, {0: -9, 1: 1}),
    ],
)
def test_phenotype_files(tmp_path, content, name, options, expected):
    assert labels_of(write(tmp_path, content, name), ["a", "b"], **options) == expected


def test_individual_ids_are_no_values_but_families_may_be_groups(tmp_path):
    path, ids = table(tmp_path, "both as numbers", "plink 2", " ", "P", "1212")
    with pytest.raises(InputError, match="'IID' holds sample IDs"):
        labels_of(path, ids, label="IID")
    with pytest.raises(InputError, match="'IID' holds sample IDs"):
        read_sample_table(path, ids, 4, columns=("IID",))
    assert read_sample_table(path, ids, 4, columns=("FID",), text=True)[1].ravel().tolist() == list("7788")


def test_a_second_column_that_may_be_ids_or_values(tmp_path):
    ids, content = np.array(list("abc"), TEXT), "a 1 50\nb 2 60\nc 1 70\n"
    path = write(tmp_path, content, "a.txt")
    with pytest.raises(InputError, match=r'labels_id="FID".*labels_id=1'):
        read_sample_table(path, ids, 3)
    assert read_sample_table(path, ids, 3, id_column="FID")[0] == ["3"]
    assert read_sample_table(path, ids, 3, id_column="1")[0] == ["2", "3"]
    assert read_sample_table(write(tmp_path, content, "a.cov"), ids, 3)[0] == ["3"]
    assert read_sample_table(write(tmp_path, "a 50 -9\nb 60 1\nc 70 1\n", "a.txt"), ids, 3)[1][0].tolist() == [50, -9]


def test_numeric_ids_that_other_programs_have_rewritten(tmp_path):
    ids = np.array(["11", "12", "13"], TEXT)
    assert labels_of(write(tmp_path, "0 13 unknown\n0 12 1\n0 11 2\n"), ids) == {0: 2, 1: 1}
    with pytest.raises(InputError, match=r"'\.0' appended"):
        read_sample_table(write(tmp_path, "0.0 13.0 5\n0.0 12.0 6\n0.0 11.0 7\n"), ids, 3)
    path = write(tmp_path, "1,13,5\n2,12,6\n2,11,7\n")
    with pytest.raises(InputError, match='labels_id="IID"'):
        read_sample_table(path, ids, 3)
    assert read_sample_table(path, ids, 3, id_column="IID")[1].tolist() == [[7], [6], [5]]


def test_the_suffix_shows_the_ids_where_the_data_has_none(tmp_path):
    assert read_sample_table(write(tmp_path, "0 7 0.5\n0 3 0.1\n", "a.eigenvec"), None, 2)[0] == ["3"]
    assert read_sample_table(write(tmp_path, "1 0.7 0.5\n1 0.3 0.1\n", "a.cov"), None, 2)[0] == ["1", "2", "3"]


def test_family_ids_that_match_more_samples_than_the_individual_ids_are_refused(tmp_path):
    with pytest.raises(InputError, match='labels_id="FID" or labels_id="IID"'):
        labels_of(write(tmp_path, "FID IID P\n1 3 1\n2 4 2\n3 5 1\n"), list("123"))


def test_a_frame_with_plinks_columns():
    frame = pd.DataFrame({"#FID": [0, 0], "IID": [8, 7], "age": [50, -9]})
    assert read_sample_table(frame, np.array(["8"], TEXT), 1)[0] == ["age"]
    with pytest.raises(InputError, match="PLINK's missing code"):
        read_sample_table(frame, np.array(["7", "8"], TEXT), 2)


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
@pytest.mark.parametrize("header", ["", "FID IID P\n", "##note\n#FID\tIID\tP\n"])
def test_plink2_keeps_the_same_phenotypes(tmp_path, header):
    stem = trio(tmp_path).with_suffix("")
    path = write(tmp_path, header + "h e NA\ng d 1\ng c -9\nf b 2\nf a 0\n", "p.txt")
    command = ["plink2", "--bfile", stem, "--no-psam-pheno", "--pheno", path, "--make-just-fam", "--memory", "640"]
    subprocess.run([*command, "--threads", "1", "--out", tmp_path / "out"], check=True, capture_output=True)
    expected = pd.read_csv(tmp_path / "out.fam", sep="\t", header=None)[5]
    assert read_labelled(stem, labels=path)[1] == expected[expected != -9].tolist() == [2, 1]
