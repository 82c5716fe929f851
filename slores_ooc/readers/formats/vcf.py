"""VCF and BCF."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import InputFile, file_size, guarded, progress, raw_bytes
from slores_ooc.readers.formats.bcf import Bcf
from slores_ooc.readers.formats.genotypes import GenotypeFile, GenotypeStream, batch_height, row_of, variants_of
from slores_ooc.readers.formats.vcf_calls import Counter, Record
from slores_ooc.readers.formats.vcf_text import TextVcf
from slores_ooc.readers.places import on_disk
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.names import repeated, shown
from slores_ooc.schema.variants import Site, alts_to_count

#: Every block of BGZF begins so, and the file ends with an empty one.
_BGZF = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.DOTALL)
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_DECLARED = re.compile(r"^##FORMAT=<ID=(\w+)", re.MULTILINE)


def _check_end(path: str, ending: bytes, what: str) -> None:
    """A file that is cut between two records, or between two blocks, would pass for a whole one."""
    with guarded(path, "VCF"), open(on_disk(path), "rb") as file:
        file.seek(max(file_size(path) - len(ending), 0))
        if file.read() != ending:
            raise FileError(f"{path} lacks {what}, so it is cut short; copy or export it again")


def _open(path: str, encoding: str | None) -> TextVcf | Bcf:
    is_bgzf = _BGZF.match(raw_bytes(path, 14)) is not None
    with InputFile(path) as file:
        is_binary = file.read(3) == b"BCF"
        is_plain_text = not (is_binary or file.compressed)
    if is_bgzf:
        _check_end(path, _BGZF_END, "the block that ends a bgzip file")
    elif is_plain_text:
        _check_end(path, b"\n", "the end of its last line")
    return Bcf(path, is_bgzf) if is_binary else TextVcf(path, encoding)


class _VcfFile(GenotypeFile):
    """A VCF or BCF file, read record by record."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self._path = path
        self._known = options.known_variants
        self._file = _open(path, options.encoding)
        self.people = {"IID": self._file.samples}
        if not len(self.people["IID"]):
            raise InputError(f"{path} lists sites but no samples; give the file that has the genotypes")
        if len(repeated(self.people["IID"])):
            raise InputError(f"{path} has two samples of one name; rename one with bcftools reheader")
        self._counter = Counter.of(_DECLARED.findall(self._file.header), options, path)
        self.notes = self._counter.notes
        self.has_dosages = self._counter.field is not None

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        n_samples = len(self.people["IID"])
        height = batch_height(max_bytes, n_samples, self.has_dosages)
        columns = ((record, alt) for record in self._file.records() for alt in alts_to_count(record.site, self._known))
        self.variants = []
        left = 0
        while True:
            values: np.ndarray = np.empty((height, n_samples), self._counter.dtype)
            rows = []
            for (record, alt), out in zip(islice(columns, height), values, strict=False):
                self._count(record, alt, out)
                rows.append(row_of(record.site, alt))
            if not rows:
                return
            self.variants.append(variants_of(rows))
            yield Piece(0, left, values[: len(rows)].T)
            left += len(rows)
            progress(self._path, left, None)

    def _count(self, record: Record, alt: int, out: np.ndarray) -> None:
        counter = self._counter
        alleles = record.alleles()
        numbers = None if counter.field is None else record.numbers(counter.field)
        if alleles is None and not self.warnings:
            self.warnings = counter.doubts_without_calls(record.site.chromosome, self._path)
        counter.write(alleles, numbers, alt, partial(self._place, record.site), out)

    def _place(self, site: Site, sample: int) -> str:
        where = f"{site.chromosome}:{site.position}"
        return f"{self._path}, variant at {where}, sample {shown(self.people['IID'][sample])}"


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    options.refuse(name, "VCF, which has no phenotypes", "label")
    return GenotypeStream(paths, _VcfFile, name, options)
