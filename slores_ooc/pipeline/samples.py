"""The samples of a fit, and the inputs that go with them."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.intake.covariates import complete_samples, gap_rule
from slores_ooc.intake.opening import open_data
from slores_ooc.intake.selection import NO_PART, TRAIN, chosen_samples, read_split
from slores_ooc.intake.side_inputs import as_covariates, each_of, sample_column, sample_columns
from slores_ooc.pipeline.label_checks import without_the_label
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.tables.columns import SampleColumn
from slores_ooc.scan.data import Data
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.views import SomeRows


@dataclass(frozen=True)
class Design:
    """The inputs of a fit that go with its samples or features, as the user gave them."""

    positive: Any = None
    sample_weight: Any = None
    class_weight: Any = None
    offset: Any = None
    covariates: Any = None
    unpenalized: Any = None
    penalty_factor: Any = None
    feature_groups: Any = None
    cv: Any = None
    groups: Any = None
    seed: int = 0
    split: Any = None
    keep: Any = None
    remove: Any = None
    extract: Any = None
    exclude: Any = None
    #: How to read any of these that is a file.
    reading: ReadOptions = field(default_factory=ReadOptions)
    #: The categories of the labels, if they have an order.
    order_of_labels: list[Any] | None = None

    @property
    def per_sample(self) -> list[Any]:
        """The inputs that may be columns of a table."""
        covariates = each_of(as_covariates(self.covariates))
        return [self.sample_weight, self.offset, *covariates, self.cv, self.groups, self.split]

    def opened(self, data: Any, y: Any, resources: Resources) -> AbstractContextManager[tuple[Data, np.ndarray]]:
        """An empty column counts in the size of its group, so with groups it is not left out."""
        return open_data(data, y, self.reading, resources, beside=self.per_sample, lean=self.feature_groups is None)


class Samples:
    """Those that are left after the lists, the split and the covariates. Nothing is copied or rewritten."""

    def __init__(self, labelled: Data, labels: np.ndarray, design: Design) -> None:
        self._labelled = labelled
        self._reading = design.reading
        listed = chosen_samples(labelled, design.keep, design.remove, design.reading)
        parts = np.where(listed, TRAIN, NO_PART).astype(np.int8)
        if design.split is not None:
            parts = read_split(design.split, labelled, listed, design.reading)
        placed = parts != NO_PART
        covariates = []
        if design.covariates is not None:
            covariates = sample_columns(as_covariates(design.covariates), labelled, "--covariates", design.reading)
            covariates = without_the_label(covariates, labels, labelled)
        #: A mask over the labelled samples.
        self.chosen = complete_samples(covariates, placed, gap_rule(design.reading, "omit"))
        self.parts = parts[self.chosen]
        self.labels = labels[self.chosen]
        if not (self.parts == TRAIN).any():
            raise InputError(f"--split leaves no sample of {labelled.name} to train on. Mark some as train.")
        self.covariates = [column.take(self.chosen) for column in covariates]
        self.data: Any = labelled if self.chosen.all() else SomeRows(labelled, np.flatnonzero(self.chosen))
        self.left_out = {
            "samples_removed": int(np.count_nonzero(~listed)),
            "samples_without_split": int(np.count_nonzero(listed & ~placed)),
            "samples_without_covariate": int(np.count_nonzero(placed & ~self.chosen)),
        }
        #: The columns that have been read, by name.
        self.by_name: dict[str, np.ndarray] = {}

    def column(self, value: Any, flag: str, text: bool = False) -> SampleColumn:
        column = sample_column(value, self._labelled, flag, self._reading, text).take(self.chosen)
        self.by_name[column.name] = column.words() if text else column.numbers()
        return column

    def training_words(self, value: Any, flag: str) -> np.ndarray | None:
        """One for every sample, though only the training samples need their own."""
        if value is None:
            return None
        column = self.column(value, flag, text=True)
        train = self.parts == TRAIN
        words = column.take(train).complete().words()
        return words[np.maximum(np.cumsum(train) - 1, 0)]
