"""Covariates as a table of numbers: levels encoded, and gaps filled or their samples left out."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from slores_ooc import events, findings
from slores_ooc.blocks import Block
from slores_ooc.checks.scale import usual_values
from slores_ooc.errors import InputError
from slores_ooc.intake.side_inputs import sample_columns
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.tables.columns import SampleColumn
from slores_ooc.scan.data import Data
from slores_ooc.schema.covariates import Coding, covariate_order, stand_in_names
from slores_ooc.schema.levels import Levels, unseen_note
from slores_ooc.schema.names import TEXT, listed, positions, shown
from slores_ooc.schema.roles import matching

_NAMES_OF_CODES = re.compile(r"batch|site|cent(er|re)|cluster|leiden|louvain|donor|plate|chip|region", re.IGNORECASE)
_FILL = "have the training mean filled in with --missing-covariates mean"


def gap_rule(options: ReadOptions, usual: str) -> str:
    """ "omit", "mean" or "error". A `--missing` that the user gave goes for covariates too, which get their mean."""
    return options.missing_covariates or ("mean" if options.allows_missing else options.missing or usual)


def complete_samples(columns: list[SampleColumn], among: np.ndarray, rule: str) -> np.ndarray:
    """Those of the samples `among`, a mask, that the rule lets stay."""
    gappy = [column for column in columns if column.gaps[among].any()]
    if not gappy:
        return among
    if rule == "error":
        gappy[0].take(among).complete(f"Supply the values, or {_FILL}")
    lacking = among & np.any([column.gaps for column in gappy], axis=0)
    counts = ", ".join(f"{shown(column.name)}: {column.gaps[among].sum():,}" for column in gappy[:5])
    lack = f"{lacking.sum():,} of {among.sum():,} samples that lack a covariate in {gappy[0].sheet.name} ({counts})"
    if rule == "mean":
        findings.report("missing_covariates", f"filled in the training mean for {lack}", lacking.sum())
        return among
    if np.array_equal(lacking, among):
        raise InputError(f"no sample is left after leaving out the {lack}. Use other covariates, or {_FILL}.")
    findings.report("missing_covariates", f"left out {lack}; to keep them, {_FILL}", lacking.sum())
    return among & ~lacking


def choose_coding(columns: list[SampleColumn], train: np.ndarray, options: ReadOptions) -> Coding:
    """A column of words is categorical, and so is one that the user calls so. Its levels are those of `train`."""
    levels = {}
    asked = np.array(options.categorical, TEXT)
    for column in (column.take(train) for column in columns):
        if column.gaps.all():
            raise InputError(f"{column.sheet.name}: the covariate {shown(column.name)} has no value. Leave it out.")
        is_asked = len(matching(asked, column.name)) > 0
        if is_asked or column.holds_only_words:
            found = Levels.of(column.words())
            if found.look_like_ids and not is_asked:
                raise InputError(
                    f"{column.sheet.name}: the covariate {shown(column.name)} holds {len(found.words):,} different "
                    f"words, such as {listed(found.words[:2])}. Name the columns to use as FILE:A,B, or if these are "
                    "levels, say so with --categorical."
                )
            levels[column.name] = found.words
        elif _NAMES_OF_CODES.fullmatch(column.name) and len(Levels.of(column.words()).words) > 2:
            note = f"the covariate {shown(column.name)} is fitted as one number; if it holds codes, use --categorical"
            events.emit(events.Note(note, about_input=True))
    return Coding(tuple(column.name for column in columns), levels)


def coded(columns: list[SampleColumn], coding: Coding, n_samples: int) -> np.ndarray:
    """Terms x samples, with NaN for a gap or an unseen level."""
    table = np.empty((len(coding.terms), n_samples))
    at = 0
    for column, name in zip(columns, coding.columns, strict=True):
        rows = table[at : at + len(coding.terms_of(name))]
        rows[:] = _indicators(column, coding.levels[name]) if name in coding.levels else column.numbers()
        at += len(rows)
    return table


def _indicators(column: SampleColumn, levels: list[str]) -> np.ndarray:
    own = Levels.of(column.words())
    places = positions(np.array(own.words, TEXT), np.array(levels, TEXT))
    if unseen := [word for word, place in zip(own.words, places.tolist(), strict=True) if place < 0]:
        note = unseen_note(column.sheet.name, column.name, unseen, "They count as the average level.")
        findings.report("unseen_levels", note, len(unseen))
    codes = np.append(places, -1)[own.codes]
    return np.where(codes < 0, np.nan, codes == np.arange(1, len(levels))[:, None])


def with_moments(coding: Coding, table: np.ndarray, weights: np.ndarray) -> Coding:
    """With what each term is like over the rows that have a weight. `table` may have gaps."""
    means = []
    deviations = []
    for row in table:
        shares = weights * ~np.isnan(row)
        shares /= shares.sum()
        means.append(float(np.nan_to_num(row) @ shares))
        deviations.append(float(scipy.linalg.norm(np.nan_to_num(row - means[-1]) * np.sqrt(shares))))
    usual = usual_values(Block.dense(table), weights > 0, len(table)).tolist()
    known = [[None if math.isnan(value) else value for value in row] for row in usual]
    return replace(coding, means=means, deviations=deviations, usual=known)


def fill(table: np.ndarray, coding: Coding) -> np.ndarray:
    """In place."""
    if (gaps := np.isnan(table)).any():
        if coding.means is None:
            raise InputError("this model does not record the means of its covariates. Supply every value.")
        np.copyto(table, np.array(coding.means)[:, None], where=gaps)
    return table


def columns_for(coding: Coding, value: Any, data: Data, options: ReadOptions) -> list[SampleColumn]:
    """The covariates of new data, in the order of a model's."""
    wanted = list(coding.columns)
    unnamed = wanted == stand_in_names(len(wanted))
    columns = sample_columns(value, data, "--covariates", options, () if unnamed else wanted)
    order, doubt = covariate_order(wanted, [column.name for column in columns])
    if doubt:
        findings.report("covariate_names", doubt)
    return [columns[at] for at in order]
