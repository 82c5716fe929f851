"""VCF and BCF, through cyvcf2."""

import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from slores_ooc.blocks import MISSING_CODE
from slores_ooc.errors import FileError, InputError, require
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import InputFile, file_size, guarded, progress, raw_bytes
from slores_ooc.readers.formats import vcf_calls
from slores_ooc.readers.formats.genotypes import GenotypeFile, GenotypeStream, batch_height, variants_of
from slores_ooc.readers.places import on_disk
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.names import TEXT, shown

#: Every block of BGZF begins so, and the file ends with an empty one.
_BGZF = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.DOTALL)
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_DECLARED = re.compile(r"^##FORMAT=<ID=(\w+)", re.MULTILINE)
#: For the compressions that htslib lacks or does not check. A thread could not feed it while it holds the GIL.
_UNPACK = """
import shutil, sys
from slores_ooc.readers.files import InputFile
with InputFile(sys.argv[1]) as file:
    shutil.copyfileobj(file, sys.stdout.buffer)
"""


def _check_end(path: str, is_bgzf: bool) -> None:
    """htslib would take the rest of a cut file for all of it."""
    ending = _BGZF_END if is_bgzf else b"\n"
    with guarded(path, "VCF"), open(path, "rb") as file:
        is_bcf = file.read(3) == b"BCF"
        file.seek(max(file_size(path) - len(ending), 0))
        if not is_bcf and file.read() != ending:
            lacks = "the block that ends a bgzip file" if is_bgzf else "the end of its last line"
            raise FileError(f"{path} lacks {lacks}, so it is cut short; copy or export it again")


@contextmanager
def _unpacked(path: str) -> Iterator[str]:
    """A path that htslib can read."""
    is_bgzf = _BGZF.match(raw_bytes(path, 14)) is not None
    with InputFile(path) as file:
        is_direct = is_bgzf or not file.compressed
    if is_direct:
        _check_end(path, is_bgzf)
        yield on_disk(path)
        return
    command = [sys.executable, "-c", _UNPACK, on_disk(path)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, stdin=subprocess.DEVNULL
    ) as process:
        assert process.stdout
        try:
            yield f"/dev/fd/{process.stdout.fileno()}"
            if not process.stdout.read(1) and process.wait():
                raise FileError(f"{path} cannot be unpacked to its end, so it is cut short; copy or export it again")
        finally:
            process.kill()


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    cyvcf2 = require("cyvcf2", "vcf", "Reading VCF and BCF")
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # its lines would bury our one message
    with _unpacked(path) as readable:
        with guarded(path, "VCF"):
            reader = cyvcf2.VCF(readable)
        with closing(reader):
            yield reader


class _VcfFile(GenotypeFile):
    def __init__(self, path: str, options: ReadOptions) -> None:
        self._path, self._options = path, options
        with _opened(path) as reader, guarded(path, "VCF"):
            self.people = {"IID": np.array(reader.samples, TEXT)}
            fields = _DECLARED.findall(reader.raw_header)
        if not len(self.people["IID"]):
            raise InputError(f"{path} lists sites but no samples; give the file that has the genotypes")
        self._field, self.notes = vcf_calls.chosen_field(fields, options, path)
        self.has_dosages = self._field is not None

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        n_samples, left, self.variants = len(self.people["IID"]), 0, []
        height, self._last = batch_height(max_bytes, n_samples, self.has_dosages), "its header"
        with _opened(self._path) as reader:
            records = self._records(reader)
            while True:
                values, rows = np.empty((height, n_samples), np.float32 if self.has_dosages else np.int8), []
                for record, out in zip(islice(records, height), values, strict=False):
                    self._read(record, out)
                    rows.append((record.ID or ".", ",".join(record.ALT) or ".", record.REF, record.CHROM, record.POS))
                if not rows:
                    return
                self.variants.append(variants_of(rows))
                yield Piece(0, left, values[: len(rows)].T)
                left += len(rows)
                progress(self._path, left, None)

    def _records(self, reader: Any) -> Iterator[Any]:
        try:
            for record in reader:
                if not record.FORMAT:  # it may lack alleles too, and to ask for them would crash the process
                    raise ValueError("a record without calls")
                self._last = f"{record.CHROM}:{record.POS}"
                yield record
        except Exception as error:  # cyvcf2 raises the base class
            raise FileError(
                f"{self._path}: the record after {self._last} cannot be read. It may be blank, be cut short or lack a "
                "sample's call; `bcftools view` tells which"
            ) from error

    def _place(self, sample: int) -> str:
        return f"{self._path}, variant at {self._last}, sample {shown(self.people['IID'][sample])}"

    def _read(self, record: Any, out: np.ndarray) -> None:
        fields, haploid = record.FORMAT, None
        calls = np.empty(len(out), np.int8) if self._field else out
        if "GT" in fields:
            alleles = record.genotype.array()  # its last column is the phase
            vcf_calls.count_calls(alleles, alleles.shape[1] - 1, self._options, self._place, calls)
            haploid = vcf_calls.are_haploid(alleles, alleles.shape[1] - 1) if self._field else None
        else:
            calls.fill(MISSING_CODE)
        if self._field:
            values = record.format(self._field) if self._field in fields else None
            if values is not None and values.dtype.kind != "f":
                raise InputError(
                    f"{self._path}: {self._field} is not declared as Float; use --dosage none, or correct it"
                )
            out[:] = vcf_calls.dosages_of(self._field, values, calls, haploid, self._place)


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    options.refuse(name, "VCF, which has no phenotypes", "label")
    return GenotypeStream(paths, _VcfFile, name, options)
