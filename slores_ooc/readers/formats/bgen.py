"""BGEN, through the bgen package. A column counts a variant's first allele, which PLINK 2 takes for ALT."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from slores_ooc.blocks.dosages import rounded
from slores_ooc.errors import FileError, InputError, require
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import companion, file_size, guarded, progress
from slores_ooc.readers.formats.genotypes import GenotypeFile, GenotypeStream, batch_height, variants_of
from slores_ooc.readers.formats.oxford_sample import read_sample_file
from slores_ooc.readers.places import Place, on_disk
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.names import TEXT

#: That of BGEN 1.1. A sample's three probabilities need not add up to 1, as the rest is the chance of no call.
_OLD_LAYOUT = 1


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    bgen = require("bgen", "bgen", "Reading BGEN")
    file_size(path)
    with guarded(path, "BGEN"), bgen.BgenReader(on_disk(path), delay_parsing=True) as reader:
        yield reader


class _BgenFile(GenotypeFile):
    has_dosages = True

    def __init__(self, path: str, options: ReadOptions) -> None:
        self._path = path
        with _opened(path) as reader:
            self._n_variants = reader.header.nvariants
            self._n_samples = reader.header.nsamples
            self._layout = reader.header.layout
            own = np.array(reader.samples, TEXT) if reader.header.has_sample_ids else None
        stated = options.sample_file and Place.at(options.sample_file, options.storage_options)
        if samples := stated or companion(os.path.splitext(path)[0], ".sample"):
            self.people, self.phenotypes, self.literal = read_sample_file(samples, options.encoding)
            self._check_people(own, samples)
        elif own is not None:
            self.people = {"IID": own}
        else:
            raise FileError(f"{path} has no sample IDs, and no .sample file of its name; give one with --sample-file")

    def _check_people(self, own: np.ndarray | None, samples: str) -> None:
        ids = self.people["IID"]
        family = self.people.get("FID", self.people["IID"])
        if len(ids) != self._n_samples:
            raise InputError(f"{samples} has {len(ids):,} samples and {self._path} {self._n_samples:,}; give its own")
        # Other IDs altogether are placeholders, as a biobank's are. The same ones in another order are a mistake.
        for form in (ids, family + "_" + ids):
            if own is not None and not np.array_equal(form, own) and np.array_equal(np.sort(form), np.sort(own)):
                raise InputError(f"{samples} lists the samples of {self._path} in another order; give its own")

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        height = batch_height(max_bytes, self._n_samples, True)
        self.variants = []
        with _opened(self._path) as reader:
            for left in range(0, self._n_variants, height):
                values = np.empty((min(height, self._n_variants - left), self._n_samples), np.float32)
                rows = []
                for variant, out in zip(islice(reader, len(values)), values, strict=True):
                    out[:] = self._dosages(variant)
                    rows.append((variant.rsid or variant.varid or ".", *variant.alleles, variant.chrom, variant.pos))
                self.variants.append(variants_of(rows))
                yield Piece(0, left, rounded(np.clip(values, 0, 2, out=values)).T)
                progress(self._path, left + len(rows), self._n_variants)

    def _dosages(self, variant: Any) -> np.ndarray:
        ploidy = variant.ploidy
        if len(variant.alleles) != 2 or ploidy.max() > 2:
            raise InputError(
                f"{self._path}, variant at {variant.chrom}:{variant.pos}: it has more than two alleles, or a sample "
                "has. PLINK 2 does not read that from BGEN either; split such variants, or leave them out with bgenix"
            )
        if self._layout == _OLD_LAYOUT:
            chances = variant.probabilities
            return (2 * chances[:, 0] + chances[:, 1]) / chances.sum(axis=1)  # three zeros arrive as NaN
        second = variant.alt_dosage
        if ploidy.min() < 2:
            second = np.where(ploidy == 2, second, np.where(ploidy == 1, 2 * second, np.nan))
        return 2 - second


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return GenotypeStream(paths, _BgenFile, name, options)
