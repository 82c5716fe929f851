"""What the readers of genotypes share. A column counts the alleles other than the reference, from 0 to 2."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.formats.people import Cohort, People, set_people
from slores_ooc.readers.formats.plink_text import Variants
from slores_ooc.readers.source import Piece, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, listed, repeats_note
from slores_ooc.schema.variants import ALL_ALTS, KnownVariants, Site, alts_to_count

#: A batch is held as it is read, as it is converted, and twice in the spool.
_COPIES = 8
#: Variants whose names are held as Python objects at a time: a few megabytes.
_MOST_VARIANTS = 2**13


def described(variants: Variants, n_samples: int, has_dosages: bool, name: str) -> Description:
    if not len(variants.names) or not n_samples:
        raise InputError(f"{name} has {n_samples:,} samples and {len(variants.names):,} variants; check the file")
    notes = repeats_note(variants.names[variants.names != "."], name)
    if len(several := variants.names[np.strings.find(variants.alleles, ",") >= 0]):
        notes.append(f"{name}: {listed(several, 3)} have several ALT alleles, which are counted together")
    return Description(
        n_samples,
        len(variants.names),
        feature_names=variants.names,
        alleles=variants.alleles,
        other_alleles=variants.other_alleles,
        chromosomes=variants.chromosomes,
        positions=variants.positions,
        references=variants.references if variants.references.any() else None,
        coded_missing=not has_dosages,
        dosages=has_dosages,
        default_missing="mean",
        notes=notes,
    )


def batch_height(max_bytes: int, n_samples: int, has_dosages: bool) -> int:
    return int(np.clip(max_bytes // (_COPIES * n_samples * (4 if has_dosages else 1)), 1, _MOST_VARIANTS))


def variants_of(rows: Sequence[tuple[Any, ...]]) -> Variants:
    """From rows in the order of the fields of `Variants`. A format that does not know the reference leaves that out."""
    columns = list(zip(*rows, strict=True)) or [()] * len(Variants._fields)
    if len(columns) < len(Variants._fields):
        columns.append((False,) * len(rows))
    *words, positions, references = columns
    text = (np.array(column, TEXT) for column in words)
    return Variants._make([*text, np.array(positions, np.int64), np.array(references, bool)])


def row_of(site: Site, alt: int) -> tuple[Any, ...]:
    """For `variants_of`: the column that counts this ALT allele of a site."""
    return site.id, site.counted(alt), site.reference, site.chromosome, site.position, not site.is_provisional


class Split(NamedTuple):
    """The columns of a file whose multi-allelic sites may be several."""

    variants: Variants
    #: For each column, its record in the file, and its ALT allele or ALL_ALTS.
    records: np.ndarray
    alts: np.ndarray

    @staticmethod
    def of(variants: Variants, known: KnownVariants | None) -> "Split | None":
        """None if every record is one column that counts all its ALT alleles."""
        changed = {}
        for record in np.flatnonzero(np.strings.find(variants.alleles, ",") >= 0).tolist():
            name, alts, reference, chromosome, position, _ = (column[record] for column in variants)
            site = Site(name, chromosome, int(position), reference, alts.split(","))
            if (wanted := alts_to_count(site, known)) != [ALL_ALTS]:
                changed[record] = site, wanted
        if not changed:
            return None
        counts = np.ones(len(variants.names), np.int64)
        counts[list(changed)] = [len(wanted) for _, wanted in changed.values()]
        records = np.repeat(np.arange(len(counts)), counts)
        split = Split(Variants(*(column[records] for column in variants)), records, np.full(len(records), ALL_ALTS))
        for record, (site, wanted) in changed.items():
            first = records.searchsorted(record)
            split.alts[first : first + len(wanted)] = wanted
            split.variants.alleles[first : first + len(wanted)] = list(map(site.counted, wanted))
        return split


class GenotypeFile(ABC):
    """One file that is read from start to end."""

    people: People
    has_dosages: bool
    #: The columns of `people` that could be the label, and those in which 0 is a value and not PLINK's missing code.
    phenotypes: Sequence[str] = ()
    literal: Sequence[str] = ()
    notes: Sequence[str] = ()
    #: These two are complete once `pieces` is exhausted.
    variants: list[Variants]
    warnings: Sequence[str] = ()

    @abstractmethod
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        """Of float32 dosages, or of int8 calls with MISSING_CODE."""


class GenotypeStream(StreamSource):
    """Files of one cohort side by side, such as one for each chromosome."""

    def __init__(
        self, paths: Sequence[str], opener: Callable[[str, ReadOptions], GenotypeFile], name: str, options: ReadOptions
    ) -> None:
        options.refuse(name, "genotypes", "drop", "layer", "orientation")
        self.name = name
        self._options = options
        self._files = [opener(paths[0], options)]
        self._cohort = Cohort(self._files[0].people, paths[0])
        for path in paths[1:]:
            file = opener(path, options)
            file.people = self._cohort.add(file.people, path)
            self._files.append(file)
        self._has_dosages = any(file.has_dosages for file in self._files)
        self._with_people(Description(0, 0))  # refuses a wrong option before the long read

    def _with_people(self, description: Description) -> Description:
        first = self._files[0]
        set_people(description, self._cohort.people, first.phenotypes, self._options, self.name, first.literal)
        description.notes += next((file.notes for file in self._files if file.notes), [])
        description.warnings += next((file.warnings for file in self._files if file.warnings), [])
        return description

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        left = 0
        for number, file in enumerate(self._files):
            widens = self._has_dosages and not file.has_dosages
            pieces = file.pieces(max_bytes // (4 if widens else 1))
            if not self._cohort.is_whole(number):
                pieces = self._with_all_samples(number, pieces)
            for row, column, values in pieces:
                if widens:
                    values = np.where(values == MISSING_CODE, np.float32("nan"), values)
                yield Piece(row, left + column, values)
            left += sum(len(part.names) for part in file.variants)

    def _with_all_samples(self, number: int, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """A file's pieces in the cohort's rows. Those of the same columns follow each other."""
        for column, tiles in groupby(pieces, key=lambda piece: piece.column):
            values = np.concatenate([tile.values for tile in tiles])
            yield Piece(0, column, self._cohort.spread(number, values.T).T)

    def describe(self) -> Description:
        by_file = [Variants.joined([variants_of([]), *file.variants]) for file in self._files]
        description = described(Variants.joined(by_file), len(self._cohort), self._has_dosages, self.name)
        description.warnings += self._cohort.check(by_file)
        return self._with_people(description)
