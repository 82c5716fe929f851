"""The columns of a table of genes x samples that describe the genes, although they may hold numbers."""

import re

import numpy as np

from slores_ooc.schema.names import is_among

#: As featureCounts, HOMER, salmon, kallisto, RSEM, edgeR and BioMart name them. No sample is called so.
_OF_GENES = re.compile(
    r"((gene|transcript|tx|exon|exonic|feature|effective|eff)[ _.]?)?(length|width)([ _.]?\(?(bp|kb)\)?)?"
    r"|(gene|transcript|tx|chrom|chr)[ _.]?(start|end)([ _.]?\(bp\))?|(start|end)[ _.]?(pos|position)"
    r"|#?chr|#?chrom|chromosome([ _.]?name)?|seqnames?|strand"
    r"|entrez([ _.]?gene)?([ _.]?id)?|gene[ _.]?(id|version)|gc[ _.]?(content|percent)|percentage_gene_gc_content",
    re.IGNORECASE,
)
#: A sample could be called so, as a time point is. They describe the genes only beside a chromosome or a strand.
_OF_PLACES = re.compile(r"start|end|stop|pos|position|copies", re.IGNORECASE)
_PLACE = re.compile(r"#?chr|#?chrom|chromosome([ _.]?name)?|seqnames?|strand", re.IGNORECASE)
_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_ALIGNMENTS = re.compile(r".*\.(bam|sam|cram)", re.IGNORECASE)


def _named(names: list[str], pattern: re.Pattern[str]) -> np.ndarray:
    return np.array([pattern.fullmatch(name) is not None for name in names], bool)


def describing_columns(names: np.ndarray, sample_ids: np.ndarray | None) -> np.ndarray:
    """True for each column that is no sample. One that the label file lists among its `sample_ids` always is."""
    titles = names.tolist()
    found = _named(titles, _OF_GENES)
    if _named(names[found].tolist(), _PLACE).any():
        found |= _named(titles, _OF_PLACES)
    if titles[: len(_FEATURE_COUNTS)] == _FEATURE_COUNTS:
        is_file = _named(titles, _ALIGNMENTS)
        first = int(np.argmax(is_file))
        found[:first] |= is_file[first:].all()  # the columns of --extraAttributes stand before the files
    if sample_ids is not None:
        found[found] = ~is_among(names[found], sample_ids)
    return found
