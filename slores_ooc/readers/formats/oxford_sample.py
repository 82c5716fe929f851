"""The .sample file beside a BGEN file: a header, a line of column types, and a line for each sample."""

from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.files import TextFile
from slores_ooc.schema.names import TEXT

_TYPES = set("0DCPB")
#: The two spellings of a binary phenotype.
_AS_PLINK = {"0": "1", "control": "1", "1": "2", "case": "2"}


class SampleFile(NamedTuple):
    """The columns of a .sample file, as PLINK 2 would name and code them."""

    people: dict[str, np.ndarray]
    #: The columns of type B, in which 1 is now a control and 2 a case.
    binary: list[str]
    #: The discrete and the continuous columns, in which only NA is missing.
    literal: list[str]


def read_sample_file(path: str, encoding: str | None) -> SampleFile:
    rows = [(number, line.split()) for number, line in TextFile(path, encoding).lines()]
    if len(rows) < 3 or not set(rows[1][1]) <= _TYPES:
        raise InputError(f"{path} is no .sample file, which has a header, a line of types such as 0 0 0 D, and samples")
    titles = rows[0][1]
    types = rows[1][1]
    for number, cells in rows:
        if len(cells) != len(titles):
            raise InputError(f"{path}, line {number} has {len(cells)} fields, not {len(titles)}; complete or remove it")
    ids = ["FID", "IID"] if [title.upper() for title in titles[1:2]] == ["ID_2"] else ["IID"]
    titles = [*ids, *("SEX" if title.lower() == "sex" else title for title in titles[len(ids) :])]
    columns = {title: np.array([cells[at] for _, cells in rows[2:]], TEXT) for at, title in enumerate(titles)}
    binary = [title for title, kind in zip(titles, types, strict=True) if kind == "B"]
    for title in binary:
        columns[title] = np.array([_AS_PLINK.get(cell.lower(), cell) for cell in columns[title].tolist()], TEXT)
    columns.pop("missing", None)
    literal = [title for title, kind in zip(titles, types, strict=True) if kind in "DCP" and title != "SEX"]
    return SampleFile(columns, binary, literal)
