"""A quote at the start of a cell that is text, beside quoted cells that do span lines."""

import csv

import pytest

from slores_ooc.errors import InputError
from tests.readers.helpers import read, read_labelled, write

N_ROWS = 300
ODD_QUERIES = {
    "far apart": {10: '"best', 250: '55"'},
    "adjacent": {10: '"best', 11: '55"'},
    "in the first row": {0: '"best', 3: '55"'},
    "never closed": {280: '"best'},
    "in the last row": {N_ROWS - 1: '"best'},
    "two that open": {10: '"best', 14: '"worst'},
    "alone": {10: '"', 11: '"', 40: '"'},
    "doubled at the end": {10: '"best""', 200: '55"'},
}


@pytest.mark.parametrize(("delimiter", "column"), [("\t", 2), ("\t", 0), (",", 2), (";", 1), ("|", 0), (" ", 2)])
@pytest.mark.parametrize("odd", ODD_QUERIES.values(), ids=ODD_QUERIES)
def test_no_row_is_swallowed(tmp_path, delimiter, column, odd):
    queries = [odd.get(at, f"q{at % 3}") for at in range(N_ROWS)]
    rows = [["y", "price"], *([str(at % 2), str(at)] for at in range(N_ROWS))]
    for row, query in zip(rows, ["query", *queries], strict=True):
        row.insert(column, query)
    path = write(tmp_path, "".join(delimiter.join(row) + "\n" for row in rows), "log.txt")
    for max_bytes in (8000, 10**7):
        matrix, description = read(path, max_bytes, label="y", categorical="query")
        assert matrix[:, 0].tolist() == list(range(N_ROWS)) and description.categories["query"].tolist() == queries
        assert f"line {min(odd) + 2}: a quote" in " ".join(description.notes)


def test_stray_quotes_in_two_cells_of_a_line(tmp_path):
    path = write(tmp_path, 'a\tx\tb\np\t1\tq\n"best\t2\t55"\n5"\t3\t"best\np\t4\tq\n', "log.tsv")
    matrix, description = read(path, categorical=("a", "b"))
    assert matrix[:, 0].tolist() == [1, 2, 3, 4] and description.categories["b"].tolist() == ["q", '55"', '"best', "q"]


def test_stray_quotes_in_a_label_file(tmp_path):
    data = write(tmp_path, "id,x\na,1\nb,2\nc,3\nd,4\n")
    labels = write(tmp_path, 'id\tkind\tnote\na\tu\t"odd\nb\tv\tfine\nc\tu\t5"\nd\tv\tfine\n', "labels.tsv")
    assert read_labelled(data, labels=labels, label="kind")[1] == list("uvuv")


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("text", ["one\ntwo", "Dear all{0}\nwell{0} then", "On May 3{0} 2020\nwe met", "a{0}b\n" * 4])
@pytest.mark.parametrize("step", [1, -1])
def test_quoted_cells_of_several_lines_stay_whole(tmp_path, delimiter, text, step):
    notes = [text.format(delimiter).strip(), "plain", "plain"] * 2
    with open(tmp_path / "a.csv", "w", newline="") as file:
        rows = [("x", "note"), *enumerate(notes)]
        csv.writer(file, delimiter=delimiter).writerows(row[::step] for row in rows)
    matrix, description = read(tmp_path / "a.csv", categorical="note", delimiter=delimiter)
    assert matrix[:, 0].tolist() == list(range(6)) and description.categories["note"].tolist() == notes


def test_a_quoted_cell_that_holds_a_whole_line_of_tabs(tmp_path):
    path = write(tmp_path, '"note"\t"a"\t"b"\n"x\t\t\ny"\t"1"\t"2"\n"z"\t"3"\t"4"\n')
    assert read(path, id_column="note")[0].tolist() == [[1, 2], [3, 4]]


def test_a_faulty_row_among_the_swallowed_ones_is_found(tmp_path):
    lines = ["x\tq", '0\t"best', *(f"{at}\tq" for at in range(5)), "7", '8\t55"', "9\tq"]
    with pytest.raises(InputError, match="line 8 should have 2 cells"):
        read(write(tmp_path, "\n".join(lines) + "\n", "log.tsv"), categorical="q")


def test_a_file_that_is_cut_within_quotes_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: a quote"):
        read(write(tmp_path, 'x,q\n1,a\n2,b\n3,"cu'), categorical="q")
