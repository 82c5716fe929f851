"""Files that list samples or features, one to a line, as PLINK's --keep and --extract take them."""

import os
import re
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.places import Place
from slores_ooc.readers.tables.keys import overlap
from slores_ooc.schema.names import TEXT, is_among
from slores_ooc.schema.plink import id_forms
from slores_ooc.schema.roles import ID_NAME

_BETWEEN_CELLS = re.compile(r"[\t,;]")
_BETWEEN_WORDS = re.compile(r"[\s,;]+")


def read_lines(path: Any, options: ReadOptions) -> list[str]:
    """An empty file is an empty list, as the step that wrote it may have found nothing to remove."""
    path = Place.at(os.fsdecode(path), options.storage_options)
    if os.path.isfile(path) and not os.path.getsize(path):
        return []
    return [line.strip() for _, line in TextFile(path, options.encoding).lines() if not line.startswith("##")]


def first_cells(lines: list[str]) -> np.ndarray:
    return np.array([_BETWEEN_CELLS.split(line, maxsplit=1)[0].strip(' "') for line in lines], TEXT)


def listed_samples(path: Any, sample_ids: np.ndarray, usual_form: str | None, options: ReadOptions) -> np.ndarray:
    """The IDs in a list of one ID to a line, or of family and individual IDs, in the form that the data uses."""
    lines = read_lines(path, options)
    rows = [[word.strip('"') for word in _BETWEEN_WORDS.split(line)] for line in lines]
    if not rows:
        return np.empty(0, TEXT)
    title = rows[0][0].removeprefix("#")
    has_header = (not title or ID_NAME.fullmatch(title) is not None) and not (sample_ids == title).any()
    forms = {"first cell": first_cells(lines), "line": np.array(lines, TEXT)}
    is_plink = all(len(row) > 1 for row in rows) and (not has_header or title.upper() == "FID")
    if is_plink:
        forms |= id_forms(*(np.array([row[at] for row in rows], TEXT) for at in (0, 1)))
    else:
        forms["first word"] = np.array([row[0] for row in rows], TEXT)
    forms = {form: ids[has_header:] for form, ids in forms.items()}
    shared = {form: overlap(ids, sample_ids) for form, ids in forms.items()}
    best = [form for form in forms if shared[form] == max(shared.values())]
    if is_plink and usual_form is not None and shared.get(usual_form):
        return forms[usual_form]
    if len({is_among(sample_ids, forms[form]).tobytes() for form in best}) > 1:
        raise InputError(f"{path}: its first two columns both hold sample IDs of the data; list one ID to a line")
    return forms[best[0]]
