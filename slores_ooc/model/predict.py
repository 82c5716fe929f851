"""Prediction. It reads only the columns that the model uses."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import filled, has_missing
from slores_ooc.blocks.products import combine
from slores_ooc.checks.comparison import Comparison
from slores_ooc.errors import InputError
from slores_ooc.intake import covariates as covariate_tables
from slores_ooc.intake.ingest import read_options
from slores_ooc.intake.side_inputs import OwnColumns, as_covariates, each_of, sample_column
from slores_ooc.model.alignment import Alignment, report_absent
from slores_ooc.model.checking import check_covariates, check_totals, feature_reference
from slores_ooc.model.fitted import Fitted, coding_of, used_weights
from slores_ooc.model.new_data import open_for
from slores_ooc.model.validation import log_probabilities
from slores_ooc.readers import ReadOptions
from slores_ooc.scan.data import Data, place_of
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.views import some_columns
from slores_ooc.threads import using


def probabilities(predictors: np.ndarray, multinomial: bool) -> np.ndarray:
    """One per model, in place."""
    if predictors.shape[-1] == 1:
        return expit(predictors, out=predictors)
    for start in range(0, len(predictors), 1024):
        some = predictors[start : start + 1024]
        np.exp(log_probabilities(some, multinomial), out=some)
    return predictors


class Predicted(NamedTuple):
    """The linear predictors of a data set."""

    #: Samples x positions x models.
    values: np.ndarray
    sample_ids: np.ndarray | None
    about: dict[str, Any]


def about(data: Data, found: Alignment) -> dict[str, Any]:
    """The part of a result that says what was scored."""
    return {"data": data.name, "features_used": len(found.absent), "features_absent": int(found.absent.sum())}


def linear_predictors(
    path: Fitted,
    data: Any,
    positions: list[int],
    *,
    covariates: Any = None,
    offset: Any = None,
    memory: Any = None,
    client: Any = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> Predicted:
    resources = Resources.of(memory, threads, client, storage_options)
    options = read_options(reading, storage_options)
    beside = Beside.of(path, covariates, offset)
    with open_for(path, used_weights(path, positions)[0], data, options, resources, beside.both) as (opened, _, found):
        if options.missing_covariates == "omit":
            raise InputError("prediction leaves no sample out. Use --missing-covariates mean, or supply the values.")
        everyone = np.ones(opened.shape[0], bool)
        table, offset, _ = beside.read(path, opened, everyone, options, "error")
        scoring = Scoring(path, positions, opened, found, resources.refreshed(), options.missing, everyone)
        return Predicted(scoring.predictors(table, offset), opened.vector("sample_ids"), about(opened, found))


@dataclass(frozen=True)
class Beside:
    """What a model needs beside its features."""

    covariates: Any
    offset: Any

    @staticmethod
    def of(path: Fitted, covariates: Any, offset: Any) -> "Beside":
        """Those that were columns of the training data are looked for in the new data."""
        coding = coding_of(path)
        covariates = OwnColumns(coding.columns) if covariates is None and coding.in_data else as_covariates(covariates)
        offset = OwnColumns((coding.offset_column,)) if offset is None and coding.offset_column else offset
        if coding.columns and covariates is None:
            names = ", ".join(coding.columns)
            raise InputError(f"the model was fitted with --covariates, so prediction needs them ({names})")
        if path.terms.has_offset and offset is None:
            raise InputError("the model was fitted with --offset, so prediction needs it too")
        needs = (covariates, bool(coding.columns), "--covariates"), (offset, path.terms.has_offset, "--offset")
        for given, needed, flag in needs:
            if given is not None and not needed:
                raise InputError(f"the model was fitted without {flag}, so prediction cannot use it")
        return Beside(covariates, offset)

    @property
    def both(self) -> list[Any]:
        return [*each_of(self.covariates), self.offset]

    def read(
        self, path: Fitted, data: Data, among: np.ndarray, options: ReadOptions, usual_rule: str
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The covariates' terms x samples, the offset, and which of the samples `among`, a mask, have them."""
        coding = coding_of(path)
        table = np.zeros((len(path.covariate_names), len(among)))
        offset = None
        if self.covariates is not None:
            columns = covariate_tables.columns_for(coding, self.covariates, data, options)
            rule = covariate_tables.gap_rule(options, "mean" if coding.fills else usual_rule)
            among = covariate_tables.complete_samples(columns, among, rule)
            own = covariate_tables.coded([column.take(among) for column in columns], coding, int(among.sum()))
            check_covariates(path, own, columns[0].sheet.name)
            table[:, among] = covariate_tables.fill(own, coding)
        if self.offset is not None:
            offset = np.zeros(len(among))
            offset[among] = sample_column(self.offset, data, "--offset", options).take(among).complete().numbers()
        return table, offset, among


def _read_unfilled(data: Data, columns: np.ndarray) -> Block:
    return data.take_raw(columns)


@dataclass
class Scoring:
    """Some λ of a path on data that is open."""

    path: Fitted
    positions: list[int]
    data: Data
    found: Alignment
    resources: Resources
    #: The user's `--missing`.
    missing: str | None = None
    #: A mask of the rows to compare with the training data; None for the training data itself.
    checked: np.ndarray | None = None
    bytes_read: int = 0

    def predictors(self, covariates: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        """Samples x positions x models. `covariates` are terms x samples."""
        path = self.path
        data = self.data
        found = self.found
        used, weights = used_weights(path, self.positions)
        effects = abs(weights).max(axis=0).toarray().ravel() * path.features.deviation[used]
        report_absent(path, data, used, found, effects, self.missing)
        n_samples = data.shape[0]
        width = weights.shape[0]
        held = 8 * n_samples * (width + 4 + 2 * len(covariates))
        purpose = f"hold {n_samples:,} x {width:,} predictions"
        self.resources.budget.require(held + 24 * n_samples * self.resources.threads, purpose)
        unpenalised = np.ascontiguousarray(path.terms.unpenalised[:, self.positions].transpose(1, 0, 2))
        out = unpenalised @ np.vstack([np.ones(n_samples), covariates])
        if offset is not None:
            out += offset
        missing = self.missing or (data.missing if path.reading.missing == "error" else path.reading.missing)
        fill = path.features.mean[used] * (missing == "mean")
        order = np.argsort(found.match.columns)[np.count_nonzero(found.match.columns < 0) :]
        rows = out.reshape(width, n_samples)
        swapped = found.match.swapped
        # Where the data counts the other allele, its x stands for 2 - x.
        rows += (weights @ np.where(found.absent, fill, 2.0 * swapped))[:, None]
        comparison = (
            None if self.checked is None else Comparison(feature_reference(path, used), data.name, self.checked)
        )
        if len(order):
            terms = weights.multiply(np.where(swapped, -1, 1)).tocsr()[:, order].sorted_indices()
            fills = np.where(swapped, 2 - fill, fill)[order] if missing != "error" else None
            self._add_features(order, terms, fills, held, comparison, rows)
        if comparison:
            comparison.leave_out(np.flatnonzero(found.absent))
            comparison.report(gaps_are_usual=path.reading.missing == "zero")
            check_totals(path, data)
        return out.transpose(2, 0, 1)

    def _add_features(
        self,
        order: np.ndarray,
        terms: sp.csr_matrix,
        fills: np.ndarray | None,
        held: int,
        comparison: Comparison | None,
        out: np.ndarray,
    ) -> None:
        """Add `terms` times the data's columns to the rows of `out`. `order` lists the used features by column."""
        match = self.found.match
        data = some_columns(self.data, match.columns[order])
        resources = self.resources

        def accumulate(some: np.ndarray, block: Block) -> None:
            first = int(some[0])
            has_gaps = has_missing(block, data.coded, fills is not None, lambda row, at: place_of(data, row, some[at]))
            if comparison:
                comparison.observe(order[some], block, has_gaps, match.swapped[order[some]])
            if has_gaps:
                block = filled(block, np.asarray(fills)[some])
            for row, start, stop in zip(out, terms.indptr, terms.indptr[1:], strict=False):
                part = slice(*(start + terms.indices[start:stop].searchsorted([first, first + len(some)])))
                if part.start < part.stop:
                    own = terms.indices[part].astype(np.int64) - first
                    row += combine(block, own, np.zeros(len(some)), terms.data[part])

        scanner = resources.scanner(data, resources.range_bytes((resources.budget.usable - held) / 2))
        with using(resources.threads):
            scanner.run("predict", _read_unfilled, accumulate)
        self.bytes_read += scanner.bytes.total()
