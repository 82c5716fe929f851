"""Exported scores give the model's linear predictor in the field's own tools."""

import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from tests.processes import slores
from tests.schema.sites import SPELLINGS, draw, plink2, write_bed, write_vcf, write_vcz

pytestmark = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")

RECORDS, Y = draw(missing=0)


def exported(path, location, **options):
    """The warnings, as one text."""
    with pytest.warns(so.SloresWarning) as caught:
        path.export(location, 0, **options)
    return "\n".join(str(one.message) for one in caught)


def by_plink2(folder, *arguments):
    plink2(folder, *arguments, "cols=scoresums", "--out", "o")
    return pd.read_csv(folder / "o.sscore", sep="\t").iloc[:, -1].to_numpy()


@pytest.mark.parametrize("spelling", range(5))
@pytest.mark.parametrize("ids", ["kept", "none"])
def test_plink2_gives_the_predictor_on_every_chromosome(tmp_path, spelling, ids):
    records = [replace(one, chromosome=(SPELLINGS[one.chromosome] * 2)[spelling]) for one in RECORDS]
    records = records if ids == "kept" else [replace(one, id=".") for one in records]
    is_woman = np.arange(len(Y)) % 3 == 0
    records[-2] = replace(records[-2], calls=np.where(is_woman[:, None], -1, records[-2].calls))
    path = so.fit_path(write_vcf(tmp_path / "c", records), Y, ratios=[1e-4])
    said = exported(path, tmp_path / "m.score")
    naming = shlex.split(found[1]) if (found := re.search("Score with plink2 (.*)", said)) else []
    write_bed(tmp_path / "c", records, sex=1 + is_woman)
    theirs = by_plink2(tmp_path, "--bfile", "c", *naming, "--score", "m.score")
    theirs += is_woman * float(re.search(r"Add (\S+) to a woman's", said)[1]) + path.intercept[0]
    assert path.n_nonzero[0] == len(records)
    np.testing.assert_allclose(theirs, path.decision_function(tmp_path / "c.vcf", 0), atol=1e-4)


def test_the_catalogs_file_has_one_spelling_of_each_variant(tmp_path):
    records = [replace(one.padded("C", "G"), chromosome=SPELLINGS[one.chromosome][-1]) for one in RECORDS]
    path = so.fit_path(write_vcf(tmp_path / "c", records), np.where(Y, "ill", "fit"), ratios=[1e-4])
    said = exported(path, tmp_path / "m.pgs", genome_build="hg38")
    table = pd.read_csv(tmp_path / "m.pgs", sep="\t", comment="#", dtype={"chr_name": str})
    found = table[["chr_name", "chr_position", "other_allele", "effect_allele"]].to_numpy().tolist()
    assert found == [[one.chromosome, one.position, *one.alleles] for one in RECORDS]
    assert "#positive_class=ill\n" in (tmp_path / "m.pgs").read_text() and "leave out 'rs11'" in said


@pytest.mark.skipif(not shutil.which("pgscatalog-match"), reason="needs pgscatalog-match")
def test_pgscatalog_match_gives_the_predictor(tmp_path):
    records = RECORDS[:6] + RECORDS[8:10]  # it cannot tell an insertion from a deletion, and does not look at MT
    spelled = [replace(one, chromosome=SPELLINGS[one.chromosome][-1]) for one in records]
    path = so.fit_path(write_vcf(tmp_path / "first", spelled), Y, ratios=[1e-4])
    exported(path, tmp_path / "m.pgs", genome_build="GRCh38")
    write_bed(tmp_path / "c", [one.swapped() for one in records])
    plink2(tmp_path, "--bfile", "c", "--make-pgen", "--out", "c")
    (tmp_path / "f").mkdir()
    for line in (
        "pgscatalog-format -s m.pgs -t GRCh38 -o f",
        "pgscatalog-match -d c -s f/normalised_m.pgs -t c.pvar --outdir . --min_overlap 1 --keep_ambiguous --combined",
    ):
        subprocess.run(line.split(), cwd=tmp_path, check=True, capture_output=True)
    files = sorted(tmp_path.glob("c_ALL_additive_*.scorefile.gz"))
    theirs = sum(by_plink2(tmp_path, "--bfile", "c", "--score", file, "header-read") for file in files)
    np.testing.assert_allclose(theirs + path.intercept[0], path.decision_function(tmp_path / "c.bed", 0), atol=1e-4)


@pytest.mark.parametrize("name", ["rs 2", "rs3\tG\t99\nrs9", "#rs4", '"rs5', "=1+1"])
@pytest.mark.parametrize("has_place", [True, False])
def test_an_id_stays_one_cell_of_one_row(tmp_path, name, has_place):
    records = [replace(RECORDS[0], id=name, position=100 * has_place), *RECORDS[1:4]]
    path = so.fit_path(write_vcz(tmp_path / "c", records), Y, ratios=[1e-4])
    for file in (tmp_path / "m.score", tmp_path / "m.pgs"):
        if has_place:
            exported(path, file)
            assert len(pd.read_csv(file, sep="\t", comment="#", header=0 if file.suffix == ".pgs" else None)) == 4
            assert name not in file.read_text()
        else:
            with pytest.raises(so.SloresError, match="--set-all-var-ids"):
                path.export(file)


def test_every_table_of_coefficients_names_the_allele(tmp_path):
    path = so.fit_path(write_vcf(tmp_path / "c", RECORDS), Y, ratios=[1e-4])
    alts = {record.id: record.alleles[1] for record in RECORDS}
    for name, read in (("m.csv", pd.read_csv), ("m.parquet", pd.read_parquet)):
        path.export(tmp_path / name)
        table = read(tmp_path / name).query("kind == 'feature'")
        assert dict(zip(table.feature, table.allele, strict=True)) == alts
    path.save(tmp_path / "m")
    assert all(
        one["allele"] == alts[one["feature"]] for one in slores("info", tmp_path / "m", "--json")["top_features"]
    )
    assert slores("export", tmp_path / "m", "--out", tmp_path / "m.score", "--json")["positive"] == 1
    so.write_report(path, tmp_path / "m.html")
    assert "<td>rs3</td><td>AT</td>" in (tmp_path / "m.html").read_text()


def test_the_chromosomes_24_and_26_of_cattle_are_autosomes(tmp_path):
    records = [replace(one, chromosome=name) for one, name in zip(RECORDS, ["23", "24", "26", "29"], strict=False)]
    path = so.fit_path(write_bed(tmp_path / "c", records), Y, ratios=[1e-4])
    path.export(tmp_path / "m.score")
    theirs = by_plink2(tmp_path, "--cow", "--bfile", "c", "--score", "m.score")
    np.testing.assert_allclose(theirs + path.intercept[0], path.decision_function(tmp_path / "c.bed", 0), atol=1e-4)
