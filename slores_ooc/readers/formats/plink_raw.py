"""The .raw table of `plink --recode A` and `plink2 --export A`: the columns of a .fam file, then allele counts."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.source import Piece
from slores_ooc.readers.text.dialect import Table
from slores_ooc.readers.text.table_source import TableSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, repeats_note
from slores_ooc.schema.plink import FAM_COLUMNS, set_annotations, set_fam_labels, set_sample_ids
from slores_ooc.schema.roles import find_column, kept_columns, matching

#: The variant, the counted allele, and with include-alt the other one. Only a <symbolic> allele holds underscores.
_TITLE = re.compile(r"(.+?)_(<[^<>]+>|[^_]+?)(?:\(/(.+)\))?")
_UNKNOWN_ALLELE = "0"
#: Titles that are held as Python objects at a time: a few megabytes.
_BATCH_TITLES = 2**13
_FAMILY, _INDIVIDUAL, _SEX, _PHENOTYPE = (FAM_COLUMNS.index(title) for title in ("FID", "IID", "SEX", "PHENOTYPE"))


def is_raw(table: Table) -> bool:
    return table.has_header and tuple(name.upper() for name in table.names[: len(FAM_COLUMNS)].tolist()) == FAM_COLUMNS


def _variant(title: str) -> tuple[str, str, str]:
    """(name, counted allele, other allele). A column that counts no allele keeps its whole title."""
    found = _TITLE.fullmatch(title)
    if found is None or found[2] == "HET":
        return title, "", _UNKNOWN_ALLELE
    return found[1], found[2], found[3] or _UNKNOWN_ALLELE


def _variants(titles: np.ndarray) -> np.ndarray:
    """Three rows: the names, the counted alleles and the other alleles."""
    found = np.empty((3, len(titles)), TEXT)
    for start in range(0, len(titles), _BATCH_TITLES):
        part = slice(start, start + _BATCH_TITLES)
        found[:, part] = np.array([_variant(title) for title in titles[part].tolist()], TEXT).T
    return found


class RawTable(TableSource):
    def __init__(self, table: Table, options: ReadOptions) -> None:
        name = table.file.path
        options.refuse(name, "a PLINK .raw table", "layer")
        if options.orientation == "features":
            raise InputError(f"{name} is a PLINK .raw table, which has samples in rows; leave out --orientation")
        variants = _variants(table.names)
        kept = _kept(table, variants[0], options)
        self._label = _PHENOTYPE if kept[_PHENOTYPE] else None
        if options.own_label is not None:
            self._label = find_column(table.names, options.own_label, "--label", name)
            kept[self._label] = False
        if self._label == _INDIVIDUAL:
            raise InputError(f"{name}: column 'IID' holds sample IDs, not labels; use --label PHENOTYPE or --labels")
        kept[: len(FAM_COLUMNS)] = False
        if not kept.any():
            raise InputError(f"{name} has no columns of genotypes left to use as features; check the file and --drop")
        self._names, self._alleles, self._other_alleles = variants[:, kept]
        textual = [column for column in (_FAMILY, _INDIVIDUAL, _SEX, self._label) if column is not None]
        super().__init__(table, replace(options, missing=options.missing or "mean"), np.flatnonzero(kept), textual)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        for batch in self._batches(max_bytes):
            yield Piece(self._n_rows, 0, self._numbers(batch))

    def preview(self) -> Description:
        description = Description(0, len(self._names), feature_names=self._names, default_missing="mean")
        description.alleles = self._alleles
        if (self._other_alleles != _UNKNOWN_ALLELE).any():
            description.other_alleles = self._other_alleles
        return description

    def describe(self) -> Description:
        description = self.preview()
        description.n_samples = self._n_rows
        description.notes = self._notes + repeats_note(self._names, self.name)
        description.settled = {**self._table.settled}
        set_sample_ids(description, self._words[_FAMILY], self._words[_INDIVIDUAL], self._options, self.name)
        set_annotations(description, {"FID": self._words[_FAMILY], "SEX": self._words[_SEX]}, self._options, self.name)
        if self._label in (_SEX, _PHENOTYPE):
            set_fam_labels(description, self._words[self._label], self._options, self.name)
        elif self._label is not None:
            description.labels, description.unlabelled = partial_labels(self._words[self._label], self.name)
        return description


def _kept(table: Table, variants: np.ndarray, options: ReadOptions) -> np.ndarray:
    """A column may be left out by its title or by its variant's name."""
    titles = tuple(wanted for wanted in options.drop if not len(matching(variants, wanted)))
    names = tuple(wanted for wanted in options.drop if wanted not in titles)
    by_title = kept_columns(table.names, replace(options, drop=titles), table.file.path)
    by_name = kept_columns(variants, replace(options, drop=names), table.file.path)
    return by_title & by_name & ~table.vacant()
