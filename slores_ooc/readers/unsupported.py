"""Sound files of formats that are not read. Each is named as what it is, with a way to convert it."""

import re

from slores_ooc.errors import InputError

_TABLE = "export it as CSV or Parquet"
_GENOTYPES = "convert it with plink2 --make-pgen"
#: What it is, the remedy, its suffixes, and how its content begins once it is decompressed.
_FORMATS: tuple[tuple[str, str, str, bytes | None], ...] = (
    ("a pickle, which is never loaded", "save it as .npy, .npz or Parquet", "pkl pickle joblib", rb"\x80[\x02-\x05]"),
    (
        "Vowpal Wabbit text",
        "convert it to LIBSVM text",
        "vw",
        rb"[-+.\deE ]*(?:'?\w+ ?)?\|(?:[\w:.]*(?: +[^\s|:]+(?::[-+.\deE]+)?)* +[^\s|:]+:[-+.\d])"
        rb"|[-+.\deE]+ +(?:[-+.\deE]+ +)?(?:'\w+)?\|\w*(?: +[A-Za-z_][^\s|]*){2}",
    ),
    ("Weka's ARFF", "save it from Weka as CSV or LIBSVM", "arff", rb"(?:\s|%[^\n]*\n)*@(?i:relation)\s"),
    ("an R data file", f"{_TABLE} or Matrix Market", "rds rda rdata qs fst", rb"X\n\0\0\0[\2\3]|RD[XA][23]\n"),
    ("a Seurat file", "convert it to .h5ad", "h5seurat", None),
    ("a MuData file", "save one of its modalities as .h5ad", "h5mu", None),
    ("a MATLAB file", _TABLE, "mat", rb"MATLAB \d"),
    ("an Arrow or Feather file", "export it as Parquet", "feather arrow ipc", rb"ARROW1|FEA1"),
    ("an ORC file", "export it as Parquet", "orc", rb"ORC[\0-\x1f]"),
    ("an Avro file", "export it as Parquet", "avro", rb"Obj\x01"),
    ("JSON", _TABLE, "json jsonl ndjson", rb'\s*\[?\s*\{\s*"[^"\n]*"\s*:'),
    ("a file of SAS, SPSS or Stata", _TABLE, "sas7bdat xpt sav dta", rb"\$FL[23]|<stata_dta>|HEADER RECORD"),
    ("a database", _TABLE, "sqlite duckdb", rb"SQLite format 3"),
    ("a TFRecord file", _TABLE, "tfrecord tfrecords", None),
    ("a tar archive", "unpack it and name the data", "tar tgz", rb"(?s:.{257})ustar[ \0]"),
    ("compressed with Snappy or LZ4", "unpack it, or use gzip or zstd", "", rb"\x82SNAPPY|\x04\x22\x4d\x18"),
    ("genotypes as text", _GENOTYPES, "ped tped gen haps", None),
    ("a GDS file of genotypes", "export it as VCF", "gds", rb"COREARRAY"),
    (
        "a file of sequence reads",
        "call genotypes or count the reads first",
        "bam cram fastq fq",
        rb"BAM\x01|CRAM[\2-\4]",
    ),
    ("a raw microarray file", "normalise the arrays to one table first", "cel idat", None),
    (
        "an HTML page, perhaps an error in place of a download",
        "fetch the data again",
        "",
        rb"\s*<(?i:!doctype html|html)",
    ),
)


def _refusal(path: str, what: str, remedy: str) -> InputError:
    return InputError(f"{path} is {what}: a format that slores does not read; {remedy}")


def refuse_by_suffix(path: str, suffix: str) -> None:
    for what, remedy, suffixes, _ in _FORMATS:
        if suffix.removeprefix(".") in suffixes.split():
            raise _refusal(path, what, remedy)


def refuse_by_content(path: str, head: bytes) -> None:
    for what, remedy, _, start in _FORMATS:
        if start is not None and re.match(start, head):
            raise _refusal(path, what, remedy)
