import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slores_ooc.errors import InputError, SloresError
from slores_ooc.readers import files
from tests.readers.helpers import mutations, read, read_labelled, seeded, write

CLEAN = "id,größe,b,label\n007,1.5,-2,yes\n08,0.25,1000,no\nx9,3,4.125,yes\n"
MATRIX = [[1.5, -2], [0.25, 1000], [3, 4.125]]
GENES = "about,gene,s1,s2,s3\nkinase,A,1,2,3\nkinase,B,4.5,5,6\n"


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), text)
    return buffer.getvalue()


def each_cell(form):
    return "".join(",".join(form.format(cell) for cell in line.split(",")) + "\n" for line in CLEAN.splitlines())


SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_cell('"{}"').replace(".", ","),
    "excel sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",", "   "),
    "quoted": each_cell('"{}"'),
    "padded": each_cell("  {} "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiters on data only": CLEAN.replace("yes\n", "yes,\n").replace("no\n", "no,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "title": "Study of March, 2024\n\n" + CLEAN,
    "padded title": "Study,,,\n,,,\n" + CLEAN,
    "spanning headings": "Details,Values,,\n" + CLEAN,
    "comments": "# a, b, c, d\n# more\n" + CLEAN,
    "commented header": "#" + CLEAN,
    "unnamed row names": CLEAN.removeprefix("id"),
    "R row names": each_cell('"{}"').removeprefix('"id",'),
    "label in capitals": CLEAN.replace("label", "LABEL"),
    "typeset": CLEAN.replace("-2", "\N{MINUS SIGN}2").replace("1000", '"1,000.0"'),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_clean_table(tmp_path, spelling):
    matrix, description = read(write(tmp_path, SPELLINGS[spelling], "data.txt"), label="label")
    assert matrix.tolist() == MATRIX
    assert description.feature_names.tolist() == ["größe", "b"]
    assert description.sample_ids.tolist() == ["007", "08", "x9"]
    assert description.labels.tolist() == ["yes", "no", "yes"]


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("é,b\n1,2\n".encode("cp1252"), "line 1.*`?encoding", {"encoding": "cp1252"}, [[1, 2]]),
        ("a;b\n1,234;2\n", "line 2: '1,234'.*`?decimal", {"decimal": "comma"}, [[1.234, 2]]),
        ('a,b\n"1,234",2\n', "line 2: '1,234'.*`?decimal", {"decimal": "."}, [[1234, 2]]),
        ("a;b\n1.234;2\n", "decimal", {"decimal": ","}, [[1234, 2]]),
        ('a,b\n0.5,1\n2,"1,200"\n', "line 3, column 'b'.*`?decimal", {"decimal": "."}, [[0.5, 1], [2, 1200]]),
        ("a,b\n1,NA\n", "line 2, column 'b'.*`?missing", {"missing": "zero"}, [[1, np.nan]]),
        ("a,b\n1,\n#N/A,2\n", "line 2, column 'b'", {"missing": "mean"}, [[1, np.nan], [np.nan, 2]]),
        ("a,when\n1,2024-01-02\n", "'when' holds text.*`?drop", {"drop": "WHEN"}, [[1]]),
        ("kind,a\nx,1\nx,2\n", "'kind' holds text.*`?label", {"ignore": ("Kind", "absent")}, [[1], [2]]),
        ("a,b,a\n1,2,3\n", "several columns named 'a'", {"drop": ("a",)}, [[2]]),
        ("1,2,3\n5,9,1\n", "header_row", {"header_row": 0}, [[1, 2, 3], [5, 9, 1]]),
        ("n,7,3,9\nm,0.5,1,2\n", "header_row", {"header_row": 1}, [[0.5, 1, 2]]),
        ("a,b\nkg,cm\n1,2\n3,4\n", "line 2, column 'a': 'kg'", {"header_row": 2}, [[1, 2], [3, 4]]),
        ("patient_id,a\n7,1\n7,2\n", "'patient_id' is named like.*`?drop", {"drop": "patient_id"}, [[1], [2]]),
        ("name,id,a\nx,7,1\ny,8,2\n", "id_column='name' to keep", {"id_column": "name"}, [[7, 1], [8, 2]]),
        ("gene,x,y\nA,1,2\nB,3,4\n", "orientation", {"orientation": "features"}, [[1, 3], [2, 4]]),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, content, message, options, expected):
    path = write(tmp_path, content)
    with pytest.raises(InputError, match=message):
        read(path)
    assert np.array_equal(read(path, **options)[0], expected, equal_nan=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4 should have 3 cells, not 2"),
        ("a,b\n1,2\n1,234,5\n6,7\n8,9\n", "line 3 should have 2 cells"),
        ("a,b\n1,234,5\n1,345,6\n", "header has 2 names"),
        ("a,b\n1,2\n3,-inf\n", "line 3, column 'b'.*infinite"),
        ("a,b\n1,2\n3,1e999\n", "infinite"),
        ("a,b\n1,2\n3,4%\n", "line 3, column 'b': '4%' is not a number"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: a quote"),
        ('id,b\nx,2\n"y,4\n"z",6\n', "line 3: a quote"),
        ("a,b,\n" + "1,2,\n" * 300 + "1,2,3\n", "line 302: column 3 has a value but no name"),
        ("name,a\n" + "".join(f"s{row % 300},1\n" for row in range(301)), "looked like sample IDs.*'s0'"),
        ("id,a\nx,1\ny,2\nTotal,3\n", "'Total'"),
        ("a,b\n", "no rows"),
        ("\n\n", "no rows"),
        (b"a,b\n1,2\x00\n", "zero bytes"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content), missing="zero")


def test_line_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_LINE", 2**17)
    with pytest.raises(InputError, match="a line of more than"):
        read(write(tmp_path, "1," * 2**18))


def test_a_misspelled_column_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="no column 'lable' for `label`; did you mean 'label'"):
        read(write(tmp_path, CLEAN), label="lable")


@pytest.mark.parametrize("shape", [(1, 5), (6, 1), (30, 4), (3, 20_000)])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_what_numpy_writes(tmp_path, shape, delimiter):
    matrix = np.random.default_rng(0).normal(size=shape)
    np.savetxt(tmp_path / "a.txt", matrix, delimiter=delimiter)
    found, description = read(tmp_path / "a.txt", format="csv" if shape[1] == 1 else None)
    assert np.array_equal(found, matrix) and description.feature_names is None
    names = [f"x{at}" for at in range(shape[1])]
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=delimiter, header=delimiter.join(names))
    found, description = read(tmp_path / "a.csv")
    assert np.array_equal(found, matrix) and description.feature_names.tolist() == names


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes_with_default_names(tmp_path, index):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 4)))
    frame.to_csv(tmp_path / "a.csv", index=index)
    assert np.array_equal(read(tmp_path / "a.csv")[0], frame)


def test_headerless_columns_are_numbered_from_one(tmp_path):
    matrix, labels, _ = read_labelled(write(tmp_path, "5.1,3.5,setosa\n7,3.2,virginica\n4.9,3,setosa\n"), label="3")
    assert (matrix.tolist(), labels) == ([[5.1, 3.5], [7, 3.2], [4.9, 3]], ["setosa", "virginica", "setosa"])


def test_numeric_ids_booleans_and_missing_labels(tmp_path):
    path = write(tmp_path, "patient_id,smoker,y\n31,TRUE,1\n17,false,NA\n4,False,0.0\n")
    matrix, labels, notes = read_labelled(path, label="y")
    assert (matrix.tolist(), labels) == ([[1], [0]], [1, 0])
    assert "'patient_id' as the sample IDs" in notes and "true and false" in notes and "left out 1 of 3" in notes
    assert read(path, label="y", id_column="none")[0][:, 0].tolist() == [31, 17, 4]


def test_codes_do_not_become_features_unnoticed(tmp_path):
    matrix, description = read(write(tmp_path, "a,zip,Subject_ID\n1.5,02139,12\n2.5,10001,7\n"))
    assert matrix.shape == (2, 2) and description.sample_ids.tolist() == ["12", "7"]
    assert "'zip' as numbers despite leading zeros" in " ".join(description.notes)


def test_the_label_file_shows_that_features_are_in_rows(tmp_path):
    labels = write(tmp_path, "sample,y\ns3,1\ns9,1\ns1,0\ns2,0\n", "y.csv")
    matrix, found, _ = read_labelled(write(tmp_path, GENES), labels=labels)
    assert (matrix.tolist(), found) == ([[1, 4.5], [2, 5], [3, 6]], [0, 0, 1])
    assert read(write(tmp_path, GENES), labels=labels)[1].feature_names.tolist() == ["A", "B"]
    description = read(write(tmp_path, GENES), labels=labels, id_column="about")[1]
    assert description.feature_names.tolist() == ["kinase"] * 2 and "names repeat" in " ".join(description.notes)


def test_ids_that_fit_both_ways_are_refused(tmp_path):
    labels = write(tmp_path, "id,y\na,1\nb,0\n", "y.csv")
    with pytest.raises(InputError, match="its columns or its rows"):
        read(write(tmp_path, ",a,b\na,1,2\nb,3,4\n"), labels=labels)


def test_a_row_of_labels(tmp_path):
    path = write(tmp_path, ",s1,s2,s3\nClass,ALL,AML,\nA,1,2,3\nB,4,5,6\nC,7,8,9\n")
    matrix, labels, _ = read_labelled(path, orientation="features", label="class", drop=("B",))
    assert (matrix.tolist(), labels) == ([[1, 7], [2, 8]], ["ALL", "AML"])
    assert read(path, orientation="features", ignore=("class",))[0].shape == (3, 3)


def test_columns_and_rows_are_ignored_with_features_in_rows(tmp_path):
    path = write(tmp_path, "gene,s1,call,s2,call\nA,1,P,2,A\nB,3,P,4,P\nb,5,A,6,P\n")
    for option in ("drop", "ignore"):
        for max_bytes in (100, 100_000):
            matrix, description = read(path, max_bytes, orientation="features", **{option: ("call", "B")})
            assert (matrix.tolist(), description.sample_ids.tolist()) == ([[1, 5], [2, 6]], ["s1", "s2"])


def test_neither_of_plinks_ids_is_a_feature(tmp_path):
    assert read(write(tmp_path, "FID,IID,a\n1,7,0.5\n1,8,2\n"))[0].tolist() == [[0.5], [2]]


def test_a_first_column_that_holds_the_ids_of_the_labels_is_not_fitted(tmp_path):
    path = write(tmp_path, "eid,a\n" + "".join(f"{500 + row},1\n" for row in range(12)))
    labels = write(tmp_path, "who,y\n" + "".join(f"{511 - row},{row % 2}\n" for row in range(12)), "y.csv")
    with pytest.raises(InputError, match="id_column='eid'"):
        read(path, labels=labels)
    assert read_labelled(path, labels=labels, id_column="eid")[1] == [1, 0] * 6


#: The table, its label file, the user's other options, and what must be settled.
LAYOUTS = {name: (content, None, {"label": "label"}, {}) for name, content in SPELLINGS.items()} | {
    "features in rows": (GENES, "sample,y\ns3,1\ns1,0\ns2,0\n", {}, {"orientation": "features"}),
    "named features": (GENES, "sample,y\ns3,1\ns1,0\ns2,0\n", {"id_column": "about"}, {"orientation": "features"}),
    "numbered samples": (
        "Title\nwhat,7,3,9\nA,1,2,3\nB,4,5,6\n",
        "id,y\n3,1\n7,0\n9,0\n",
        {},
        {"orientation": "features", "header_row": 2},
    ),
    "dropped columns": (
        "gene,s1,call,s2,call\nA,1,P,2,A\nB,3,P,4,P\n",
        "id,y\ns1,1\ns2,0\ns3,0\ns4,0\ns5,1\n",
        {"drop": "call"},
        {"orientation": "features"},
    ),
    "a row of labels": (",s1,s2\nClass,u,v\nA,1,2\n", None, {"orientation": "features", "label": "class"}, {}),
    "samples called gene": ("gene,a,y\nA,1,0\nB,2,1\n", None, {"label": "y"}, {"orientation": "samples"}),
    "genes in the labels": ("gene,a,b\nA,1,0\nB,2,1\n", "id,y\nA,0\nB,1\n", {}, {"orientation": "samples"}),
    "shared ID column": ("a,eid,b\n1,70,2\n3,50,4\n", "eid,y\n50,0\n70,1\n", {}, {"usual_id": "eid"}),
    "no header": ("5.1,3.5,setosa\n7,3.2,virginica\n4.9,3,setosa\n", None, {"label": "3"}, {}),
    "a sample called like a header": ("id,1,5\nx,4,2\ny,3,1\n", "who,y\nid,0\nx,1\ny,1\n", {}, {"header_row": 0}),
    "numeric IDs": ("patient_id,smoker,y\n31,TRUE,1\n17,false,0\n", None, {"label": "y"}, {"usual_id": "patient_id"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_settled_options_read_the_table_alike_without_its_labels(tmp_path, layout):
    content, labels, options, settled = LAYOUTS[layout]
    path = write(tmp_path, content, "data.txt")
    matrix, fitted = read(path, labels=labels and write(tmp_path, labels, "y.csv"), **options)
    assert settled.items() <= fitted.settled.items()
    assert fitted.settled.keys() <= {*settled, "usual_id"}  # anything more would bind other files needlessly
    stated = {key: value for key, value in options.items() if key != "label"}
    again, scored = read(path, **fitted.settled, **stated, ignore=options.get("label"))
    assert np.array_equal(again, matrix)
    assert np.array_equal(scored.feature_names, fitted.feature_names)
    assert np.array_equal(scored.sample_ids, fitted.sample_ids)


finite = st.floats(allow_nan=False, allow_infinity=False)
words = st.text('ab é,;"\n\t', max_size=600).map(lambda text: f"x{text}y")


@seeded(80)
@given(
    st.lists(st.tuples(words, finite, finite), min_size=1, max_size=12),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_round_trip_across_small_buffers(tmp_path, rows, delimiter, quoting, encoding):
    with open(tmp_path / "a.csv", "w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows([("note", "a", "b"), *rows])
    matrix, description = read(tmp_path / "a.csv", 1000, id_column="note", delimiter=delimiter, decimal=".")
    assert matrix.tolist() == [[a, b] for _, a, b in rows]
    assert description.sample_ids.tolist() == [word for word, _, _ in rows]


@seeded(400)
@given(mutations(b'r1,0.5,-2e1\n"r,2",10,7\nr3,1.25,"3"\nr4,8,9\n'))
def test_a_mutated_table_is_refused_or_read_as_the_csv_module_reads_it(tmp_path, body):
    content = b"id,a,b\nr0,1.5,2\n" + body
    try:
        matrix, description = read(write(tmp_path, content), id_column="id", delimiter=",", header_row=1)
    except SloresError as error:
        assert "data.csv" in str(error)
        return
    if "was read as text" in " ".join(description.notes):  # a stray quote, behind which the csv module loses rows
        return
    rows = csv.reader(io.StringIO(content.decode().replace("\t", " "), newline=None), skipinitialspace=True)
    rows = [row for row in rows if "".join(row).strip()][1:]
    assert matrix.tolist() == [[float(cell) for cell in row[1:] if cell.strip()] for row in rows]


@seeded(300)
@given(mutations(b'Title\n\nid;a;b\nr1;0,5;-2\n"r 2";10;7\nr3;1,25;3\n'))
def test_detection_never_crashes_on_a_mutated_table(tmp_path, content):
    try:
        matrix, _ = read(write(tmp_path, content, "data.txt"))
    except SloresError as error:
        assert "data.txt" in str(error)
    else:
        assert np.isfinite(matrix).all()
