"""Polygenic scores: the file of `plink --score`, and the PGS Catalog's scoring file."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.model.fitted import Fitted, weights_at
from slores_ooc.schema import alleles
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.names import listed, repeated
from slores_ooc.schema.variants import Variants, is_blank, is_unknown, respelled

_BUILDS = {"grch37": "GRCh37", "hg19": "GRCh37", "grch38": "GRCh38", "hg38": "GRCh38", "ncbi36": "NCBI36"}
#: The Catalog's word for what is not reported.
_UNKNOWN = "NR"
#: The chromosomes that pgscatalog-match looks at.
_MATCHED = (*map(str, range(1, 23)), "X", "Y")
#: plink2 counts a call on these from 0 to 1, where a model counts it from 0 to 2. On X both count from 0 to 2.
_HAPLOID = ("Y", "MT")
#: Text that stays one cell of one row, and that nothing takes for a comment, a quotation or a formula.
_PLAIN_CELL = re.compile(r'[^\s#"=+@][^\s"]*')
#: plink2 puts no longer allele into an ID unless it is told to.
_LONGEST_IN_ID = 23


class _Score(NamedTuple):
    """The rows of a score file."""

    #: As the training data spelled them.
    written: FeatureNames
    #: For one copy of the counted allele, as plink2 counts copies.
    weights: np.ndarray
    frequencies: np.ndarray
    #: The chromosomes 23 to 26 are X, Y, XY and MT.
    is_human: bool

    @property
    def variants(self) -> Variants:
        variants = self.written.as_variants()
        return (
            variants
            if self.written.chromosomes is None
            else variants._replace(chromosomes=self.spelled(alleles.chromosome))
        )

    def spelled(self, rule: Callable[[str, bool], str]) -> np.ndarray:
        """The chromosomes."""
        return respelled(np.asarray(self.written.chromosomes), lambda name: rule(name, self.is_human))


def _warn(message: str) -> None:
    warnings.warn(message, SloresWarning, stacklevel=3)


def _are_plain(cells: np.ndarray) -> np.ndarray:
    return np.array([bool(_PLAIN_CELL.fullmatch(cell)) and cell.isprintable() for cell in cells.tolist()], bool)


def _score(path: Fitted, positions: list[int], kind: str) -> _Score:
    if path.features.alleles is None or len(positions) != 1 or path.terms.n_models != 1:
        raise InputError(f"a {kind} needs one lambda of a two-class model that was fitted on genotypes")
    weights = weights_at(path, positions[0])[0]
    names = path.features.identities()
    used = np.flatnonzero((weights != 0) & (path.features.alleles != ""))
    if len(others := np.setdiff1d(np.flatnonzero(weights), used)):
        _warn(f"the score file leaves out {names.shown(others)}, which count no allele")
    if not len(used):
        _warn("the score file is empty, as this model uses no variant")
    score = _Score(
        names.take(used), weights[used], path.features.mean[used] / 2, path.record.get("human_chromosomes", True)
    )
    counted = np.asarray(score.written.alleles)
    if len(odd := np.flatnonzero(~_are_plain(counted))):
        raise InputError(f"a {kind} cannot hold the allele {listed(counted[odd], 1)}. Correct it, and fit again.")
    return _for_haploid_calls(_with_one_allele(score))


def _with_one_allele(score: _Score) -> _Score:
    """A score file counts one allele of a variant. Several ALT alleles together are 2 less the REF allele."""
    written = score.written
    counted = respelled(np.asarray(written.alleles), _without_placeholders)
    several = np.strings.find(counted, ",") >= 0
    if written.other_alleles is None or not several.any():
        return score._replace(written=replace(written, alleles=counted))
    _warn(
        f"{written.shown(np.flatnonzero(several))} have several ALT alleles, so the file counts their REF allele with "
        f"the opposite weight. Add {2 * score.weights[several].sum():.6g} to the intercept."
    )
    turned = replace(
        written,
        alleles=np.where(several, written.other_alleles, counted),
        other_alleles=np.where(several, counted, written.other_alleles),
        references=None if written.references is None else written.references & ~several,
    )
    weights = np.where(several, -score.weights, score.weights)
    return _Score(turned, weights, np.where(several, 1 - score.frequencies, score.frequencies), score.is_human)


def _without_placeholders(written: str) -> str:
    return ",".join(allele for allele in written.split(",") if not alleles.is_placeholder(allele)) or written


def _for_haploid_calls(score: _Score) -> _Score:
    chromosomes = score.variants.chromosomes
    if (on_y := chromosomes == "Y").any():
        filled = 2 * score.weights[on_y] @ score.frequencies[on_y]
        _warn(
            f"plink2 gives women 0 for the {on_y.sum():,} variant(s) on Y, where the model fills in their means. "
            f"Add {filled:.6g} to a woman's score."
        )
    is_haploid = np.array([name in _HAPLOID for name in chromosomes.tolist()], bool)
    return score._replace(weights=np.where(is_haploid, 2 * score.weights, score.weights))


def _warn_of_padding(score: _Score, consequence: str) -> None:
    variants = score.variants
    if len(padded := np.flatnonzero(variants.trimmed().counted != variants.counted)):
        _warn(
            f"the alleles of {score.written.shown(padded, 3)} share bases that could be trimmed, and {consequence}. "
            "Normalise the cohorts alike, as with bcftools norm."
        )


def score_file(path: Fitted, positions: list[int]) -> str:
    """Variant, counted allele and coefficient, without a header."""
    score = _score(path, positions, "PLINK score file")
    ids = score.written.names
    if path.record.get("ambiguous_ids") or is_blank(ids).any() or len(repeated(ids)) or not _are_plain(ids).all():
        ids = _ids_from_places(score)
    _warn_of_padding(score, "PLINK finds them only in a cohort that spells them as the training data did")
    rows = zip(ids.tolist(), np.asarray(score.written.alleles).tolist(), score.weights.tolist(), strict=True)
    return "".join(f"{name}\t{allele}\t{weight!r}\n" for name, allele, weight in rows)


def _ids_from_places(score: _Score) -> np.ndarray:
    """PLINK finds variants by ID alone, so every variant gets the ID that plink2 can give it in any cohort."""
    problem = "some of the model's variants have no usable ID or share one, and PLINK could not find them"
    written = score.written
    variants = score.variants
    if written.other_alleles is None or written.chromosomes is None or (variants.places == "").any():
        raise InputError(f"{problem}. Give them IDs with plink2 --set-all-var-ids, and fit again.")
    counted, other = (respelled(np.asarray(side), _in_plink_id) for side in (written.alleles, written.other_alleles))
    # Sorted alleles serve whichever of them a cohort calls REF, but give an insertion the ID of the deletion.
    by_reference = variants.references.all() and variants.is_indel.any()
    template = "@:#:$r:$a" if by_reference else "@:#:$1:$2"
    other_is_first = by_reference | (other < counted)
    pairs = np.where(other_is_first, other + ":" + counted, counted + ":" + other)
    chromosomes = score.spelled(alleles.plink_chromosome)
    ids = chromosomes + ":" + variants.positions.astype(chromosomes.dtype) + ":" + pairs
    if len(twice := repeated(ids)):
        raise InputError(f"{problem}, nor by place: {listed(twice)} repeats. Use plink2 --rm-dup, and fit again.")
    if not _are_plain(ids).all():
        raise InputError(f"{problem}, nor by place: {listed(ids[~_are_plain(ids)])}. Correct that, and fit again.")
    longest = int(np.strings.str_len(np.concatenate([counted, other])).max(initial=0))
    limit = f"--new-id-max-allele-len {longest} missing " * (longest > _LONGEST_IN_ID)
    _warn(
        f"{problem}, so the score file names all of them like {listed(ids[:1])}. "
        f"Score with plink2 {limit}--set-all-var-ids '{template}'"
    )
    return ids


def _in_plink_id(written: str) -> str:
    """Of several ALT alleles, PLINK puts the first in an ID."""
    return "." if written in ("", "0") else written.partition(",")[0]


def catalog_file(path: Fitted, positions: list[int], name: str, genome_build: str | None) -> str:
    """Version 2.0 of the format."""
    score = _score(path, positions, "PGS Catalog scoring file")
    _warn_of_padding(score, "the file has them trimmed")
    variants = score.variants.trimmed()
    columns = _catalog_places(score.written, variants)
    if (
        "chr_name" in columns
        and (in_par := (variants.chromosomes == "X") & (score.spelled(alleles.plink_chromosome) != "X")).any()
    ):
        _warn(
            f"the file has the pseudoautosomal {score.written.shown(np.flatnonzero(in_par), 3)} on X. pgscatalog-match "
            "finds them only in a cohort that does too, as after plink2 --merge-x or --merge-par."
        )
    columns["effect_allele"] = np.strings.replace(variants.counted, ",", "/")
    if score.written.other_alleles is not None:
        other = np.strings.replace(variants.other, ",", "/")
        columns["other_allele"] = np.where(is_unknown(other) | ~_are_plain(other), "", other)
    cells = {title: column.tolist() for title, column in columns.items()}
    cells["effect_weight"] = list(map(repr, score.weights.tolist()))
    cells["allelefrequency_effect"] = [f"{frequency:.6g}" for frequency in score.frequencies.tolist()]
    header = {
        "pgs_id": name,
        "pgs_name": name,
        "trait_reported": path.reading.label_title or path.reading.label_name or _UNKNOWN,
        "positive_class": path.classes.tolist()[1],
        "weight_type": "beta",
        "genome_build": _build(genome_build),
        "variants_number": len(score.weights),
    }
    lines = [
        "###PGS CATALOG SCORING FILE",
        "#format_version=2.0",
        "##POLYGENIC SCORE (PGS) INFORMATION",
        *(f"#{key}={' '.join(str(value).replace('=', ' ').split())}" for key, value in header.items()),
        *map("\t".join, [cells, *zip(*cells.values(), strict=True)]),
    ]
    return "\n".join(lines) + "\n"


def _catalog_places(written: FeatureNames, variants: Variants) -> dict[str, np.ndarray]:
    """The columns that say which variant a row is."""
    has_place = (variants.places != "") & _are_plain(variants.chromosomes)
    if len(lost := np.flatnonzero(~has_place & (is_blank(written.names) | ~_are_plain(written.names)))):
        raise InputError(
            f"the model's variants {written.shown(lost)} have neither a place nor a usable ID. "
            "Give them IDs with plink2 --set-all-var-ids, and fit again."
        )
    # The column is for dbSNP's IDs. Another ID stays only where nothing else identifies the variant.
    is_rsid = np.array([bool(re.fullmatch(r"rs\d+", own)) for own in written.names.tolist()], bool)
    columns = {"rsID": np.where(is_rsid | ~has_place, written.names, "")}
    if written.chromosomes is not None:
        columns["chr_name"] = np.where(has_place, variants.chromosomes, "")
        columns["chr_position"] = np.where(has_place, variants.positions.astype(variants.ids.dtype), "")
        if passed_over := [at for at, name in enumerate(columns["chr_name"].tolist()) if name not in _MATCHED]:
            _warn(
                f"pgscatalog-match looks only at the chromosomes 1 to 22, X and Y, so it will leave out "
                f"{written.shown(np.array(passed_over), 3)}. The file of --format plink scores every variant."
            )
    return columns


def _build(given: str | None) -> str:
    if given is None:
        _warn("the scoring file does not say which genome build its positions are of; give --genome-build")
        return _UNKNOWN
    if str(given).lower() not in _BUILDS:
        raise InputError(f"--genome-build must be GRCh37, GRCh38, NCBI36, hg19 or hg38, not {given!r}")
    return _BUILDS[given.lower()]
