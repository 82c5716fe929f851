"""Whether GEO samples of several platforms can be one matrix. A probe's ID holds only within its platform."""

import warnings
from collections.abc import Iterable
from itertools import combinations, islice

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema.names import listed

#: GEO's standard columns that say what a probe measures.
_IDENTITIES = ("ORF", "GB_ACC", "GENE_SYMBOL", "GENE SYMBOL", "GENE_ID", "CLONE_ID", "SEQUENCE", "MIRNA_ID")
#: Enough of a platform's rows to reach past the control spots at its start.
_COMPARED_ROWS = 5000

#: What a platform's table says, by the column's name and the probe's ID.
Probes = dict[tuple[str, str], str]


def read_probes(table: Iterable[str]) -> Probes:
    """From the lines of a platform's table, the first of which is its header."""
    rows = (line.split("\t") for line in islice(table, _COMPARED_ROWS))
    titles = [title.strip().upper() for title in next(rows, [])]
    return {
        (title, row[0]): cell.strip().upper()
        for row in rows
        for title, cell in zip(titles, row, strict=False)
        if title in _IDENTITIES and cell.strip()
    }


def _disagree(one: Probes, other: Probes) -> bool:
    """Whether most of the IDs that both describe are other genes. A few change with every new annotation."""
    shared = one.keys() & other.keys()
    described = {probe for _, probe in shared}
    agreeing = {key[1] for key in shared if one[key] == other[key]}
    return 2 * len(agreeing) < len(described)


def check_platforms(platforms: dict[str, Probes], name: str, options: ReadOptions) -> None:
    """Refuse samples whose platforms are known to differ in their probes, and warn of any other mixture."""
    if len(platforms) < 2:
        return
    mixture = f"{name} has samples of the platforms {listed(list(platforms))}"
    is_scored = bool(options.needed)  # a model must go on scoring the file that it was fitted on
    if not is_scored and any(_disagree(*pair) for pair in combinations(platforms.values(), 2)):
        raise InputError(f"{mixture}, on which one probe ID is another gene; use the series matrix of one platform")
    message = f"{mixture}, which are matched by probe ID; check that an ID is the same probe on each"
    warnings.warn(message, SloresWarning, stacklevel=2)
