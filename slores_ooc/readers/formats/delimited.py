"""CSV, TSV and other delimited tables, with samples or features in rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.formats.count_tables import describing_columns
from slores_ooc.readers.formats.plink_raw import RawTable, is_raw
from slores_ooc.readers.source import Piece, StreamSource
from slores_ooc.readers.text import dialect
from slores_ooc.readers.text.cells import NUMERIC, WORD, Batch, Record
from slores_ooc.readers.text.table_source import TableSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import blanked, factorised, listed, positions, repeats_note, shown
from slores_ooc.schema.roles import (
    ID_NAME,
    TOTAL,
    UNNAMED,
    are_whole,
    assign_roles,
    find_column,
    kept_columns,
    matching,
    no_such_column,
    outermost,
    wants_no_ids,
)

_FEATURE_NAME = re.compile(
    r"(gene|probe|probeset|feature|snp|transcript|protein)s?([ _.-]?(id|name|symbol))?|id_ref", re.I
)


def _is_zero_padded(table: dialect.Table, column: int) -> bool:
    return any(re.fullmatch(r"0\d+", cell) for cell in table.sample(column)[:20].tolist())


class SamplesInRows(TableSource):
    def __init__(self, table: dialect.Table, options: ReadOptions, shared_id: str | None) -> None:
        # A column with both numbers and words is read as numbers, so that the error names the cell.
        is_text = table.has(WORD) & ~table.has(NUMERIC)
        first = int(np.argmax(~table.vacant()))
        words = sum(int((row.kinds[first : first + 1] == WORD).sum()) for row in table.body)
        named = words > 0 and ID_NAME.fullmatch(table.names[first]) is not None
        is_text[first] |= named or 2 * words > len(table.body)  # some IDs look like numbers
        self._roles = assign_roles(
            table.file.path, table.names, is_text, table.sample, options, usable=~table.vacant(), shared_id=shared_id
        )
        padded = [table.names[at] for at in outermost(self._roles.features) if _is_zero_padded(table, at)]
        if padded:
            self._roles.notes.append(
                f"{table.file.path}: read {listed(padded)} as numbers despite leading zeros; for codes use --drop"
            )
        super().__init__(table, options, self._roles.features, self._roles.read_whole)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        for batch in self._batches(max_bytes):
            yield Piece(self._n_rows, 0, self._numbers(batch))

    def preview(self) -> Description:
        return Description(0, len(self._numeric), feature_names=self._header())

    def describe(self) -> Description:
        description = self.preview()
        roles = self._roles
        description.n_samples = self._n_rows
        description.notes = self._notes + roles.notes
        description.settled = self._table.settled | roles.settled
        roles.set_others(description, lambda column: blanked(self._words[column]))
        for title, column in roles.annotations.items():
            cells = description.annotations[title]
            description.annotations[title] = self._with_stated_mark(cells, self._quoted.get(column))
        if roles.label is not None:
            description.labels, description.unlabelled = partial_labels(self._words[roles.label], self.name)
        if roles.ids is not None:
            description.sample_ids = self._words[roles.ids]
            roles.check_ids(description.sample_ids, self._table.names, self.name)
        return description


class _Row(NamedTuple):
    """A row of labels or of an annotation, with a cell for each sample."""

    cells: np.ndarray
    quoted: np.ndarray


class FeaturesInRows(TableSource):
    """The header holds the sample IDs, and the leading columns of text describe the features."""

    def __init__(self, table: dialect.Table, options: ReadOptions) -> None:
        name = table.file.path
        names = table.names
        options.refuse(name, "a table", "layer")
        free = ~table.vacant()
        for wanted in options.drop:
            free[matching(names, wanted)] = False
        self._dropped_rows = [wanted for wanted in options.drop if not len(matching(names, wanted))]
        first = int(np.argmax(~table.vacant()))
        ignored_columns = [  # a row of labels may share its name with a column
            wanted
            for wanted in options.ignore
            if len(matching(names, wanted)) and not len(matching(table.sample(first), wanted))
        ]
        for wanted in ignored_columns:
            free[matching(names, wanted)] = False
        is_text = table.has(WORD) & ~table.has(NUMERIC)
        is_text[first] |= table.has(WORD)[first] or any(
            form.fullmatch(names[first]) for form in (UNNAMED, _FEATURE_NAME)
        )
        self._no_ids = wants_no_ids(names, options)
        title = None if self._no_ids else options.id_column
        stated = [] if title is None else [find_column(names, title, "--id-column", name)]
        free[stated] = False
        described = free & describing_columns(names, options.label_ids)
        leading = np.cumsum(free & ~is_text & ~described) == 0
        if not stated and not (free & is_text & leading).any() and (free & is_text).sum() == 1:
            leading = is_text  # the only column of text holds the names, wherever it stands
        self._annotations = [*stated, *np.flatnonzero(free & (leading | described)).tolist()]
        self._candidates = stated or np.flatnonzero(free & leading & is_text).tolist()
        numeric = np.flatnonzero(free & ~leading & ~described)
        if not len(numeric):
            raise InputError(f"{name} has no columns of numbers; check --delimiter and --header-row")
        if len(text := numeric[is_text[numeric]]):
            raise InputError(
                f"{name}: column {listed(names[text], 3)} holds text, not numbers; leave it out with --drop"
            )
        ignored_rows = [wanted for wanted in options.ignore if wanted not in ignored_columns]
        self._kept_titles = [*options.annotation, *options.beside, *filter(None, [options.own_label])]
        self._special = list(dict.fromkeys([*self._dropped_rows, *ignored_rows, *self._kept_titles]))
        super().__init__(table, options, numeric, self._candidates)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self._kept_rows: dict[str, list[_Row]] = {title: [] for title in self._kept_titles}
        #: For each special row that was found, whether it was spelled exactly as asked for.
        self._found: dict[str, bool] = {}
        self._wanted: list[np.ndarray] = []
        self._n_features = 0
        for batch in self._batches(max_bytes):
            wanted = self._feature_rows(batch)
            self._wanted.append(wanted)
            numbers = self._numbers(batch, None if wanted.all() else wanted)
            if len(numbers):
                yield Piece(0, self._n_features, numbers.T)
            self._n_features += len(numbers)

    def _feature_rows(self, batch: Batch) -> np.ndarray:
        """Set aside the rows of labels and annotations, and those to leave out."""
        wanted = np.ones(len(batch.places), bool)
        for title in self._special:
            for row in self._rows_named(batch, title):
                wanted[row] = False
                if title in self._kept_rows:
                    line, start = batch.places[row].tolist()
                    record = Record(self.name, batch.text, start, line, self._table.delimiter)
                    self._kept_rows[title].append(_Row(record.cells()[self._numeric], record.quoted[self._numeric]))
        return wanted

    def _rows_named(self, batch: Batch, title: str) -> set[int]:
        """Another letter case will do only if the whole file has no row of exactly this name."""
        exact = {row for words in batch.words for row in np.flatnonzero(words == title).tolist()}
        if exact and self._found.get(title) is False:
            raise InputError(
                f"{self.name}, line {batch.places[min(exact), 0]}: an earlier row is called {shown(title)} too, "
                "in another letter case; rename one of them"
            )
        if exact or self._found.get(title):
            self._found[title] = True
            return exact
        alike = {row for words in batch.words for row in matching(words, title).tolist()}
        if alike:
            self._found[title] = False
        return alike

    def _only_row(self, title: str, option: str) -> _Row:
        if len(rows := self._kept_rows[title]) != 1:
            raise InputError(f"{self.name} has {len(rows)} rows named {shown(title)}; {option} needs one")
        return rows[0]

    def describe(self) -> Description:
        names = self._table.names
        label = self._options.own_label
        for title in self._dropped_rows:
            if title not in self._found:
                raise no_such_column(names, title, "--drop", self.name)
        if not self._n_features:
            raise InputError(f"{self.name} has no rows left to use as features")
        description = Description(len(self._numeric), self._n_features, notes=[*self._notes])
        description.settled = {**self._table.settled}
        description.sample_ids = None if self._no_ids else self._header()
        if label is not None:
            labels = self._only_row(label, "--label").cells
            description.labels, description.unlabelled = partial_labels(labels, self.name)
        wanted = [*self._options.annotation, *filter(self._kept_rows.get, self._options.beside)]
        for title in wanted:
            row = self._only_row(title, "--annotation")
            description.annotations[title] = self._with_stated_mark(blanked(row.cells), row.quoted)
        if any((self._words[at] != "").any() for at in self._candidates):
            column = max(self._candidates, key=lambda at: len(factorised(self._words[at])[0]))
            description.feature_names = self._words[column][np.concatenate(self._wanted)]
            description.notes += repeats_note(description.feature_names, self.name)
            if TOTAL.fullmatch(last := description.feature_names[-1]):
                description.notes.append(
                    f"{self.name}: the last row is a feature too; to leave it out use --drop {last!r}"
                )
            if others := [names[at] for at in self._annotations if at != column]:
                description.notes.append(
                    f"{self.name}: took the feature names from {shown(names[column])}, and left out {listed(others)}"
                )
        elif self._annotations and not self._candidates:
            description.notes.append(f"{self.name}: left out {listed(names[self._annotations])}, as not samples")
        return description


def _may_list_features(table: dialect.Table) -> bool:
    """Whether the first column is named as a column of features would be."""
    return bool(table.has_header and _FEATURE_NAME.fullmatch(table.names[0].partition(" ")[0]) and table.has(WORD)[0])


def _fill_header(ids: np.ndarray, titles: np.ndarray) -> bool:
    """Whether the IDs are most of the titles, or most of the IDs are among them."""
    return int((positions(titles, ids) >= 0).sum()) >= max(min(len(titles), len(ids)) / 2, 2)


def _other_ids_in_header(table: dialect.Table, options: ReadOptions) -> np.ndarray | None:
    """The label file's column that holds the header, if the one that it seemed to have for IDs fits no better."""
    if not table.has_header:
        return None
    if (known := options.label_ids) is not None:
        title = options.id_column or options.label_id_name
        columns = [0, *(matching(table.names, title).tolist() if title else ())]
        in_rows = any((positions(table.sample(column), known) >= 0).any() for column in columns)
        is_chance = are_whole(known) and not are_whole(table.names[-1:]) and len(columns) == 1  # as of spot numbers
        if _fill_header(known, table.names) or (in_rows and not is_chance):
            return None
    return next((ids for ids in options.other_label_ids if _fill_header(ids, table.names)), None)


def _orientation(table: dialect.Table, options: ReadOptions, known: np.ndarray | None) -> str:
    """Samples are in rows, unless the label file's IDs are in the header."""
    path = table.file.path
    if not table.has_header:
        return "samples"
    if known is not None:
        titles = table.names[kept_columns(table.names, replace(options, drop=(), ignore=options.drop), path)]
        columns = [0] if options.id_column is None else matching(table.names, options.id_column).tolist()
        in_rows = any((positions(table.sample(column), known) >= 0).any() for column in columns)
        if _fill_header(known, titles):
            if not in_rows and (table.has(WORD).any() or not table.names[-1].isdigit()):
                table.notes.append(
                    f"{path}: read with features in rows, as its header holds the IDs of {options.labels}"
                )
                return "features"
            raise InputError(
                f"{path}: the IDs of {options.labels} could be its columns or its rows; "
                "use --orientation features if each row is a feature, else --orientation samples"
            )
        if in_rows:
            return "samples"
    labelled = options.own_label is not None and len(matching(table.names, options.own_label))
    if _may_list_features(table) and not labelled and options.id_column is None:
        raise InputError(
            f"{path}: its first column is {shown(table.names[0])}, so its rows may be features; "
            "use --orientation features if they are, else --orientation samples"
        )
    return "samples"


def open_file(path: str, options: ReadOptions) -> StreamSource:
    shared_id = options.label_id_name
    known = options.label_ids
    named = [*filter(None, [options.id_column]), *options.drop]
    if options.orientation != "features":
        named += [*filter(None, [options.own_label]), *options.ignore]
        named += [*options.annotation, *options.beside, *options.all_categorical]
    table = dialect.inspect(path, options, known, named)
    if (in_header := _other_ids_in_header(table, options)) is not None:
        known = in_header
        options = replace(options, label_ids=known)
    if not table.has_header:
        table.notes.append(f"{path}: found no header, so the columns are called 1, 2, ...")
    if is_raw(table):
        return RawTable(table, options)
    orientation = options.orientation or _orientation(table, options, known)
    if options.orientation is None and (orientation == "features" or _may_list_features(table)):
        table.settled["orientation"] = orientation
    if orientation == "features":
        return FeaturesInRows(table, options)
    return SamplesInRows(table, options, shared_id if table.has_header else None)
