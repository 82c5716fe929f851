"""PLINK's conventions for sample IDs and missing values, which its genotype files and its tables share."""

import math
from collections.abc import Sequence

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import NUMBER, TEXT, absent_values, as_text, factorised, repeated
from slores_ooc.schema.roles import annotation_columns

#: The columns of a .fam file, with which a .raw table begins too.
FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
MISSING_CODE = -9
#: PLINK 2's missing value in a column of categories.
_NO_CATEGORY = "NONE"


def _numbers(words: np.ndarray) -> np.ndarray:
    """NaN for a word that is no number. A spreadsheet may have rewritten -9 with a decimal comma or a typeset minus."""
    plain = (word.replace(",", ".").replace("\N{MINUS SIGN}", "-") for word in words.tolist())
    return np.array([float(word) if NUMBER.fullmatch(word) else math.nan for word in plain])


def missing_values(values: np.ndarray) -> np.ndarray:
    """True where a value in one of PLINK's tables is missing, whatever the column means."""
    distinct, codes = factorised(as_text(values))
    return (absent_values(distinct) | (distinct == _NO_CATEGORY) | (_numbers(distinct) == MISSING_CODE))[codes]


def missing_phenotypes(values: np.ndarray) -> np.ndarray:
    """Also missing are a word among cases and controls, and 0 where 1 and 2 are control and case."""
    distinct, codes = factorised(as_text(values))
    numbers = _numbers(distinct)
    missing = missing_values(distinct)
    present = set(numbers[~missing & ~np.isnan(numbers)].tolist())
    if present <= {0, 1, 2} and present & {1, 2}:
        missing |= np.isnan(numbers)
        if 2 in present:
            missing |= numbers == 0
    return missing[codes]


def missing_in_fam(values: np.ndarray) -> np.ndarray:
    """In the sex and the phenotype of a .fam file, 0 is always missing, and so is any word among numbers."""
    distinct, codes = factorised(as_text(values))
    numbers = _numbers(distinct)
    missing = missing_values(distinct) | (numbers == 0)
    if not np.isnan(numbers[~missing]).all():
        missing |= np.isnan(numbers)
    return missing[codes]


def id_forms(family: np.ndarray, individual: np.ndarray) -> dict[str, np.ndarray]:
    """The ways to name PLINK's samples, the preferred one first."""
    return {"IID": individual, "FID": family, "FID_IID": family + "_" + individual}


def set_sample_ids(
    description: Description, family: np.ndarray, individual: np.ndarray, options: ReadOptions, name: str
) -> None:
    """Name the samples as `--id-column` says, or else in the first way that tells them apart."""
    if options.id_column == "none":
        return
    forms = id_forms(family, individual)
    if options.id_column is not None:
        choice = options.id_column.upper()
        if choice not in forms:
            raise InputError(
                f"{name}: for PLINK, --id-column must be IID, FID, FID_IID or none, not {options.id_column!r}"
            )
        description.settled["usual_id"] = choice
    else:
        usual = [form for form in forms if form == options.usual_id]
        choice = next((form for form in (*usual, *forms) if not len(repeated(forms[form]))), "FID_IID")
        if choice not in ("IID", *usual):
            description.notes.append(f"{name}: the IIDs repeat, so the sample IDs are {choice}")
    description.sample_ids = forms[choice]


def set_annotations(
    description: Description,
    columns: dict[str, np.ndarray],
    options: ReadOptions,
    name: str,
    literal: Sequence[str] = (),
) -> None:
    """Keep those of the samples' `columns` that were asked for. PLINK's missing codes are values in `literal` ones."""
    for title in annotation_columns(np.array(list(columns), TEXT), options, name):
        values = columns[title]
        if title != "FID" and title not in literal:
            values = np.where(missing_in_fam(values) if title == "SEX" else missing_values(values), "", values)
        description.annotations[title] = values


def set_fam_labels(description: Description, values: np.ndarray, options: ReadOptions, name: str) -> None:
    """Take the labels from a column of a .fam file. A column without any value gives none."""
    missing = missing_in_fam(values)
    if not missing.all() or options.own_label is not None:
        description.labels, description.unlabelled = partial_labels(np.where(missing, "", values), name)
    if options.labels is None and set(factorised(values[~missing_values(values)])[0].tolist()) == {"0", "1"}:
        description.notes.append(f"{name}: phenotype 0 means missing; recode 0/1 as 1/2, or use --labels")
