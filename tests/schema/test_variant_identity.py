"""However a cohort is written, it gets the same scores or a refusal."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from slores_ooc.schema import alleles
from tests.schema.sites import (
    SPELLINGS,
    WRITERS,
    draw,
    joined,
    plink2,
    sample_ids,
    with_alts_reversed,
    write_bed,
    write_vcf,
)

pytestmark = pytest.mark.skipif(not all(map(shutil.which, ["plink2", "bcftools"])), reason="needs plink2 and bcftools")

RECORDS, Y = draw()
SECOND, SECOND_Y = draw(120, seed=1)
WITH_SITES = ["vcf", "vcz", "pgen", "bcf"]
INSERTION = 2


def counts_of(records):
    return np.column_stack([record.counts for record in records])


def by_hand(path, records):
    counts = counts_of(records)
    return np.where(np.isnan(counts), path.features.mean, counts) @ path.coef.toarray()[0] + path.intercept[0]


def fit(source):
    return so.fit_path(source, Y, ratios=[1e-4])


@st.composite
def rewritings(draw):
    """A function that writes some records, and whether what it writes leaves any variant in doubt."""
    form = draw(st.sampled_from(list(WRITERS)))
    spelling = {name: draw(st.sampled_from(names)) for name, names in SPELLINGS.items()}
    ids = draw(st.sampled_from(["kept", "none", "place", "sorted"]))
    joins = form in WITH_SITES and draw(st.booleans())
    each = st.lists(st.booleans(), min_size=len(RECORDS), max_size=len(RECORDS))
    swaps, reversals = draw(each), draw(each)
    pads = draw(st.lists(st.tuples(*[st.sampled_from(["", "", "C", "GT"])] * 2), min_size=11, max_size=11))
    is_gvcf = form in ("vcf", "vcz", "bcf") and draw(st.booleans())

    def write(stem, records):
        out = []
        for at, record in enumerate(joined(records) if joins else records):
            place = f"{record.chromosome}:{record.position}"
            names = {"none": ".", "place": ":".join([place, *record.alleles]), "kept": record.id}
            record = replace(record, id=names.get(ids) or ":".join([place, *sorted(record.alleles)]))
            if len(record.alleles) > 2:
                record = with_alts_reversed(record) if reversals[at] else record
            elif swaps[at]:
                record = record.swapped()
            record = replace(record.padded(*pads[at]), chromosome=spelling[record.chromosome])
            out.append(replace(record, alleles=(*record.alleles, *["<NON_REF>"] * is_gvcf)))
        return WRITERS[form](stem, out)

    return write, {"joins": joins, "ids": ids}


@settings(max_examples=40)
@given(rewritings(), rewritings())
def test_equivalent_cohorts_get_the_same_scores_or_a_refusal(tmp_path_factory, first, second):
    folder = tmp_path_factory.mktemp("cohort")
    (write_first, how_first), (write_second, how_second) = first, second
    path = fit(write_first(folder / "first", RECORDS))
    expected = path.decision_function(write_first(folder / "same", SECOND), 0)
    try:
        found = path.decision_function(write_second(folder / "second", SECOND), 0)
    except so.SloresError:
        has_split_the_sites = how_first["joins"] and not how_second["joins"]
        only_ids_could_tell = how_first["ids"] != how_second["ids"] or how_first["ids"] in ("none", "sorted")
        assert has_split_the_sites or only_ids_could_tell or how_second["joins"]
    else:
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    fit(write_vcf(folder / "first", RECORDS)).save(folder / "model")
    path = so.load_model(folder / "model")
    assert path.n_nonzero[0] == len(RECORDS)
    return path


@pytest.mark.parametrize("form", WITH_SITES)
def test_one_alt_of_a_site_serves_a_model_that_has_it(path, tmp_path, form):
    sites = [replace(with_alts_reversed(record), id=".") for record in joined(SECOND)]
    found = path.decision_function(WRITERS[form](tmp_path / "new", sites), 0)
    np.testing.assert_allclose(found, by_hand(path, SECOND))


@pytest.mark.parametrize("form", WITH_SITES)
def test_sites_are_split_for_a_store_that_has_their_alts(tmp_path, form):
    so.ingest(write_vcf(tmp_path / "first", RECORDS), tmp_path / "x", Y)
    source = WRITERS[form](tmp_path / "new", joined(SECOND), sample_ids(SECOND, "t"))
    store = so.ingest(source, tmp_path / "x", SECOND_Y, append=True)
    both = np.vstack([counts_of(RECORDS), counts_of(SECOND)])
    np.testing.assert_allclose(store.columns().toarray(), np.where(np.isnan(both), np.nanmean(both, axis=0), both))


def test_a_call_of_the_placeholder_of_a_gvcf_is_not_the_alt(tmp_path):
    record = replace(RECORDS[0], alleles=("A", "G", "<NON_REF>"), calls=np.array([[0, 1], [1, 2], [2, 2]]))
    assert so.ingest(write_vcf(tmp_path / "g", [record]), tmp_path / "x").columns().toarray().ravel().tolist() == [
        1,
        1,
        0,
    ]


@pytest.mark.parametrize("form", WITH_SITES)
@pytest.mark.parametrize("name", ["rs3", "another", "."])
def test_a_deletion_is_not_the_insertion(path, tmp_path, form, name):
    records = list(SECOND)
    records[INSERTION] = replace(records[INSERTION], id=name, alleles=("AT", "A"))
    with pytest.raises(so.SloresError, match=r"lacks 1 .* other alleles at 'rs3'"):
        path.predict(WRITERS[form](tmp_path / "new", records))


def test_ids_tell_a_deletion_from_the_insertion_where_no_reference_does(tmp_path):
    def named(records):
        return [replace(one, id=":".join([one.chromosome, str(one.position), *one.alleles])) for one in records]

    records = list(SECOND)
    records[INSERTION] = replace(records[INSERTION], alleles=("AT", "A"))
    with pytest.raises(so.SloresError, match="lacks 1"):
        fit(write_bed(tmp_path / "first", named(RECORDS))).predict(write_bed(tmp_path / "new", named(records)))


def test_ids_and_references_that_contradict_each_other_are_refused(path, tmp_path):
    records = [one.swapped(marked=False) if (one.chromosome, one.position) == ("9", 200) else one for one in SECOND]
    with pytest.raises(so.SloresError, match="several features called 'rs7', 'rs8'"):
        path.predict(write_vcf(tmp_path / "new", records))


def test_a_reference_that_plink_has_guessed_is_not_trusted(path, tmp_path):
    write_bed(tmp_path / "turned", [record.swapped() for record in SECOND])
    plink2(tmp_path, "--bfile", "turned", "--make-pgen", "--export", "vcf", "--out", "new")
    for name in ("new.pgen", "new.vcf"):
        np.testing.assert_allclose(path.decision_function(tmp_path / name, 0), by_hand(path, SECOND))


def test_ids_that_have_slipped_along_the_places_are_refused(tmp_path):
    alike = [replace(one, chromosome="1", position=at + 1, alleles=("A", "G")) for at, one in enumerate(RECORDS)]
    slipped = [replace(one, position=one.position - 1) for one in alike[1:]]
    with pytest.raises(so.SloresError, match="match_variants"):
        fit(write_bed(tmp_path / "first", alike)).predict(write_bed(tmp_path / "new", slipped), missing="mean")


def test_a_cohort_of_another_build_is_told_so(path, tmp_path):
    moved = [replace(record, id=".", position=record.position + 7) for record in SECOND]
    with pytest.raises(so.SloresError, match=r"'1:107'.*genome builds differ"):
        path.predict(write_bed(tmp_path / "new", moved))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ((99, "GATT", "GAT"), (100, "AT", "A")),
        ((5, "AGC", "ATC"), (6, "G", "T")),
        ((5, "AT,ATTT", "ATT"), (5, "A,ATT", "AT")),
        ((5, "*,GT", "AT"), (5, "*,G", "A")),
        ((5, "<DEL>", "AT"), (5, "<DEL>", "AT")),
    ],
)
def test_trimming(written, expected):
    assert alleles.trimmed(*written) == expected


@pytest.mark.parametrize("form", ["bed", "vcf", "bgen", "pgen"])
@pytest.mark.parametrize("missing", ["mean", "zero"])
def test_untyped_variants_are_missing(tmp_path, form, missing):
    first, complete = RECORDS[:2] + RECORDS[3:], draw(120, seed=1, missing=0)[0]
    so.ingest(WRITERS[form](tmp_path / "first", first), tmp_path / "x", Y)
    source = WRITERS[form](tmp_path / "new", complete[1:-1], sample_ids(SECOND, "t"))
    with pytest.raises(so.SloresError, match=r"lacks the store's features 'rs1', 'rs11'.*missing=\"mean\""):
        so.ingest(source, tmp_path / "x", SECOND_Y, append=True)
    with pytest.warns(so.SloresWarning, match="missing in"):
        store = so.ingest(source, tmp_path / "x", SECOND_Y, append=True, missing=missing)
    truth = np.vstack([counts_of(RECORDS), counts_of(complete)])
    truth[: len(Y), INSERTION] = truth[len(Y) :, [0, -1]] = np.nan
    truth = truth[:, [0, 1, *range(3, 11), 2]]
    expected = so.fit_path(truth, np.append(Y, SECOND_Y), ratios=[0.1], missing="mean", standardize=True, tol=1e-10)
    for version in (store, so.compact(store)):
        np.testing.assert_allclose(version.columns().toarray(), np.where(np.isnan(truth), np.nanmean(truth, 0), truth))
        found = so.fit_path(version, ratios=[0.1], standardize=True, tol=1e-10, memory="400kB")
        np.testing.assert_allclose(found.coef.toarray(), expected.coef.toarray(), atol=1e-4)
        assert so.screen(version, standardize=True).lambda_max == pytest.approx(expected.lambda_max)
        assert so.fit_path(version, ratios=[0.1], max_missing=0.1).record["features_missing"] == 3


@pytest.mark.parametrize("form", WRITERS)
def test_files_by_chromosome_are_joined_on_their_samples(tmp_path, form):
    ids, some = sample_ids(RECORDS), np.random.default_rng(0).permutation(len(Y))[:200]
    fewer = [replace(record, calls=record.calls[some]) for record in RECORDS[8:]]
    files = [WRITERS[form](tmp_path / "x", fewer, [ids[at] for at in some]), WRITERS[form](tmp_path / "a", RECORDS[:8])]
    with pytest.warns(so.SloresWarning, match="lacks 100 of the 300 samples"):
        store = so.ingest(files, tmp_path / "store")
    truth = counts_of(RECORDS[8:] + RECORDS[:8])
    truth[np.setdiff1d(np.arange(len(Y)), some), :3] = np.nan
    truth = truth[[ids.index(name) for name in store.sample_ids]]
    np.testing.assert_allclose(store.columns().toarray(), np.where(np.isnan(truth), np.nanmean(truth, 0), truth))
    for other, message in ((ids[:200], "share the variants"), (sample_ids(fewer, "t"), "they share 0")):
        with pytest.raises(so.SloresError, match=message):
            batch = [replace(record, calls=record.calls[some]) for record in RECORDS[:8]]
            so.ingest([files[1], WRITERS[form](tmp_path / "b", batch, other)], tmp_path / "refused")


@pytest.mark.parametrize("alt", [".", "<NON_REF>"])
def test_a_record_without_an_alt_is_no_homozygous_deletion(tmp_path, alt):
    record = replace(SECOND[3], id=".", alleles=("C", alt), calls=0 * SECOND[3].calls)
    with pytest.raises(so.SloresError, match="lacks 1"):
        fit(write_bed(tmp_path / "first", RECORDS)).predict(
            write_vcf(tmp_path / "new", [*SECOND[:3], record, *SECOND[4:]])
        )


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
def test_appends_with_flipped_strands_and_with_moved_ids(tmp_path):
    ids = sample_ids(SECOND, "t")
    for options, changed, lost, width in [
        ({"flip_strands": True}, replace(SECOND[0], alleles=("T", "C")), 1, 11),  # the A/T variant cannot be told
        ({"match_variants": "position"}, replace(SECOND[0], position=101), 0, 12),
    ]:
        so.ingest(write_bed(tmp_path / "first", RECORDS), tmp_path / "x", Y, overwrite=True)
        source = write_bed(tmp_path / "new", [changed, *SECOND[1:]], ids)
        store = so.ingest(source, tmp_path / "x", SECOND_Y, append=True, missing="mean", **options)
        assert store.shape[1] == width and np.ptp(store.columns([lost]).toarray()[len(Y) :]) == 0
