"""The fields of VCF, and the .sample file of BGEN, against their specifications."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from tests.readers.helpers import read, write
from tests.schema.sites import draw, write_bgen, write_vcf, write_vcz


def values_of(source, **options):
    values = read(source, **options)[0]
    return np.where(values == -128, np.nan, values)


def vcf(folder, fields, *cells, chromosome="1", alts="G"):
    declared = [f'##FORMAT=<ID={name},Number=.,Type=Float,Description="">' for name in fields.split(":")]
    titles = ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *(f"s{at}" for at in range(len(cells)))]
    record = [chromosome, "100", "rs1", "A", alts, ".", ".", ".", fields, *cells]
    return write(
        folder, "\n".join(["##fileformat=VCFv4.4", *declared, "\t".join(titles), "\t".join(record), ""]), "a.vcf"
    )


@pytest.mark.parametrize(
    ("fields", "cells", "options", "expected"),
    [
        ("GT", ["|0|1", "/1/1", "|1", ".", "./."], {}, [1, 2, 2, np.nan, np.nan]),
        ("GT:DP:DS", ["0/1:9:0.75", "1/1", "0/0:.:.", "1:3:5e-1", "./.:1:NaN"], {}, [0.75, 2, 0, 1, np.nan]),
        ("DS", ["0.30000000000000004441", "1.", ".5", "+1.25E0", "-0"], {}, [0.3, 1, 0.5, 1.25, 0]),
        ("HDS", ["0.4,0.4", "0.6,0.6", "0.25", "."], {}, [0.8, 1.2, 0.5, np.nan]),
        ("GT:HDS", ["0|0:0.4,0.4", "1|1:0.6,0.6"], {"dosage": "HDS"}, [0.8, 1.2]),
        ("GT:HDS", ["0|0:0.4,0.4", "1|1:0.6,0.6"], {}, [0, 2]),
    ],
)
def test_fields(tmp_path, fields, cells, options, expected):
    np.testing.assert_allclose(values_of(vcf(tmp_path, fields, *cells), **options)[:, 0], expected, atol=1e-4)


def test_dosages_that_are_passed_over_are_mentioned(tmp_path):
    assert "--dosage HDS" in read(vcf(tmp_path, "GT:HDS", "0|0:0.4,0.4"))[1].notes[0]


@pytest.mark.parametrize("cell", ["0/2", "0/", "a/b", "0//1", "", "0/1 ", "0/99999999999999999999", "0/1:1,1", "0/1:x"])
def test_a_bad_call_is_refused_with_its_place(tmp_path, cell):
    with pytest.raises(so.SloresError, match=r"a.vcf, line 5.*sample 's1'"):
        read(vcf(tmp_path, "GT:DS", "0/0", cell, "1/1"))


def test_dosages_on_x_without_calls_are_warned_of(tmp_path):
    with pytest.warns(so.SloresWarning, match="DS without GT on chromosome chrX"):
        so.ingest(vcf(tmp_path, "DS", "1", "0.75", chromosome="chrX"), tmp_path / "x")


@settings(max_examples=300)
@given(st.lists(st.text("01./|:,e-\t na", max_size=8), min_size=1, max_size=3), st.sampled_from(["GT", "GT:DS", "GP"]))
def test_any_cells_are_read_or_refused(tmp_path_factory, cells, fields):
    try:
        values = values_of(vcf(tmp_path_factory.mktemp("vcf"), fields, *cells))
    except so.SloresError:
        return
    assert values.shape == (len(cells), 1) and not (np.abs(values - 1) > 1).any()


@pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
def test_a_damaged_bcf_file_never_ends_the_process(tmp_path):
    source = write_vcf(tmp_path / "a", draw(5)[0])
    subprocess.run(["bcftools", "view", "--no-version", "-Ou", "-o", tmp_path / "a.bcf", source], check=True)
    script = """
import numpy as np, slores_ooc as so
from tests.readers.helpers import read
whole, rng = open(FOLDER + "/a.bcf", "rb").read(), np.random.default_rng(0)
for trial in range(TRIALS):
    content = bytearray(whole)
    content[rng.integers(len(whole) - 600, len(whole))] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)])
    open(FOLDER + "/b.bcf", "wb").write(content)
    try:
        read(FOLDER + "/b.bcf")
    except so.SloresError:
        pass
"""
    done = subprocess.run(
        [sys.executable, "-c", f"FOLDER, TRIALS = {str(tmp_path)!r}, 300{script}"], capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_vcf_zarr_in_either_byte_order(tmp_path):
    records = draw(20)[0]
    expected = np.column_stack([record.counts for record in records])
    np.testing.assert_array_equal(values_of(write_vcz(tmp_path / "a", records, dtype=">i2")), expected)


@pytest.mark.parametrize(
    ("kind", "cells", "expected"),
    [
        ("B", "control Case 0 1 NA", [1, 2, 1, 2]),
        ("D", "0 1 2 -9 NA", [0, 1, 2, -9]),
    ],
)
def test_the_types_of_a_sample_file(tmp_path, kind, cells, expected):
    source = write_bgen(tmp_path / "a", draw(5)[0])
    write(
        tmp_path, f"ID y\n0 {kind}\n" + "".join(f"s{at} {cell}\n" for at, cell in enumerate(cells.split())), "a.sample"
    )
    with pytest.warns(so.SloresWarning, match="left out 1 of 5"):
        assert so.ingest(source, tmp_path / "x", label="y").labels.tolist() == expected
