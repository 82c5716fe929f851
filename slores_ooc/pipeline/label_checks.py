"""Labels that can be fitted, though probably not as the user means them."""

import re
import warnings
from typing import Any

import numpy as np

from slores_ooc import findings
from slores_ooc.errors import SloresWarning
from slores_ooc.readers.objects import is_anndata, is_pandas
from slores_ooc.readers.tables.columns import SampleColumn
from slores_ooc.scan.data import Data
from slores_ooc.schema.names import as_text, factorised, shown

#: What the reference group of a study is called.
_REFERENCE_GROUP = re.compile(
    r"(.*[ _-])?(controls?|ctrls?|ctl|healthy|normal|unaffected|untreated|placebo|vehicle|sham|mock|wild[ _-]?type|wt)"
    r"([ _-].*)?|baseline|negative|neg|no|none|benign|legit(imate)?",
    re.IGNORECASE,
)
_NEGATION = re.compile(r"^(not?|non)[ _-]?", re.IGNORECASE)
#: Codes of classes run from 0 or 1 without a gap, and each has samples. More whole numbers than the first of these
#: are a quantity unless they look so, and more than the second are one anyway.
_FEW_CLASSES = 10
_MANY_CLASSES = 30
_RARE = 5
#: What PLINK's tables call the phenotype of a .fam file.
_FAM_TITLES = ("phenotype", "pheno1")
#: In fewer samples than this, a covariate may follow the label by chance.
_BEYOND_CHANCE = 20


def order_of_labels(data: Any, y: Any, label: str | None) -> list[Any] | None:
    """The categories of labels that pandas holds as an ordered categorical."""
    table = data.obs if is_anndata(data) else data
    if y is None and is_pandas(table, "DataFrame") and label in table.columns:
        y = table[label]
    dtype = getattr(y, "dtype", None)
    return list(dtype.categories) if dtype is not None and getattr(dtype, "ordered", False) else None


def check_positive_class(classes: list[Any], order: list[Any] | None) -> None:
    """For two classes of which the user has named neither: the greater one is positive, which may be the controls."""
    negative, positive = classes
    is_reference = [bool(_REFERENCE_GROUP.fullmatch(str(label))) for label in classes]
    is_ordered_first = order is not None and {*classes} <= {*order} and order.index(positive) < order.index(negative)
    is_negation = _NEGATION.sub("", str(positive)).casefold() == str(negative).casefold()
    if is_reference == [False, True] or is_negation or is_ordered_first:
        message = (
            f"the positive class is {positive!r}, as it sorts last: coefficients and probabilities are for it, and "
            f"not for {negative!r}. Choose with --positive."
        )
        findings.report("positive_class", message)


def check_many_numbers(classes: np.ndarray, counts: np.ndarray, name: str) -> None:
    if classes.dtype.kind not in "iuf" or len(classes) <= _FEW_CLASSES:
        return
    are_codes = classes[0] in (0, 1) and classes[-1] - classes[0] == len(classes) - 1 and counts.min() >= _RARE
    if not are_codes or len(classes) > _MANY_CLASSES:
        message = (
            f"the labels of {name} are {len(classes)} whole numbers from {classes[0]:g} to {classes[-1]:g}, and are "
            "fitted as that many unordered classes. If they measure a quantity, divide it into classes first."
        )
        findings.report("many_classes", message, len(classes))


def without_the_label(covariates: list[SampleColumn], labels: np.ndarray, data: Data) -> list[SampleColumn]:
    """One table often serves both --labels and --covariates. A copy under another name may be a real confounder."""
    title = data.reading.label_title or data.reading.label_name
    titles = _FAM_TITLES if title is None else (title.casefold(),)
    kept = []
    for column in covariates:
        is_copy = _is_recoding(column, labels)
        if is_copy and column.name.casefold() in titles:
            message = f"left {shown(column.name)} out of the covariates, since it is the label"
            warnings.warn(message, SloresWarning, stacklevel=2)
            continue
        if is_copy and np.count_nonzero(~column.gaps) >= _BEYOND_CHANCE:
            message = (
                f"the covariate {shown(column.name)} is the label in another coding, so it leaves nothing for the "
                "features to predict. Name the covariates as FILE:A,B."
            )
            findings.report("label_as_covariate", message)
        kept.append(column)
    return kept


def _is_recoding(column: SampleColumn, labels: np.ndarray) -> bool:
    """Whether each value of the column goes with one label, and each label with one value."""
    known = np.flatnonzero(~column.gaps)
    # Nearly every covariate fails on the first few samples, which saves spelling out all its values.
    for rows in (known[:_BEYOND_CHANCE], known):
        own = factorised(as_text(column.sheet.columns[column.column][column.rows[rows]]))[1].astype(np.int64)
        theirs = np.unique(labels[rows], return_inverse=True)[1]
        n_pairs = len(np.unique(own * len(rows) + theirs))
        if not n_pairs == len(np.unique(own)) == len(np.unique(theirs)):
            return False
    return n_pairs > 1
