"""What the readers of genotypes share. A column counts the alleles other than the reference, from 0 to 2."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.formats.plink_text import Variants
from slores_ooc.readers.source import Piece, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, listed, repeats_note
from slores_ooc.schema.plink import missing_in_fam, missing_phenotypes, set_annotations, set_sample_ids
from slores_ooc.schema.roles import find_column

#: What is known of the samples, by PLINK 2's titles. There is always IID.
People = dict[str, np.ndarray]
_NO_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")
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
        coded_missing=not has_dosages,
        dosages=has_dosages,
        default_missing="mean",
        notes=notes,
    )


def set_people(
    description: Description, people: People, phenotypes: list[str], options: ReadOptions, name: str
) -> None:
    """The IDs, the annotations, and as labels the column asked for, or else the only one of `phenotypes`."""
    family = people.get("FID", np.full(len(people["IID"]), "0", TEXT))
    set_sample_ids(description, family, people["IID"], options, name)
    set_annotations(description, people, options, name)
    titles = np.array(list(people), TEXT)
    if options.own_label is not None:
        phenotypes = [titles[find_column(titles, options.own_label, "--label", name)]]
    if len(phenotypes) == 1:
        values = people[phenotypes[0]]
        missing = missing_in_fam(values) if phenotypes[0] == "SEX" else missing_phenotypes(values)
        if not missing.all() or options.own_label is not None:
            description.labels, description.unlabelled = partial_labels(np.where(missing, "", values), name)
    elif phenotypes and options.labels is None:
        description.notes.append(f"{name} has the phenotypes {listed(phenotypes)}; --label picks one")


def phenotypes_of(people: People) -> list[str]:
    return [title for title in people if title not in _NO_PHENOTYPES]


def check_same_people(first: People, other: People, first_name: str, name: str) -> None:
    if not all(np.array_equal(first.get(title, ()), other.get(title, ())) for title in ("FID", "IID")):
        raise InputError(
            f"{name} and {first_name} differ in their samples or their order, and files of genotypes are placed side "
            "by side. For other samples, ingest one and add the other with --append."
        )


def batch_height(max_bytes: int, n_samples: int, has_dosages: bool) -> int:
    return int(np.clip(max_bytes // (_COPIES * n_samples * (4 if has_dosages else 1)), 1, _MOST_VARIANTS))


def variants_of(rows: Sequence[tuple[Any, ...]]) -> Variants:
    """From rows in the order of the fields of `Variants`."""
    *words, positions = zip(*rows, strict=True) if rows else [()] * len(Variants._fields)
    return Variants._make([*(np.array(column, TEXT) for column in words), np.array(positions, np.int64)])


class GenotypeFile(ABC):
    """One file that is read from start to end."""

    people: People
    has_dosages: bool
    phenotypes: Sequence[str] = ()
    notes: Sequence[str] = ()
    #: Complete once `pieces` is exhausted.
    variants: list[Variants]

    @abstractmethod
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        """Of float32 dosages, or of int8 calls with MISSING_CODE."""


class GenotypeStream(StreamSource):
    """Files of the same samples, such as one for each chromosome."""

    def __init__(
        self, paths: Sequence[str], opener: Callable[[str, ReadOptions], GenotypeFile], name: str, options: ReadOptions
    ) -> None:
        options.refuse(name, "genotypes", "drop", "layer", "orientation")
        self.name, self._options, self._files = name, options, [opener(paths[0], options)]
        for path in paths[1:]:
            self._files.append(opener(path, options))
            check_same_people(self._files[0].people, self._files[-1].people, paths[0], path)
            self._files[-1].people = self._files[0].people
        self._has_dosages = any(file.has_dosages for file in self._files)
        self._with_people(Description(0, 0))  # refuses a wrong option before the long read

    def _with_people(self, description: Description) -> Description:
        first = self._files[0]
        set_people(description, first.people, list(first.phenotypes), self._options, self.name)
        description.notes += next((file.notes for file in self._files if file.notes), [])
        return description

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        left = 0
        for file in self._files:
            widens = self._has_dosages and not file.has_dosages
            for row, column, values in file.pieces(max_bytes // (4 if widens else 1)):
                yield Piece(
                    row,
                    left + column,
                    np.where(values == MISSING_CODE, np.float32("nan"), values) if widens else values,
                )
            left += sum(len(part.names) for part in file.variants)

    def describe(self) -> Description:
        variants = Variants.joined([variants_of([]), *(part for file in self._files for part in file.variants)])
        return self._with_people(described(variants, len(self._files[0].people["IID"]), self._has_dosages, self.name))
