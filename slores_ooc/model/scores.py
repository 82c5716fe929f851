"""Polygenic scores: the file of `plink --score`, and the PGS Catalog's scoring file."""

import re
import warnings
from dataclasses import replace

import numpy as np

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.model.fitted import Fitted, weights_at
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.names import TEXT, listed, repeated
from slores_ooc.schema.variants import is_blank, is_unknown

_BUILDS = {"grch37": "GRCh37", "hg19": "GRCh37", "grch38": "GRCh38", "hg38": "GRCh38", "ncbi36": "NCBI36"}
#: The Catalog's word for what is not reported.
_UNKNOWN = "NR"
_LETTERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT", "0": "", ".": ""}


def _scored(path: Fitted, positions: list[int], kind: str) -> tuple[FeatureNames, np.ndarray, np.ndarray]:
    """The model's variants, their coefficients, and the frequencies of the alleles that those are for."""
    if path.features.alleles is None or len(positions) != 1 or path.terms.n_models != 1:
        raise InputError(f"a {kind} needs one lambda of a two-class model that was fitted on genotypes")
    weights = weights_at(path, positions[0])[0]
    used = np.flatnonzero((weights != 0) & (path.features.alleles != ""))
    if len(others := np.setdiff1d(np.flatnonzero(weights), used)):
        names = path.features.identities().shown(others)
        warnings.warn(f"the score file leaves out {names}, which count no allele", SloresWarning, stacklevel=2)
    if not len(used):
        warnings.warn("the score file is empty, as this model uses no variant", SloresWarning, stacklevel=2)
    variants, weights, means = path.features.identities().take(used), weights[used], path.features.mean[used]
    counted, other = np.asarray(variants.alleles), variants.other_alleles
    if other is None or not (several := np.strings.find(counted, ",") >= 0).any():
        return variants, weights, means / 2
    message = (
        f"{variants.shown(np.flatnonzero(several))} have several ALT alleles, so the file counts their REF allele with "
        f"the opposite weight. Add {2 * weights[several].sum():.6g} to the intercept."
    )
    warnings.warn(message, SloresWarning, stacklevel=2)
    turned = replace(
        variants, alleles=np.where(several, other, counted), other_alleles=np.where(several, counted, other)
    )
    return turned, np.where(several, -weights, weights), np.where(several, 1 - means / 2, means / 2)


def score_file(path: Fitted, positions: list[int]) -> str:
    """Variant, counted allele and coefficient, without a header."""
    variants, weights, _ = _scored(path, positions, "PLINK score file")
    ambiguous = path.record.get("ambiguous_ids") or is_blank(variants.names).any() or len(repeated(variants.names))
    ids = _ids_from_places(variants) if ambiguous else variants.names
    rows = zip(ids.tolist(), np.asarray(variants.alleles).tolist(), weights.tolist(), strict=True)
    return "".join(f"{name}\t{allele}\t{weight!r}\n" for name, allele, weight in rows)


def catalog_file(path: Fitted, positions: list[int], name: str, genome_build: str | None) -> str:
    """Version 2.0 of the format."""
    variants, weights, frequencies = _scored(path, positions, "PGS Catalog scoring file")
    columns = {"rsID": variants.names.tolist()}
    if variants.chromosomes is not None and variants.positions is not None:
        names = [word.upper().removeprefix("CHR") for word in variants.chromosomes.tolist()]
        columns["chr_name"] = [_LETTERED.get(word, word) for word in names]
        columns["chr_position"] = [str(position) if position > 0 else "" for position in variants.positions.tolist()]
        # The column is for dbSNP's IDs. Another ID stays only where nothing else identifies the variant.
        pairs = zip(columns["rsID"], columns["chr_position"], strict=True)
        columns["rsID"] = [own if re.fullmatch(r"rs\d+", own) or not place else "" for own, place in pairs]
    for title, alleles in (("effect_allele", variants.alleles), ("other_allele", variants.other_alleles)):
        if alleles is not None:
            columns[title] = np.where(is_unknown(alleles), "", np.strings.replace(alleles, ",", "/")).tolist()
    columns["effect_weight"] = list(map(repr, weights.tolist()))
    columns["allelefrequency_effect"] = [f"{frequency:.6g}" for frequency in frequencies.tolist()]
    header = {
        "pgs_id": name,
        "pgs_name": name,
        "trait_reported": path.reading.label_title or path.reading.label_name or _UNKNOWN,
        "weight_type": "beta",
        "genome_build": _build(genome_build),
        "variants_number": len(weights),
    }
    lines = [
        "###PGS CATALOG SCORING FILE",
        "#format_version=2.0",
        "##POLYGENIC SCORE (PGS) INFORMATION",
        *(f"#{key}={' '.join(str(value).replace('=', ' ').split())}" for key, value in header.items()),
        *map("\t".join, [columns, *zip(*columns.values(), strict=True)]),
    ]
    return "\n".join(lines) + "\n"


def _build(given: str | None) -> str:
    if given is None:
        message = "the scoring file does not say which genome build its positions are of; give --genome-build"
        warnings.warn(message, SloresWarning, stacklevel=2)
        return _UNKNOWN
    if str(given).lower() not in _BUILDS:
        raise InputError(f"--genome-build must be GRCh37, GRCh38, NCBI36, hg19 or hg38, not {given!r}")
    return _BUILDS[given.lower()]


def _ids_from_places(variants: FeatureNames) -> np.ndarray:
    """PLINK finds variants by ID alone, so every variant gets the ID that plink2 can give it in any cohort."""
    problem = "some of the model's variants have no ID or share one, and PLINK could not find them"
    counted, other = variants.alleles, variants.other_alleles
    if counted is None or other is None or variants.chromosomes is None or variants.positions is None:
        raise InputError(f"{problem}. Give them IDs with plink2 --set-all-var-ids, and fit again.")
    counted, other = (np.where(is_unknown(alleles), ".", alleles) for alleles in (counted, other))
    # Of several ALT alleles, PLINK puts the first in an ID.
    counted, other = (np.array([own.partition(",")[0] for own in some.tolist()], TEXT) for some in (counted, other))
    first, second = np.where(counted < other, counted, other), np.where(counted < other, other, counted)
    chromosomes = np.array([name.removeprefix("chr") for name in variants.chromosomes.tolist()], TEXT)
    ids = chromosomes + ":" + variants.positions.astype(TEXT) + ":" + first + ":" + second
    if len(twice := repeated(ids)):
        raise InputError(f"{problem}, nor by place: {listed(twice)} repeats. Use plink2 --rm-dup, and fit again.")
    remedy = "plink2 --set-all-var-ids '@:#:$1:$2'"
    message = f"{problem}, so the score file names all of them like {str(ids[0])!r}. Score with {remedy}"
    warnings.warn(message, SloresWarning, stacklevel=2)
    return ids
