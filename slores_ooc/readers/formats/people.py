"""The samples of files of genotypes: their IDs and phenotypes, and how those of several files are joined."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.blocks.packed import layout
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.formats.plink_text import Variants
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, absent_values, factorised, listed, positions, repeated
from slores_ooc.schema.plink import missing_in_fam, missing_phenotypes, set_annotations, set_sample_ids
from slores_ooc.schema.roles import find_column

#: What is known of the samples, by PLINK 2's titles. There is always IID.
People = dict[str, np.ndarray]
_NO_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT", "SEX")
#: What PLINK calls the phenotype that it took from a .fam file.
_UNNAMED_PHENOTYPES = ("PHENO1", "PHENOTYPE")
_SIDE_BY_SIDE = "Files of genotypes are placed side by side. For other samples, ingest one and --append the other."


def phenotypes_of(people: People) -> list[str]:
    return [title for title in people if title not in _NO_PHENOTYPES]


def set_people(
    description: Description,
    people: People,
    phenotypes: Sequence[str],
    options: ReadOptions,
    name: str,
    literal: Sequence[str] = (),
) -> None:
    """The IDs, the annotations, and as labels the column asked for, or else the only one of `phenotypes`.

    In the `literal` columns, PLINK's codes for a missing value are values like any other.
    """
    family = people.get("FID", np.full(len(people["IID"]), "0", TEXT))
    set_sample_ids(description, family, people["IID"], options, name)
    set_annotations(description, people, options, name, literal)
    titles = np.array(list(people), TEXT)
    if options.own_label is not None:
        phenotypes = [titles[find_column(titles, options.own_label, "--label", name)]]
    elif options.usual_label in phenotypes:
        phenotypes = [str(options.usual_label)]
    if len(phenotypes) == 1:
        [title] = phenotypes
        rule = absent_values if title in literal else missing_in_fam if title == "SEX" else missing_phenotypes
        missing = rule(people[title])
        if not missing.all() or options.own_label is not None:
            description.labels, description.unlabelled = partial_labels(np.where(missing, "", people[title]), name)
            description.label_title = None if title in _UNNAMED_PHENOTYPES else str(title)
    elif phenotypes and options.labels is None:
        description.notes.append(f"{name} has the phenotypes {listed(phenotypes)}; --label picks one")


class Cohort:
    """Everyone who is in any of several files that hold other variants of the same people.

    The files are joined on their sample IDs. Someone who is not in a file has missing calls for its variants.
    """

    def __init__(self, people: People, name: str) -> None:
        self.people = people
        #: By file: its name, its number of samples, and their rows, or None if they are the first rows in order.
        self._names = [name]
        self.sizes = [len(people["IID"])]
        self._rows: list[np.ndarray | None] = [None]
        self._count = self.sizes[0]

    def __len__(self) -> int:
        return self._count

    def __getstate__(self) -> dict[str, Any]:
        """Workers need only the rows."""
        return {**vars(self), "people": {}}

    def add(self, people: People, name: str, must_agree: str | None = None) -> People:
        """Take in another file, and return its people: the cohort's own table, if that saves a copy."""
        titles = [title for title in ("FID", "IID") if title in people and title in self.people]
        is_same = all(np.array_equal(people[title], self.people[title]) for title in titles)
        rows = np.arange(len(self)) if is_same else self._join(people, titles, name)
        if must_agree and not np.array_equal(self.people[must_agree][rows], people[must_agree]):
            raise InputError(
                f"{name} and {self._names[0]} differ in their samples' phenotypes; "
                "combine the files with plink --merge-list"
            )
        self._names.append(name)
        self.sizes.append(len(rows))
        self._rows.append(None if np.array_equal(rows, np.arange(len(rows))) else rows)
        return self.people if is_same else people

    def _join(self, people: People, titles: Sequence[str], name: str) -> np.ndarray:
        """The row of each of these people. Those who are new get further rows."""
        known, brought = (table[titles[0]] + "\t" + table["IID"] for table in (self.people, people))
        differ = f"{name} and {self._names[0]} differ in their samples"
        if len(repeated(known)) or len(repeated(brought)):
            raise InputError(f"{differ} or their order, and their IDs repeat. Make the IDs unique.")
        rows = positions(brought, known)
        is_new = rows < 0
        if 2 * np.count_nonzero(~is_new) <= min(len(known), len(brought)):
            raise InputError(f"{differ}: they share {np.count_nonzero(~is_new):,}. {_SIDE_BY_SIDE}")
        rows[is_new] = len(self) + np.arange(np.count_nonzero(is_new))
        blank: np.ndarray = np.zeros(len(rows), TEXT)
        self.people = {
            title: np.concatenate([values, people.get(title, blank)[is_new]]) for title, values in self.people.items()
        }
        self._count = len(self.people["IID"])
        return rows

    def is_whole(self, file: int) -> bool:
        """Whether the file with this number has everyone, in order."""
        return self._rows[file] is None and self.sizes[file] == len(self)

    def spread(self, file: int, values: np.ndarray) -> np.ndarray:
        """From variants x a file's samples to variants x everyone."""
        if self.is_whole(file):
            return values
        out = np.full((len(values), len(self)), MISSING_CODE if values.dtype == np.int8 else np.nan, values.dtype)
        rows = self._rows[file]
        out[:, slice(self.sizes[file]) if rows is None else rows] = values
        return out

    def spread_packed(self, file: int, words: np.ndarray) -> np.ndarray:
        """As `spread`, for packed calls. One variant at a time, since unpacking takes four times the memory."""
        if self.is_whole(file):
            return words
        unpacked = (layout.unpack(variant[None], self.sizes[file]) for variant in words)
        return np.concatenate([layout.pack(self.spread(file, calls)) for calls in unpacked])

    def check(self, variants: Sequence[Variants]) -> list[str]:
        """Given each file's variants, refuse two batches that only number their people alike. Returns a warning."""
        if all(map(self.is_whole, range(len(self.sizes)))):
            return []
        keys = (part.names + " " + part.chromosomes + ":" + part.positions.astype(TEXT) for part in variants)
        if len(shared := repeated(np.concatenate([factorised(own)[0] for own in keys]))):
            raise InputError(
                f"{self._names[0]} and the files after it differ in their samples or their order, but share the "
                f"variants {listed(shared, 2)}. {_SIDE_BY_SIDE}"
            )
        smallest = int(np.argmin(self.sizes))
        if not (lacking := len(self) - self.sizes[smallest]):
            return []
        return [
            f"{self._names[smallest]} lacks {lacking:,} of the {len(self):,} samples. Whoever is not in a file has "
            "missing calls for its variants; --keep leaves such samples out of a fit."
        ]
