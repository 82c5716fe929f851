"""Merged cells, and numbers that are stored as text."""

import zipfile

import numpy as np
import openpyxl
import pytest

import slores_ooc as so
from slores_ooc.errors import InputError
from slores_ooc.readers import ReadOptions, read_sample_columns
from tests.readers.helpers import read, read_labelled, write

_ = None
GROUPS = ["case", "case", "control", "control"]


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize("margin", [0, 2])
def test_a_label_merged_over_rows(tmp_path, margin):
    rows = [["id", "group", "x"], ["a", "case", 1], ["b", _, 2], ["c", "control", 3], ["d", _, 4]]
    rows = [[]] * margin + [[_] * margin + row for row in rows]
    path = workbook(tmp_path / "a.xlsx", rows, ["D4:D5", "D6:D7"] if margin else ["B2:B3", "B4:B5"])
    assert read_labelled(path, label="group")[1] == GROUPS
    data = write(tmp_path, "id,z\nd,1\nc,2\nb,3\na,4\n")
    assert read_labelled(data, labels=path, label="group")[1] == GROUPS[::-1]


def test_a_lone_column_of_merged_labels(tmp_path):
    labels = workbook(tmp_path / "a.xlsx", [["label"], ["case"], [_], ["control"]], ["A2:A3", "A4:A5"])
    assert read_labelled(np.eye(4), labels=labels)[1] == GROUPS


def test_a_row_of_labels_merged_over_columns_below_a_merged_title(tmp_path):
    rows = [["A study"], ["gene", *"abcd"], ["group", "case", _, "control", _], ["g1", 1, 2, 3, 4], ["g2", 5, 6, 7, 8]]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:E1", "B3:C3", "D3:E3"])
    matrix, labels, _notes = read_labelled(path, label="group", orientation="features")
    assert labels == GROUPS and matrix.T.tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_a_header_of_two_tiers(tmp_path):
    rows = [["id", "group", "Genes", _], [_, _, "u", "v"], ["a", "case", 1, 2], ["b", "control", 3, 4]]
    matrix, description = read(workbook(tmp_path / "a.xlsx", rows, ["A1:A2", "B1:B2", "C1:D1"]), label="group")
    assert matrix.tolist() == [[1, 2], [3, 4]] and description.feature_names.tolist() == ["u", "v"]
    rows = [["id", "Clinic", _], [_, "group", "sex"], ["b", "x", "f"], ["a", "y", "m"]]
    labels = workbook(tmp_path / "labels.xlsx", rows, ["A1:A2", "B1:C1"])
    assert read_labelled(write(tmp_path, "id,z\na,1\nb,2\n"), labels=labels, label="group")[1] == ["y", "x"]


def test_a_name_merged_over_columns_is_numbered(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["id", "dose", _, _], ["a", 1, 2, 3], ["b", 4, _, 6]], ["B1:D1", "B3:C3"])
    matrix, description = read(path)
    assert description.feature_names.tolist() == ["dose", "dose.1", "dose.2"] and "merged" in str(description.notes)
    assert matrix.tolist() == [[1, 2, 3], [4, 4, 6]]


def test_merging_that_only_makes_room_adds_nothing(tmp_path):
    rows = [["id", "x", _, "z"], [], ["a", 1, _, 2], [], ["b", 3, _, 4]]
    merged = [f"{left}{top}:{right}{top + 1}" for top in (1, 3, 5) for left, right in ("AA", "BC", "DD")]
    matrix, description = read(workbook(tmp_path / "a.xlsx", rows, merged))
    assert matrix.tolist() == [[1, 2], [3, 4]] and description.feature_names.tolist() == ["x", "z"]


def test_merged_cells_of_open_document(tmp_path):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'

    spans, covered = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
    rows = '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
    rows += row(cell("u"), cell("v"), cell("group"))
    for at, group in enumerate(GROUPS):
        rows += row(cell(at, 'table:number-columns-repeated="2"'), covered if at % 2 else cell(group, spans))
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="s">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        content = f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>"
        file.writestr("content.xml", content)
    assert read_labelled(tmp_path / "a.ods", label="group")[1] == GROUPS


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234", "comma", 1.234),
        ("1.234", "comma", 1234),
        ("1.234,5", "comma", 1234.5),
        ("1.5", "comma", 1.5),
        ("1,234", "point", 1234),
        ("1,5", None, 1.5),
        ("1.234", None, 1.234),
    ],
)
def test_only_text_follows_the_decimal_mark(tmp_path, text, decimal, value):
    path = workbook(tmp_path / "a.xlsx", [["id", "dose"], ["a", 2.125], ["b", text], ["c", 1e-30]])
    assert read(path, decimal=decimal)[0][:, 0].tolist() == [2.125, value, 1e-30]
    [column] = read_sample_columns(path, None, 3, options=ReadOptions(decimal=decimal))
    assert column.numbers().tolist() == [2.125, value, 1e-30]


def test_text_that_can_be_read_both_ways_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3.*decimal"):
        read(workbook(tmp_path / "a.xlsx", [["id", "dose"], ["a", 2.5], ["b", "1,234"]]))


def test_a_covariate_of_the_workbook_itself_under_a_decimal_comma(tmp_path):
    X = np.random.default_rng(0).normal(size=(30, 2)).round(3)
    y = np.arange(30) % 2
    rows = [[int(y[at]), x, str(age).replace(".", ",") if at % 3 else age] for at, (x, age) in enumerate(X.tolist())]
    path = workbook(tmp_path / "a.xlsx", [["y", "x", "age"], *rows])
    model = so.fit_path(path, label="y", covariates="age", decimal="comma", ratios=[0.5])
    truth = so.fit_path(X[:, :1], y, covariates=X[:, 1], ratios=[0.5])
    np.testing.assert_allclose(
        model.decision_function(path, 0), truth.decision_function(X[:, :1], 0, covariates=X[:, 1])
    )
