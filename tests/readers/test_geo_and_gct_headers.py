"""What the headers of GEO and GCT files say of their samples."""

import numpy as np
import pytest

import slores_ooc as so
from slores_ooc.errors import InputError, SloresWarning
from tests.readers.helpers import read, read_labelled, write

IDS = ["GSM1", "GSM2", "GSM3", "GSM4"]
VALUES = np.array([[1, 2, 3], [4, 5, 7], [0, 1, 1], [9, 2, 5]])
STATES = ["ill", "well", "ill", "well"]
ROWS = "".join(f"{at}\t" + "\t".join(map(str, row)) + "\n" for at, row in enumerate(VALUES.T, 1))


def series(fields, above=""):
    """`fields` are pairs of a name and a cell for each sample."""
    lines = [[f"!Sample_{name}", *(f'"{cell}"' for cell in cells)] for name, cells in fields]
    header = "".join("\t".join(line) + "\n" for line in lines)
    table = "\t".join(["ID_REF", *IDS]) + "\n" + ROWS
    return f'!Series_title\t"a"\n{above}{header}!series_matrix_table_begin\n{table}!series_matrix_table_end\n'


def family(fields, above=""):
    text = "^SERIES = GSE1\n" + above
    for at, sample in enumerate(IDS):
        text += f"^SAMPLE = {sample}\n" + "".join(f"!Sample_{name} = {cells[at]}\n" for name, cells in fields)
        rows = "".join(f"{spot}\t{value}\n" for spot, value in enumerate(VALUES[at], 1))
        text += f"#ID_REF = \n#VALUE = ratio\n!sample_table_begin\nID_REF\tVALUE\n{rows}!sample_table_end\n"
    return text


def named(name, values, channel=1):
    return f"characteristics_ch{channel}", [f"{name}: {value}" for value in values]


def platform(name, genes):
    rows = "".join(f"{spot}\t{gene}\n" for spot, gene in enumerate(genes, 1))
    return f"^PLATFORM = {name}\n!platform_table_begin\nID\tORF\n{rows}!platform_table_end\n"


both_forms = pytest.mark.parametrize("form", [series, family])


@both_forms
def test_a_repeated_characteristic_keeps_every_value(tmp_path, form):
    path = write(tmp_path, form([named("dose", "aabb"), named("dose", "xyxb")]), "a.txt")
    _, labels, notes = read_labelled(path, label="dose")
    assert labels == ["a; x", "a; y", "b; x", "b"] and "'dose_1', 'dose_2'" in notes
    assert read_labelled(path, label="dose_1")[1:] == (list("aabb"), "")
    assert read_labelled(path, label="dose_2")[1] == list("xyxb")


@both_forms
def test_further_lines_of_free_text_do_not_join_the_first(tmp_path, form):
    path = write(tmp_path, form([("description", STATES), ("description", IDS)]), "a.txt")
    assert read_labelled(path, label="description")[1] == STATES
    assert read_labelled(path, label="description_2")[1] == IDS


@both_forms
@pytest.mark.parametrize("reference", [1, 2])
def test_the_channel_of_the_common_reference_is_passed_over(tmp_path, form, reference):
    fields = sorted([named("state", ["pool"] * 4, reference), named("state", STATES, 3 - reference)])
    _, labels, notes = read_labelled(write(tmp_path, form(fields), "a.txt"), label="state")
    assert labels == STATES and f"channel {3 - reference}" in notes


@both_forms
def test_either_channel_can_be_picked(tmp_path, form):
    path = write(tmp_path, form([named("state", STATES), named("state", "aabb", 2)]), "a.txt")
    _, labels, notes = read_labelled(path, label="state")
    assert labels == STATES and "'state_ch2'" in notes
    assert read_labelled(path, label="state_ch2")[1] == list("aabb")


@both_forms
@pytest.mark.parametrize("odd", ["very\rwell", "very\nwell", "very\r\nwell", "very well\r", 'very well 5"', 'a "b" c'])
def test_line_ends_and_quotes_in_a_characteristic(tmp_path, form, odd):
    path = write(tmp_path, form([named("state", ["ill", odd, "ill", "well"])]), "a.txt")
    assert read_labelled(path, label="state")[1] == ["ill", " ".join(odd.split()), "ill", "well"]


@both_forms
def test_a_table_of_the_series_is_not_the_matrix(tmp_path, form):
    above = '!series_table_begin = Clinic\nsample\tnote\nGSM1\t"odd\n!series_table_end\n'
    matrix, labels, _ = read_labelled(write(tmp_path, form([named("state", STATES)], above), "a.txt"), label="state")
    assert np.array_equal(matrix, VALUES) and labels == STATES


def test_characteristics_follow_their_accessions(tmp_path):
    fields = [("geo_accession", ["GSM0", *IDS]), named("state", ["gone", *STATES])]
    assert read_labelled(write(tmp_path, series(fields), "a.txt"), label="state")[1] == STATES


def test_platforms_that_number_other_genes_alike_are_refused(tmp_path):
    fields = [named("state", STATES), ("platform_id", ["GPL1", "GPL1", "GPL2", "GPL2"])]
    mixed = write(tmp_path, family(fields, platform("GPL1", "ABC") + platform("GPL2", "CAD")), "a.soft")
    with pytest.raises(InputError, match=r"'GPL1', 'GPL2'.*another gene"):
        read(mixed)
    alike = write(tmp_path, family(fields, platform("GPL1", "ABC") + platform("GPL2", "ABD")), "b.soft")
    with pytest.warns(SloresWarning, match="'GPL1', 'GPL2'"):
        model = so.fit_path(alike, label="state", ratios=[0.5])
    with pytest.warns(SloresWarning, match="'GPL1', 'GPL2'"):
        assert len(model.predict(mixed, 0)) == 4


def test_series_matrices_of_two_platforms_are_warned_of(tmp_path):
    paths = [write(tmp_path, series([("platform_id", [name] * 4)]), f"{name}.txt") for name in ("GPL1", "GPL2")]
    with pytest.warns(SloresWarning, match="'GPL1', 'GPL2'"):
        read(paths)


@pytest.mark.parametrize("null", ["-666", "-666.0", '"-666"'])
def test_the_null_of_gct_is_missing_in_metadata_and_a_number_in_the_matrix(tmp_path, null):
    facts = f"state\till\twell\t{null}\twell\nage\t{null}\t30\t40\t50\n"
    text = "#1.3\n3\t4\t0\t2\n" + "\t".join(["id", *IDS]) + "\n" + facts + ROWS.replace("9", "-666")
    matrix, description = read(write(tmp_path, text, "a.gct"), label="state", annotation="age")
    assert description.unlabelled.tolist() == [False, False, True, False] and matrix[3, 0] == -666
    assert description.annotations["age"].tolist() == ["", "30", "40", "50"]


def test_stray_quotes_in_the_descriptions_of_a_gct_file(tmp_path):
    text = '#1.2\n3\t2\nName\tDescription\ta\tb\ng1\t"odd\t1\t2\ng2\tplain\t3\t4\ng3\tends 5"\t5\t6\n'
    assert read(write(tmp_path, text, "a.gct"))[0].T.tolist() == [[1, 2], [3, 4], [5, 6]]
