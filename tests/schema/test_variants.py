"""A second cohort spells its variants differently."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from tests.schema.cohorts import Cohort, by_hand

FIRST, SECOND = Cohort.draw(), Cohort.draw(60, seed=1)
MEANS = np.nanmean(FIRST.counts, axis=0)
SOME = np.arange(0, 30, 3)
needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


def fitted(cohort, folder):
    so.fit_path(cohort.write(folder / "train"), ratios=[1e-5]).save(folder / "model")
    path = so.load_model(folder / "model")
    assert path.n_nonzero[0] == len(cohort.ids)
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return fitted(FIRST, tmp_path_factory.mktemp("cohort"))


RESPELLINGS = {
    "swapped": (lambda cohort: cohort.swapped(SOME), {}),
    "reversed and swapped": (lambda cohort: cohort.swapped(SOME).columns(np.s_[::-1]), {}),
    "without IDs": (lambda cohort: cohort.changed("ids", np.s_[:], ".").swapped(SOME), {}),
    "repeated IDs": (lambda cohort: cohort.changed("ids", SOME, "rs1"), {}),
    "renamed": (lambda cohort: replace(cohort, ids="AX-" + cohort.ids), {}),
    "without places": (lambda cohort: cohort.changed("positions", np.s_[:], 0).swapped(SOME), {}),
    "chr prefix": (lambda cohort: replace(cohort, chromosomes="chr" + cohort.chromosomes, ids=cohort.ids + "x"), {}),
    "lower case": (lambda cohort: replace(cohort, alleles=np.vectorize(str.lower)(cohort.alleles)), {}),
    "flipped": (lambda cohort: cohort.flipped(SOME).swapped([0, 1]), {"flip_strands": True}),
    "another build": (lambda cohort: replace(cohort, positions=cohort.positions + 10), {"match_variants": "id"}),
    "misnamed": (lambda cohort: replace(cohort, ids=cohort.ids[::-1]), {"match_variants": "position"}),
    "split site": (lambda cohort: cohort.columns([0, *range(30)]).changed("alleles", 0, ["T", "G"]), {}),
}


@pytest.mark.parametrize("how", RESPELLINGS)
@pytest.mark.parametrize("missing", [None, "zero"])
def test_respelled_variants_score_alike(path, tmp_path, how, missing):
    respell, options = RESPELLINGS[how]
    source = respell(SECOND).write(tmp_path / "new")
    expected = by_hand(path, SECOND.counts, 0 if missing else MEANS)
    for data in (source, so.ingest(source, tmp_path / "store")):
        np.testing.assert_allclose(path.decision_function(data, 0, missing=missing, **options), expected, atol=1e-12)


@pytest.mark.parametrize("count", [0, 2])
def test_allele_0_of_a_monomorphic_variant(path, tmp_path, count):
    source = SECOND.monomorphic(4, count).write(tmp_path / "new")
    expected = by_hand(path, SECOND.changed("counts", np.s_[:, 4], count).counts, MEANS)
    np.testing.assert_allclose(path.decision_function(source, 0), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cohort: cohort.flipped([3]), "'rs3' on the other strand.*flip_strands=True"),
        (lambda cohort: cohort.changed("positions", 3, 5), "'rs3' at different places.*match_variants"),
        (lambda cohort: cohort.changed("alleles", 0, ["A", "C"]), "lacks 1 .* other alleles at 'rs0'.*`?missing"),
        (lambda cohort: cohort.columns([0, *range(30)]), "several features called 'rs0'"),
        (lambda cohort: cohort.columns(np.s_[2:]), "lacks 2 of the model's 30 features: 'rs0', 'rs1'"),
        (
            lambda cohort: replace(cohort, ids="x" + cohort.ids, positions=cohort.positions + 1),
            "'xrs0'.* against 'rs0'",
        ),
    ],
)
def test_doubtful_variants_are_refused(path, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        path.predict(change(SECOND).write(tmp_path / "new"))


@pytest.mark.parametrize("missing", ["mean", "zero"])
def test_absent_variants_are_filled_when_asked(path, tmp_path, missing):
    source = SECOND.swapped(SOME).columns(np.s_[2:]).write(tmp_path / "new")
    effects = np.abs(path.coef[0].toarray()[0]) * np.where(np.isnan(FIRST.counts), MEANS, FIRST.counts).std(axis=0)
    with pytest.warns(so.SloresWarning, match=f"lacks 2 of .* {effects[:2].sum() / effects.sum():.1%} of its weight"):
        seen = path.decision_function(source, 0, missing=missing)
    expected = by_hand(path, SECOND.changed("counts", np.s_[:, :2], np.nan).counts, MEANS * (missing == "mean"))
    np.testing.assert_allclose(seen, expected, atol=1e-12)


def test_a_palindromic_variant_is_trusted_only_while_no_strand_is_flipped(tmp_path):
    path = fitted(FIRST.changed("alleles", 7, ["A", "T"]), tmp_path)
    second = SECOND.changed("alleles", 7, ["A", "T"]).swapped([7])
    seen = path.decision_function(second.write(tmp_path / "new"), 0, flip_strands=True)
    np.testing.assert_allclose(seen, by_hand(path, SECOND.counts, MEANS), atol=1e-12)
    with pytest.raises(ValueError, match="'rs7' cannot be told"):
        path.predict(second.flipped([0]).write(tmp_path / "new"), flip_strands=True)


def test_a_table_of_counts_is_matched_by_id_or_by_id_and_allele(path):
    second = SECOND.swapped(SOME)
    frames = pd.DataFrame(SECOND.counts, columns=SECOND.ids), pd.DataFrame(second.counts)
    frames[1].columns = second.ids + "_" + second.alleles[:, 0]
    for frame in frames:
        seen = path.decision_function(frame.iloc[:, ::-1], 0)
        np.testing.assert_allclose(seen, by_hand(path, SECOND.counts, MEANS), atol=1e-12)


@pytest.mark.parametrize("how", ["swapped", "reversed and swapped", "without IDs", "flipped"])
def test_appended_samples_count_the_stores_alleles(tmp_path, how):
    respell, options = RESPELLINGS[how]
    so.ingest(FIRST.rows(np.s_[:120]).write(tmp_path / "a"), tmp_path / "x")
    store = so.ingest(respell(FIRST.rows(np.s_[120:])).write(tmp_path / "b"), tmp_path / "x", append=True, **options)
    assert store.dtype == np.int8
    np.testing.assert_allclose(store.columns().toarray(), np.where(np.isnan(FIRST.counts), MEANS, FIRST.counts))


def test_a_store_learns_the_allele_that_its_first_samples_lacked(tmp_path):
    whole = FIRST.changed("counts", np.s_[:120, 4], 0)
    so.ingest(whole.rows(np.s_[:120]).monomorphic(4, 0).write(tmp_path / "a"), tmp_path / "x")
    store = so.ingest(whole.rows(np.s_[120:]).swapped([4]).write(tmp_path / "b"), tmp_path / "x", append=True)
    for version in (store, so.compact(store)):
        features = so.fit_path(version, ratios=[1e-5]).features
        assert np.column_stack([features.alleles, features.other_alleles]).tolist() == whole.alleles.tolist()
        np.testing.assert_allclose(features.mean, np.nanmean(whole.counts, axis=0))


def test_chromosomes_without_ids_can_be_appended_as_columns(tmp_path):
    nameless = FIRST.changed("ids", np.s_[:], ".")
    so.ingest(nameless.columns(np.s_[:10]).write(tmp_path / "a"), tmp_path / "x")
    assert so.ingest(nameless.columns(np.s_[10:]).write(tmp_path / "b"), tmp_path / "x", append=True).shape == (200, 30)
    with pytest.raises(ValueError, match="in the store already"):
        so.ingest(nameless.columns(np.s_[25:]).write(tmp_path / "c"), tmp_path / "x", append="columns")


def plink2_scores(folder, *more):
    command = ["plink2", "--bfile", "new", *more, "--score", "m.score", "cols=+scoresums", "--memory", "640"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return pd.read_csv(folder / "plink2.sscore", sep="\t").SCORE1_SUM.to_numpy()


@needs_plink2
def test_plink2_agrees_on_a_cohort_with_swapped_absent_and_monomorphic_variants(path, tmp_path):
    complete = Cohort.draw(60, seed=1, missing=0)
    source = complete.swapped(SOME).monomorphic(4, 0).monomorphic(5, 2).columns(np.s_[2:]).write(tmp_path / "new")
    path.export(tmp_path / "m.score")
    with pytest.warns(so.SloresWarning, match="lacks 2"):
        ours = path.decision_function(source, 0, missing="zero")
    np.testing.assert_allclose(plink2_scores(tmp_path) + path.intercept[0], ours, atol=1e-4)


@needs_plink2
@pytest.mark.parametrize("name", [".", "rs1"])
def test_a_score_file_for_variants_without_usable_ids(tmp_path, name):
    path = fitted(FIRST.changed("ids", SOME, name), tmp_path)
    with pytest.warns(so.SloresWarning, match="--set-all-var-ids") as caught:
        path.export(tmp_path / "m.score")
    template = str(caught[0].message).split("'")[-2]
    source = Cohort.draw(60, seed=1, missing=0).changed("ids", SOME, name).swapped([3, 4]).write(tmp_path / "new")
    theirs = plink2_scores(tmp_path, "--set-all-var-ids", template)
    np.testing.assert_allclose(theirs + path.intercept[0], path.decision_function(source, 0), atol=1e-4)


def test_a_repeated_id_outside_the_model_also_changes_the_score_file(tmp_path):
    cohort = FIRST.columns([*range(30), 0]).changed("positions", 30, 9999).changed("counts", np.s_[:, 30], 0)
    with pytest.warns(so.SloresWarning, match="--set-all-var-ids"):
        so.fit_path(cohort.write(tmp_path / "g"), ratios=[1e-5]).export(tmp_path / "m.score")
    assert (tmp_path / "m.score").read_text().startswith("1:100:A:G\tA\t")
