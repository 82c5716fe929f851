"""The records of a BCF file, through cyvcf2."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from slores_ooc.errors import FileError, InputError, SloresError, require
from slores_ooc.readers.files import InputFile, guarded
from slores_ooc.readers.places import on_disk
from slores_ooc.schema.names import TEXT
from slores_ooc.schema.variants import Site

#: For the compressions that htslib lacks or does not check. A thread could not feed it while it holds the GIL.
_UNPACK = """
import shutil, sys
from slores_ooc.readers.files import InputFile
with InputFile(sys.argv[1]) as file:
    shutil.copyfileobj(file, sys.stdout.buffer)
"""


class Bcf:
    """A BCF file. htslib reads one that is plain or `is_bgzf`, and another process unpacks any other."""

    def __init__(self, path: str, is_bgzf: bool) -> None:
        self.path = path
        with InputFile(path) as file:
            self._is_direct = is_bgzf or not file.compressed
        with self._opened() as reader, guarded(path, "BCF"):
            self.samples: np.ndarray = np.array(reader.samples, TEXT)
            self.header: str = reader.raw_header

    @contextmanager
    def _readable(self) -> Iterator[str]:
        if self._is_direct:
            yield on_disk(self.path)
            return
        command = [sys.executable, "-c", _UNPACK, on_disk(self.path)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, stdin=subprocess.DEVNULL
        ) as process:
            assert process.stdout
            try:
                yield f"/dev/fd/{process.stdout.fileno()}"
                if not process.stdout.read(1) and process.wait():
                    raise FileError(f"{self.path} cannot be unpacked to its end; copy or export it again")
            finally:
                process.kill()

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        cyvcf2 = require("cyvcf2", "vcf", "Reading BCF")
        cyvcf2.cyvcf2.set_htslib_log_level(0)  # its lines would bury our one message
        with self._readable() as readable:
            with guarded(self.path, "BCF"):
                reader = cyvcf2.VCF(readable)
            with closing(reader):
                yield reader

    def records(self) -> Iterator["_BcfRecord"]:
        last = "its header"
        with self._opened() as reader:
            try:
                for record in reader:
                    found = _BcfRecord(record, self.path)
                    last = f"{found.site.chromosome}:{found.site.position}"
                    yield found
            except SloresError:
                raise
            except Exception as error:  # cyvcf2 raises the base class
                raise FileError(
                    f"{self.path}: the record after {last} cannot be read. It is damaged, is cut short or has no "
                    "calls; copy or export the file again"
                ) from error


class _BcfRecord:
    """One record of cyvcf2's."""

    def __init__(self, record: Any, path: str) -> None:
        self._record = record
        self._path = path
        self._fields = record.FORMAT
        if not self._fields:  # it may lack alleles too, and to ask for them would crash the process
            raise ValueError("a record without calls")
        is_provisional = record.INFO.get("PR") is True
        self.site = Site(record.ID or ".", record.CHROM, record.POS, record.REF, record.ALT, is_provisional)

    def alleles(self) -> np.ndarray | None:
        if "GT" not in self._fields:
            return None
        with guarded(self._path, "BCF"):
            return np.ascontiguousarray(self._record.genotype.array()[:, :-1])  # the last column is the phase

    def numbers(self, field: str) -> np.ndarray | None:
        if field not in self._fields:
            return None
        with guarded(self._path, "BCF"):
            values = self._record.format(field)
        if values is not None and values.dtype.kind != "f":
            raise InputError(f"{self._path}: {field} is not declared as Float; use --dosage none, or correct it")
        return values
