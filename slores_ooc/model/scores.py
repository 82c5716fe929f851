"""The score file of `plink --score`: variant, counted allele and coefficient, without a header."""

import warnings

import numpy as np

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.model.fitted import Fitted, weights_at
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.names import TEXT, listed, repeated
from slores_ooc.schema.variants import is_blank, is_unknown


def score_file(path: Fitted, positions: list[int]) -> str:
    if path.features.alleles is None or len(positions) != 1 or path.terms.n_models != 1:
        raise InputError("a PLINK score file needs one lambda of a two-class model that was fitted on PLINK genotypes")
    weights = weights_at(path, positions[0])[0]
    used = np.flatnonzero((weights != 0) & (path.features.alleles != ""))
    variants = path.features.identities().take(used)
    if len(others := np.setdiff1d(np.flatnonzero(weights), used)):
        names = path.features.identities().shown(others)
        warnings.warn(f"the score file leaves out {names}, which count no allele", SloresWarning, stacklevel=2)
    ambiguous = path.record.get("ambiguous_ids") or is_blank(variants.names).any() or len(repeated(variants.names))
    ids = _ids_from_places(variants) if ambiguous else variants.names
    rows = zip(ids.tolist(), np.asarray(variants.alleles).tolist(), weights[used].tolist(), strict=True)
    return "".join(f"{name}\t{allele}\t{weight!r}\n" for name, allele, weight in rows)


def _ids_from_places(variants: FeatureNames) -> np.ndarray:
    """PLINK finds variants by ID alone, so every variant gets the ID that plink2 can give it in any cohort."""
    problem = "some of the model's variants have no ID or share one, and PLINK could not find them"
    counted, other = variants.alleles, variants.other_alleles
    if counted is None or other is None or variants.chromosomes is None or variants.positions is None:
        raise InputError(f"{problem}. Give them IDs with plink2 --set-all-var-ids, and fit again.")
    counted, other = (np.where(is_unknown(alleles), ".", alleles) for alleles in (counted, other))
    first, second = np.where(counted < other, counted, other), np.where(counted < other, other, counted)
    chromosomes = np.array([name.removeprefix("chr") for name in variants.chromosomes.tolist()], TEXT)
    ids = chromosomes + ":" + variants.positions.astype(TEXT) + ":" + first + ":" + second
    if len(twice := repeated(ids)):
        raise InputError(f"{problem}, nor by place: {listed(twice)} repeats. Use plink2 --rm-dup, and fit again.")
    remedy = "plink2 --set-all-var-ids '@:#:$1:$2'"
    message = f"{problem}, so the score file names all of them like {str(ids[0])!r}. Score with {remedy}"
    warnings.warn(message, SloresWarning, stacklevel=2)
    return ids
