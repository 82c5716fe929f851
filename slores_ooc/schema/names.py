"""IDs and names as arrays of text: comparing them, and showing them in messages."""

import math
import re
from typing import Any

import numpy as np

#: The dtype of names and IDs: variable-length UTF-8 at 16 bytes for a short name.
TEXT = np.dtypes.StringDType()

#: The spellings of a missing value in text, in lower case.
MISSING_WORDS = frozenset(["", "na", "n/a", "nan", "-nan", "null", "#n/a", "<na>", "?", "."])
TRUTH_WORDS = {"true": True, "false": False}

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FEW = 2**13
#: Hashing is faster than sorting, but takes 100 bytes for each distinct name.
_MOST_HASHED = 2**16


def is_absent(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _spelled(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))  # an integer ID that passed through a float column
    return "" if is_absent(value) else str(value)


def as_text(values: Any) -> np.ndarray:
    """IDs or names as TEXT; a missing one is empty."""
    values = np.asarray(values)
    if values.dtype.kind in "iuUT":
        return values.astype(TEXT, copy=False)
    return np.array([_spelled(value) for value in values], TEXT)


def factorised(text: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, in no set order, and the place of each value among them."""
    seen: dict[str, int] = {}
    codes = np.empty(len(text), np.int32)
    for start in range(0, len(text), _FEW):
        codes[start : start + _FEW] = [seen.setdefault(word, len(seen)) for word in text[start : start + _FEW].tolist()]
        if len(seen) >= _MOST_HASHED:
            # Asking for the index selects the stable sort, which is the fast one on names nearly in order.
            distinct, _, places = np.unique(text, return_index=True, return_inverse=True)
            return distinct, places
    return np.array(list(seen), TEXT), codes


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """One array from parts of a column, as text if any part is text."""
    if len({part.dtype for part in parts}) > 1 and any(part.dtype.kind not in "biuf" for part in parts):
        parts = [as_text(part) for part in parts]
    return np.concatenate(parts)


def repeated(names: np.ndarray) -> np.ndarray:
    """The names that occur more than once."""
    ordered = np.sort(names, kind="stable")
    return factorised(ordered[1:][ordered[1:] == ordered[:-1]])[0]


def is_among(names: np.ndarray, others: np.ndarray) -> np.ndarray:
    """True for each name that `others` has too."""
    if len(others) >= _MOST_HASHED:
        return positions(names, others) >= 0
    known = set(others.tolist())
    out = np.empty(len(names), bool)
    for start in range(0, len(names), _FEW):
        out[start : start + _FEW] = [name in known for name in names[start : start + _FEW].tolist()]
    return out


def positions(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each wanted name is among distinct names, or -1."""
    codes = factorised(np.concatenate([among, wanted]))[1]
    place = np.full(len(codes), -1)
    place[codes[: len(among)]] = np.arange(len(among))
    return place[codes[len(among) :]]


def counts_from(ids: np.ndarray, first: int) -> bool:
    """Whether the IDs are just `first`, `first` + 1, ..."""
    if len(ids) == 0 or ids[-1] != str(first + len(ids) - 1):
        return False
    return bool((ids == np.arange(first, first + len(ids)).astype(TEXT)).all())


def repeats_note(names: np.ndarray, name: str) -> list[str]:
    twice = repeated(names)
    return [f"{name}: kept as separate features, although their names repeat: {listed(twice)}"] if len(twice) else []


def plain_numbers(text: np.ndarray) -> np.ndarray | None:
    """The values, if every cell is a finite number with a decimal point or none. That is the usual case, and quick."""
    if "".join(text.tolist()).strip("0123456789+-.eE"):
        return None
    try:
        values = text.astype(np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def absent_values(values: np.ndarray) -> np.ndarray:
    """True where a value is None, NaN, or text that spells a missing value."""
    if values.dtype.kind == "f":
        return np.isnan(values)
    if values.dtype.kind not in "OSUT":
        return np.zeros(len(values), bool)
    distinct, codes = factorised(as_text(values))
    return np.array([word.strip().lower() in MISSING_WORDS for word in distinct.tolist()], bool)[codes]


def null_values(values: np.ndarray) -> np.ndarray:
    """As `absent_values`, for a source with a null of its own. There NA is a value, as for Namibia."""
    if values.dtype.kind not in "OSUT":
        return absent_values(values)
    nulls = ("", "nan") if values.dtype.kind in "SU" else ("",)  # NumPy writes a NaN among strings so
    distinct, codes = factorised(as_text(values))
    return np.array([word.strip() in nulls for word in distinct.tolist()], bool)[codes]


def blanked(cells: np.ndarray) -> np.ndarray:
    """A column of a text table, with an empty cell for every spelling of a missing value."""
    return np.where(absent_values(cells), "", cells)


def shown(text: bytes | str) -> str:
    """Text from a file, quoted and short enough for a message."""
    text = text[:200].decode(errors="replace") if isinstance(text, bytes) else str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Any, most: int = 5) -> str:
    """The first few names, for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shown(name) for name in names[:most]) + rest
