"""Tables of genes as the tools of the field write them: counts, R's phenotypes, and gene sets."""

import gzip

import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from slores_ooc.errors import InputError
from tests.readers.helpers import read, read_labelled, write

COUNTS = np.array([[1, 2, 3], [4, 5, 7], [0, 1, 1], [9, 2, 5]])
SAMPLES = ["a.bam", "b.bam", "c.bam", "d.bam"]
GENES = ["g1", "g2", "g3"]
PLACES = {"Chr": [1, "X", 2], "Start": [10, "10;50", 30], "End": [20, "20;60", 40], "Strand": ["+", "+;+", "-"]}
LENGTH = {"Length": [11, 22, 11]}


def counts_file(folder, before, after=None, samples=SAMPLES):
    table = pd.DataFrame({**before, **dict(zip(samples, COUNTS, strict=True)), **(after or {})})
    return write(folder, table.to_csv(sep="\t", index=False), "counts.txt")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"Geneid": GENES, **PLACES, **LENGTH}, None),
        ({"Geneid": GENES, **PLACES, **LENGTH, "gene_name": list("ABC"), "level": [1, 2, 2]}, None),
        ({"#chr": [1, 1, 1], "start": [1, 2, 3], "end": [4, 5, 6], "gene": GENES}, None),
        ({"target_id": GENES, "length": [5, 6, 7], "eff_length": [4.5, 5.5, 6.5]}, None),
        ({"EntrezID": [7, 8, 9], "Symbol": GENES}, LENGTH),
        ({}, {"gene_id": GENES}),
    ],
)
def test_columns_that_describe_genes_are_no_samples(tmp_path, before, after):
    matrix, description = read(counts_file(tmp_path, before, after), orientation="features")
    assert np.array_equal(matrix, COUNTS) and description.sample_ids.tolist() == SAMPLES
    assert description.feature_names.tolist() == GENES


def test_samples_that_are_named_like_such_columns_stay(tmp_path):
    samples = ["start", "mid", "end", "width"]
    labels = write(tmp_path, "id,y\n" + "".join(f"{name},{at % 2}\n" for at, name in enumerate(samples)))
    assert np.array_equal(read(counts_file(tmp_path, {"gene": GENES}, samples=samples), labels=labels)[0], COUNTS)


@pytest.mark.parametrize("probes", [GENES, [1, 2, 3]])
@pytest.mark.parametrize(
    ("titles", "line"),
    [('"",sample,y', "{0},{1},{2}"), ("sample,y", '"{0}",{1},{2}'), ("patient_id,y,file", "p{1},{2},{0}")],
)
def test_the_column_of_a_label_file_that_holds_the_header_is_found(tmp_path, probes, titles, line):
    rows = [line.format(name, at + 1, "uv"[at % 2]) for at, name in enumerate(SAMPLES)]
    labels = write(tmp_path, "\n".join([titles, *rows[::-1]]) + "\n")
    matrix, found, _ = read_labelled(counts_file(tmp_path, {"": probes}), labels=labels, label="y")
    assert np.array_equal(matrix, COUNTS) and found == list("uvuv")


def fitted_with(sets):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), columns=list("ABCDEF"))
    return so.fit_path(table, table["A"] > 0, feature_groups=sets, ratios=[0.5])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sets.gmt", "one\tna\tA\tC\tabsent\ntwo\t\tB\tD\tE\tabsent\n"),
        ("sets.gmt", "NA\tsome, words\tA\tC\tA\t\t\r\n"),
        ("sets.gmt.gz", "one\tna\tA\tC\ntwo\tna\tB\tD\n"),
        ("sets.txt", "one\tna\tA\tC\ntwo\tna\tB\n"),
    ],
)
def test_gene_sets_are_groups(tmp_path, name, text):
    path = write(tmp_path, gzip.compress(text.encode()) if name.endswith(".gz") else text, name)
    assert np.flatnonzero(fitted_with(path).coef.toarray()[0]).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("one\tna\tA\tB\ntwo\tna\tB\tC\n", "line 2: the gene sets 'one' and 'two' overlap in 'B'"),
        ("one\tna\tA\none\tna\tB\n", "line 2: line 1 has a set 'one' too"),
        ("one\tna\tA\ntwo na B\n", "line 2: a GMT line needs"),
    ],
)
def test_faulty_gene_sets_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        fitted_with(write(tmp_path, text, "sets.gmt"))
