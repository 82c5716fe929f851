"""The .sample file beside a BGEN file: a header, a line of column types, and a line for each sample."""

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.files import TextFile
from slores_ooc.schema.names import TEXT

_TYPES = set("0DCPB")


def read_sample_file(path: str, encoding: str | None) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns as PLINK 2 would name and code them, with 1 for a control and 2 for a case; and the binary ones."""
    rows = [(number, line.split()) for number, line in TextFile(path, encoding).lines()]
    if len(rows) < 3 or not set(rows[1][1]) <= _TYPES:
        raise InputError(f"{path} is no .sample file, which has a header, a line of types such as 0 0 0 D, and samples")
    titles, types = rows[0][1], rows[1][1]
    for number, cells in rows:
        if len(cells) != len(titles):
            raise InputError(f"{path}, line {number} has {len(cells)} fields, not {len(titles)}; complete or remove it")
    ids = ["FID", "IID"] if [title.upper() for title in titles[1:2]] == ["ID_2"] else ["IID"]
    titles = [*ids, *("SEX" if title.lower() == "sex" else title for title in titles[len(ids) :])]
    columns = {title: np.array([cells[at] for _, cells in rows[2:]], TEXT) for at, title in enumerate(titles)}
    binary = [title for title, kind in zip(titles, types, strict=True) if kind == "B"]
    for title in binary:
        columns[title] = np.where(columns[title] == "1", "2", np.where(columns[title] == "0", "1", columns[title]))
    columns.pop("missing", None)
    return columns, binary
