"""What a data set's rows and columns are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.schema.names import joined, shown


@dataclass
class Description:
    """Everything about a data set but its numbers."""

    n_samples: int
    n_features: int
    #: One per sample: bool, int64, float64 or TEXT.
    labels: np.ndarray | None = None
    #: True where a sample has no label; None if all have one.
    unlabelled: np.ndarray | None = None
    sample_ids: np.ndarray | None = None
    feature_names: np.ndarray | None = None
    #: For genotypes, the allele that each column counts.
    alleles: np.ndarray | None = None
    #: For genotypes, the allele that is not counted, the chromosome (both TEXT, as the file spells them) and the
    #: position in base pairs (int64). "0" or "." is an unknown allele; "0" and 0 are an unknown place.
    other_alleles: np.ndarray | None = None
    chromosomes: np.ndarray | None = None
    positions: np.ndarray | None = None
    #: For genotypes: True where the format says that the allele that is not counted is that of the reference genome.
    references: np.ndarray | None = None
    #: For genes whose symbols repeat: what scanpy calls each feature. An empty one is the feature's own name.
    aliases: np.ndarray | None = None
    #: By name, with one value per sample: the columns that are kept beside the features, and the categorical
    #: features, which `n_features` counts only once they are encoded.
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    categories: dict[str, np.ndarray] = field(default_factory=dict)
    #: For LIBSVM, the index of the first feature: 0 or 1.
    index_base: int | None = None
    #: The format leaves trailing all-zero features unsaid, so `n_features` is only a lower bound.
    open_ended: bool = False
    #: The format leaves zeros out, so an absent feature means zero.
    sparse: bool = False
    #: The numbers are int8 and -128 marks a missing one.
    coded_missing: bool = False
    #: The numbers are genotype dosages, from 0 to 2 and rounded by `blocks/dosages.py`.
    dosages: bool = False
    #: What to do with missing values when the user does not say: "error" or "mean".
    default_missing: str = "error"
    #: Reading options that the reader chose with the help of the labels. Given back, they make it read the same file
    #: alike without the labels.
    settled: dict[str, Any] = field(default_factory=dict)
    #: What the labels are called where they come from beside the data. Set once they are matched to its samples.
    label_title: str | None = None
    #: Lines for the user about what the reader decided or left out.
    notes: list[str] = field(default_factory=list)
    #: Likewise, for what may make a result wrong.
    warnings: list[str] = field(default_factory=list)
    #: The column at which the pieces put feature 0. Columns below it are empty, and `n_features` leaves them out.
    first_column: int = 0


def annotation_vector(position: int) -> str:
    """What a data set's vector for an annotation is called. The user's own name need not be fit for a file."""
    return f"annotation_{position}"


def is_row_vector(name: str) -> bool:
    return name in ("labels", "sample_ids") or name.startswith("annotation_")


def stack_others(whole: Description, parts: list[Description], name: str) -> None:
    """Give `whole` the annotations and categories of its parts, one after another."""
    for kind in ("annotations", "categories"):
        tables = [getattr(part, kind) for part in parts]
        if odd := {title for table in tables for title in table.keys() ^ tables[0].keys()}:
            raise InputError(f"{name}: only some of the parts have the column {shown(min(odd))}; give it to all")
        setattr(whole, kind, {title: joined([table[title] for table in tables]) for title in tables[0]})
